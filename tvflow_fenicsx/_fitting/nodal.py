"""Weights and bounds on a mesh, as values at the unknowns that a rank owns."""

import math
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._discretisation.geometry import owned_cells
from .._discretisation.matrices import cell_masses
from .._discretisation.mesh_operator import MeshOperator
from .._discretisation.skeleton import skeleton_of
from .._discretisation.validation import require_on_mesh
from .._runtime.compat import evaluate, interpolation_points
from .._runtime.jit import compile_expression
from .._runtime.parallel import collectively, everywhere, require_agreement
from .._terms.nodewise import Values
from .._terms.statistics import value_range
from .picture import real_array, require_ordered, split_bounds

type Compiled = list[tuple[ufl.core.expr.Expr, fem.Expression]]


def is_field(given: Any) -> bool:
    return isinstance(given, ufl.core.expr.Expr) and not isinstance(given, fem.Constant)


class NodalReader:
    """Reads numbers, `Constant`s, `Function`s and UFL expressions. All of it is collective.

    Args:
        earlier: What a reader on the same space has compiled.

    Attributes:
        compiled: What this one has used.
    """

    def __init__(
        self, space: fem.FunctionSpace, operator: MeshOperator, earlier: Compiled | None = None
    ) -> None:
        self._space, self._operator, self._comm = space, operator, space.mesh.comm
        self._shape = tuple(space.ufl_element().reference_value_shape)
        self._components, self._owned = space.dofmap.index_map_bs, space.dofmap.index_map.size_local
        self._earlier = earlier or []
        self.compiled: Compiled = []

    def weight(self, name: str, given: Any) -> Values:
        """Where the cells around a node disagree, it gets their mean by mass."""
        values = self._read(name, given)
        if np.ndim(values) == 3:
            on_cells, values = values, self._combined(np.maximum, values)
            if not everywhere(
                self._comm, np.allclose(values, -self._combined(np.maximum, -on_cells), 1e-13, 0)
            ):
                masses = np.empty(on_cells.shape[:2])
                masses[skeleton_of(self._space).cells] = cell_masses(self._operator.parts[0]).sum(axis=2)
                values = self._combined(np.add, masses[:, :, None] * on_cells) / self._operator.lumped
        with collectively(self._comm):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, but holds NaN or infinity")
        least, largest = value_range(self._comm, values)
        if least < -1e-14 * largest:  # less is the round-off of evaluating a zero
            raise ValueError(f"{name} must not be negative, but reaches {least:.6g}")
        return np.maximum(values, 0.0) if least < 0 else values

    def bounds(self, bounds: Any) -> tuple[Values, Values]:
        """Where the cells around a node disagree, the tightest holds."""
        with collectively(self._comm):
            sides = split_bounds(bounds)
        low, high = (self._read("bounds", side) for side in sides)
        low = self._combined(np.maximum, low) if np.ndim(low) == 3 else low
        high = -self._combined(np.maximum, -high) if np.ndim(high) == 3 else high
        with collectively(self._comm):
            require_ordered(low, high)
        return low, high

    def _read(self, name: str, given: Any) -> Any:
        """One number, the owned values, or [cell, node, component]."""
        domain = self._space.mesh
        with collectively(self._comm):
            if not is_field(given):
                given = real_array(name, given.value if isinstance(given, fem.Constant) else given)
            shape = given.ufl_shape if is_field(given) else given.shape
            if shape not in ((), self._shape):
                also = f" or have the data's shape {self._shape}" if self._shape else ""
                raise ValueError(f"{name} must be scalar{also}, but has the shape {shape}")
            is_nodal = isinstance(given, fem.Function) and self._has_same_nodes(given.function_space)
            if is_field(given) and not is_nodal:
                require_on_mesh(name, given, domain)
        require_agreement(self._comm, **{name: "a field" if is_field(given) else str(given)})
        if not is_field(given):
            return np.tile(given.astype(float), self._owned) if shape else float(given)
        if everywhere(self._comm, is_nodal):
            values = given.x.array.reshape(-1, math.prod(shape))[: self._owned]
            return np.broadcast_to(values, (self._owned, self._components)).flatten()
        code = next((code for known, code in self._earlier if bool(known == given)), None)
        if not everywhere(self._comm, code is not None):
            code = compile_expression(given, interpolation_points(self._space), domain)
        self.compiled.append((given, code))
        values = evaluate(code, domain, owned_cells(domain))
        return np.broadcast_to(values if shape else values[:, :, None], (*values.shape[:2], self._components))

    def _has_same_nodes(self, other: fem.FunctionSpace) -> bool:
        space = self._space
        return other is space or (
            other.mesh is space.mesh
            and not len(other.component())
            and not (other.ufl_element().is_mixed or other.ufl_element().is_quadrature)
            and other.ufl_element().basix_element == space.ufl_element().basix_element
            and np.array_equal(other.dofmap.list, space.dofmap.list)
        )

    def _combined(self, how: np.ufunc, on_cells: np.ndarray) -> np.ndarray:
        """The sum or the largest of the cells' values at each owned unknown."""
        field, nodes = self._operator.new_field(), self._space.dofmap.list[: len(on_cells)]
        field.local[:] = 0.0 if how is np.add else -np.inf
        with np.errstate(invalid="ignore"):
            places = nodes[:, :, None] * self._components + np.arange(self._components)
            how.at(field.local, places.ravel(), on_cells.ravel())
        mode = PETSc.InsertMode.ADD if how is np.add else PETSc.InsertMode.MAX
        field.vec.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
        return field.owned.copy()
