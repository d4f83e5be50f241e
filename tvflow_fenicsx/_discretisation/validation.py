"""Checks of the spaces, functions and conditions that users pass in."""

from collections.abc import Iterable
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from .._runtime.compat import condition_lies_in
from .._runtime.parallel import collectively
from .._runtime.scalars import require_real_petsc

_CELLS = {"interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"}


def check_space(name: str, space: Any) -> None:
    """Refuse all but P1, Q1 and Crouzeix–Raviart spaces in real double precision. Does not communicate."""
    if not isinstance(space, fem.FunctionSpace):
        raise TypeError(f"{name} must be a dolfinx.fem.FunctionSpace, not {type(space).__name__}")
    require_real_petsc()
    if space.mesh.geometry.x.dtype != np.float64:
        raise TypeError(
            f"the mesh of {name} must have float64 coordinates, not {space.mesh.geometry.x.dtype}"
        )
    cell = space.mesh.topology.cell_type.name
    if cell not in _CELLS:
        raise ValueError(f"{name} has unsupported {cell} cells; supported are {', '.join(sorted(_CELLS))}")
    if len(space.component()):
        raise ValueError(f"{name} lies in a subspace; collapse() it first")
    element = space.ufl_element()
    if (
        element.is_mixed
        or element.is_quadrature
        or element.element_family not in (basix.ElementFamily.P, basix.ElementFamily.CR)
        or (element.element_family == basix.ElementFamily.CR and cell not in ("triangle", "tetrahedron"))
        or element.degree != 1
        or element.discontinuous
        or len(element.reference_value_shape) > 1
    ):
        raise ValueError(
            f"{name} has the unsupported element {element}; use a scalar or vector space of "
            "('Lagrange', 1), or of ('CR', 1) on triangles and tetrahedra"
        )


def check_field(name: str, function: Any) -> None:
    """Refuse what is not a finite Function in a supported space. Collective on its mesh."""
    if not isinstance(function, fem.Function):
        raise TypeError(f"{name} must be a dolfinx.fem.Function, not {type(function).__name__}")
    with collectively(function.function_space.mesh.comm):
        check_space(name, function.function_space)
        require_finite(name, function)


def owned_values(function: fem.Function) -> np.ndarray:
    """A view of the values that this rank owns."""
    dofmap = function.function_space.dofmap
    return function.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs]


def require_finite(name: str, function: fem.Function) -> None:
    """Refuse other scalars than float64, NaN and infinity. Does not communicate."""
    if function.x.array.dtype != np.float64:
        raise TypeError(f"{name} must have the scalar type float64, not {function.x.array.dtype}")
    finite = np.isfinite(function.x.array)
    if not finite.all():
        rank = function.function_space.mesh.comm.rank
        raise ValueError(
            f"{name} must be finite, but holds NaN or infinity at {np.count_nonzero(~finite)} "
            f"of the {finite.size} values on rank {rank}"
        )


def require_in_space(name: str, function: Any, space: fem.FunctionSpace) -> None:
    """Refuse what is not a finite Function in the space or in a twin of it. Does not communicate."""
    if not isinstance(function, fem.Function):
        raise TypeError(f"{name} must be a dolfinx.fem.Function, not {type(function).__name__}")
    other = function.function_space
    if other is not space and not (
        other.mesh is space.mesh
        and other.ufl_element() == space.ufl_element()
        and np.array_equal(other.dofmap.list, space.dofmap.list)
    ):
        raise ValueError(f"{name} must lie in the same function space as the data; interpolate it first")
    require_finite(name, function)


def require_on_mesh(name: str, expression: ufl.core.expr.Expr, domain: mesh.Mesh) -> None:
    """Refuse an expression on another mesh, or one that has no values. Does not communicate."""
    if any(other != domain.ufl_domain() for other in ufl.domain.extract_domains(expression)):
        raise ValueError(f"{name} must be defined on the same mesh as the data")
    if ufl.algorithms.extract_arguments(expression):
        raise ValueError(f"{name} must not hold test or trial functions")
    for function in ufl.algorithms.extract_coefficients(expression):
        require_finite(name, function)


def check_conditions(space: fem.FunctionSpace, bcs: Any) -> tuple[fem.DirichletBC, ...]:
    """The conditions as a tuple, once they are known to be finite and of this space. Collective."""
    with collectively(space.mesh.comm):
        conditions = () if bcs is None else tuple(bcs) if isinstance(bcs, Iterable) else (bcs,)
        for number, condition in enumerate(conditions):
            if not isinstance(condition, fem.DirichletBC):
                raise TypeError(f"bcs must hold DOLFINx Dirichlet conditions, not {type(condition).__name__}")
            if not condition_lies_in(space, condition):
                raise ValueError(f"bcs[{number}] is a condition on another function space than the data's")
            values = np.zeros(space.dofmap.index_map_bs * _local_nodes(space))
            condition.set(values)
            if not np.isfinite(values).all():
                raise ValueError(f"bcs[{number}] must be finite, but holds NaN or infinity")
    return conditions


def _local_nodes(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts
