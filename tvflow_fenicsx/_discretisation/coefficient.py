"""The coefficient A and the diffusion κ of the energy, evaluated at the vertices of the cells."""

import weakref
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from .._energy import TotalVariation
from .._kernels.nodewise import checksum
from .._runtime.compat import evaluate
from .._runtime.jit import compile_expression
from .._runtime.parallel import collectively, everywhere, reduced
from .geometry import owned_cells
from .validation import require_on_mesh

type _Compiled = list[tuple[int, ufl.core.expr.Expr, fem.Expression]]

# What living energies have compiled, with the mesh's id. A loop then compiles each expression once.
_COMPILED: weakref.WeakKeyDictionary[TotalVariation, _Compiled] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Coefficient:
    """`values` has the axes (cell, vertex), and two more for a matrix. Constant axes have length one."""

    values: np.ndarray
    is_constant: bool
    is_cellwise: bool

    @property
    def is_matrix(self) -> bool:
        return self.values.ndim == 4

    def equals(self, other: "Coefficient") -> bool:
        return (
            self.is_constant == other.is_constant
            and np.array_equal(self.values[::61], other.values[::61])
            and np.array_equal(self.values, other.values)
        )

    def at(self, cells: np.ndarray, at_vertices: bool) -> np.ndarray:
        """The values on some cells, at their vertices or else as the mean over these."""
        values = self.values if self.is_constant else self.values.take(cells, axis=0)
        if at_vertices or self.is_cellwise:
            return values
        return np.einsum("cv...->c...", values)[:, None] / values.shape[1]

    def times(self, matrices: np.ndarray, cells: np.ndarray, at_vertices: bool) -> np.ndarray:
        """A · matrices[point, row, column, cell]."""
        values = np.moveaxis(self.at(cells, at_vertices), 0, -1)
        if self.is_matrix:
            return np.einsum("qrsc,qsac->qrac", values, matrices)
        return values[:, None, None] * matrices


def evaluate_coefficient(
    energy: TotalVariation, domain: mesh.Mesh, vertices: np.ndarray, name: str = "coefficient"
) -> Coefficient:
    """The present values of the energy's "coefficient" or "diffusion", checked on all ranks."""
    given: Any = getattr(energy, name)
    given = 1.0 if given is None else given.value if isinstance(given, fem.Constant) else given
    varies = isinstance(given, ufl.core.expr.Expr)
    dimension = domain.geometry.dim
    with collectively(domain.comm):
        shape = given.ufl_shape if varies else np.shape(given)
        if shape and name == "diffusion":
            raise ValueError(f"diffusion must be a scalar, but has shape {shape}")
        if shape not in ((), (dimension, dimension)):
            raise ValueError(
                f"coefficient must be a scalar or a {dimension}×{dimension} matrix, but has shape {shape}"
            )
        if varies:
            require_on_mesh(name, given, domain)
    values = _at_vertices(energy, given, domain, vertices) if varies else np.array(given, float)[None, None]
    low, high = values.min(initial=0), values.max(initial=0)
    with collectively(domain.comm):
        if not np.isfinite([low, high]).all():
            raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    if not shape:
        negated_least, largest = reduced(domain.comm, [-low, high], MPI.MAX)
        if negated_least > 1e-14 * largest:  # less is the round-off of evaluating a zero
            raise ValueError(f"{name} must not be negative, but reaches {-negated_least:.6g}")
        values = np.maximum(values, 0.0) if low < 0 else values
    flat = all((part == part[:, :1]).all() for part in (values[::61], values))
    cellwise = not varies or everywhere(domain.comm, flat)
    return Coefficient(values[:, :1].copy() if cellwise else values, not varies, cellwise)


def _at_vertices(
    energy: TotalVariation, given: ufl.core.expr.Expr, domain: mesh.Mesh, vertices: np.ndarray
) -> np.ndarray:
    cells = owned_cells(domain)
    if isinstance(given, fem.Function) and not given.ufl_shape and _is_nodal(given.function_space, vertices):
        return given.x.array.take(given.function_space.dofmap.list[: len(cells)])
    key = domain.ufl_domain().ufl_id()

    def among(entries: _Compiled) -> fem.Expression | None:
        return next(
            (code for on, known, code in entries if on == key and (known is given or known == given)), None
        )

    own = _COMPILED.setdefault(energy, [])
    if (code := among(own)) is None:
        code = among([entry for entries in _COMPILED.values() for entry in entries])
        if not everywhere(domain.comm, code is not None):
            code = compile_expression(given, vertices, domain)
        own[:] = [*own[-1:], (key, given, code)]
    return evaluate(code, domain, cells)


def _is_nodal(space: fem.FunctionSpace, vertices: np.ndarray) -> bool:
    """Whether a function's unknowns are its values at the vertices, or on the cells."""
    element = space.ufl_element()
    if element.is_quadrature or element.element_family != basix.ElementFamily.P or len(space.component()):
        return False
    points = element.basix_element.points
    return element.degree == 0 or (points.shape == vertices.shape and np.allclose(points, vertices))


def fingerprint(given: Any) -> tuple[int, ...]:
    """Changes whenever a number that the coefficient is made of does, on this rank."""
    if given is None:
        return ()
    if isinstance(given, ufl.core.expr.Expr):
        arrays = [function.x.array for function in ufl.algorithms.extract_coefficients(given)]
        arrays += [constant.value for constant in ufl.algorithms.analysis.extract_constants(given)]
    else:
        arrays = [given]
    return tuple(checksum(np.ascontiguousarray(array, float).ravel().view(np.uint64)) for array in arrays)
