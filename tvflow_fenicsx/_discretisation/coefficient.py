"""The coefficient A of the energy, evaluated at the vertices of the cells."""

import weakref
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from .._energy import TotalVariation
from .._runtime.compat import evaluate
from .._runtime.jit import compile_expression
from .._runtime.parallel import collectively, everywhere, reduced
from .geometry import owned_cells
from .validation import require_on_mesh

# A loop that passes the same energy again and again compiles its coefficient once.
_COMPILED: weakref.WeakKeyDictionary[TotalVariation, tuple[int, fem.Expression]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Coefficient:
    """`values` has the axes (cell, vertex), and two more for a matrix. Constant axes have length one."""

    values: np.ndarray
    is_constant: bool
    is_cellwise: bool

    @property
    def is_matrix(self) -> bool:
        return self.values.ndim == 4

    def at(self, cells: np.ndarray, at_vertices: bool) -> np.ndarray:
        """The values on some cells, at their vertices or else as the mean over these."""
        values = self.values if self.is_constant else self.values[cells]
        return values if at_vertices else values.mean(axis=1, keepdims=True)

    def times(self, matrices: np.ndarray, cells: np.ndarray, at_vertices: bool) -> np.ndarray:
        """A · matrices[point, row, column, cell]."""
        values = np.moveaxis(self.at(cells, at_vertices), 0, -1)
        if self.is_matrix:
            return np.einsum("qrsc,qsac->qrac", values, matrices)
        return values[:, None, None] * matrices


def evaluate_coefficient(energy: TotalVariation, domain: mesh.Mesh, vertices: np.ndarray) -> Coefficient:
    """The present values of the energy's coefficient, checked on all ranks."""
    given: Any = 1.0 if energy.coefficient is None else energy.coefficient
    given = given.value if isinstance(given, fem.Constant) else given
    varies = isinstance(given, ufl.core.expr.Expr)
    dimension = domain.geometry.dim
    with collectively(domain.comm):
        shape = given.ufl_shape if varies else np.shape(given)
        if shape not in ((), (dimension, dimension)):
            raise ValueError(
                f"coefficient must be a scalar or a {dimension}×{dimension} matrix, but has shape {shape}"
            )
        if varies:
            require_on_mesh("coefficient", given, domain)
    if varies:
        if _COMPILED.get(energy, (None,))[0] != domain.ufl_domain().ufl_id():
            _COMPILED[energy] = domain.ufl_domain().ufl_id(), compile_expression(given, vertices, domain)
        values = evaluate(_COMPILED[energy][1], domain, owned_cells(domain))
    else:
        values = np.array(given, dtype=float)[None, None]
    with collectively(domain.comm):
        if not np.isfinite(values).all():
            raise ValueError("coefficient must be finite, but holds NaN or infinity")
    if not shape:
        negated_least, largest = reduced(
            domain.comm, [-values.min(initial=0), values.max(initial=0)], MPI.MAX
        )
        if negated_least > 1e-14 * largest:  # less is the round-off of evaluating a zero
            raise ValueError(f"coefficient must not be negative, but reaches {-negated_least:.6g}")
        values = np.maximum(values, 0.0)
    cellwise = not varies or everywhere(domain.comm, (values == values[:, :1]).all())
    return Coefficient(values[:, :1].copy() if cellwise else values, not varies, cellwise)
