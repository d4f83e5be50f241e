"""Checks of the spaces, functions and conditions that users pass in."""

from collections.abc import Iterable
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from .._dirichlet import Dirichlet
from .._runtime.compat import condition_lies_in
from .._runtime.notice import warn
from .._runtime.parallel import collectively, require_agreement
from .._runtime.scalars import require_real_petsc

_CELLS = {"interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"}


def check_space(name: str, space: Any) -> None:
    """Refuse all but elements of degree one, and DG0, in real double precision. Does not communicate."""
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
    if not _is_supported(element, cell):
        raise ValueError(
            f"{name} has the unsupported element {_in_words(element)}; interpolate it into a scalar or "
            "vector space of ('Lagrange', 1) or ('DG', 1), or of ('CR', 1) on triangles and tetrahedra"
        )


def _is_supported(element: Any, cell: str) -> bool:
    if element.is_mixed or element.is_quadrature or len(element.reference_value_shape) > 1:
        return False
    if element.element_family == basix.ElementFamily.CR:
        return cell in ("triangle", "tetrahedron") and not element.discontinuous
    if element.element_family != basix.ElementFamily.P or element.degree > 1:
        return False
    points, vertices = element.basix_element.points, basix.geometry(element.basix_element.cell_type)
    if element.degree == 0:
        return element.lagrange_variant != basix.LagrangeVariant.legendre
    return points.shape == vertices.shape and np.allclose(points, vertices)


def _in_words(element: Any) -> str:
    if element.is_mixed or element.is_quadrature:
        return "of a mixed space" if element.is_mixed else "of a quadrature space"
    family, shape = element.family_name, tuple(element.reference_value_shape)
    if family != "P":
        return repr((family, element.degree))
    words = repr(("DG" if element.discontinuous else "Lagrange", element.degree, *([shape] if shape else [])))
    return words + (
        f" in the variant {element.lagrange_variant.name}" if element.degree < 2 > len(shape) else ""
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


def lies_in(function: fem.Function, space: fem.FunctionSpace) -> bool:
    """Whether its space is this one, or on this rank a twin of it."""
    other = function.function_space
    return other is space or (
        other.mesh is space.mesh
        and other.ufl_element() == space.ufl_element()
        and np.array_equal(other.dofmap.list, space.dofmap.list)
    )


def require_in_space(name: str, function: Any, space: fem.FunctionSpace) -> None:
    """Refuse what is not a finite Function in the space or in a twin of it. Does not communicate."""
    if not isinstance(function, fem.Function):
        raise TypeError(f"{name} must be a dolfinx.fem.Function, not {type(function).__name__}")
    if not lies_in(function, space):
        raise ValueError(f"{name} must lie in the same function space as the data; interpolate it first")
    require_finite(name, function)


def require_on_mesh(
    name: str, expression: ufl.core.expr.Expr, domain: mesh.Mesh, owner: str = "the data"
) -> None:
    """Refuse an expression on another mesh, or one that has no values. Does not communicate."""
    if any(other != domain.ufl_domain() for other in ufl.domain.extract_domains(expression)):
        raise ValueError(f"{name} must be defined on the same mesh as {owner}; interpolate it there first")
    if ufl.algorithms.extract_arguments(expression):
        raise ValueError(f"{name} must not hold test or trial functions")
    for function in ufl.algorithms.extract_coefficients(expression):
        require_finite(name, function)


def check_conditions(space: fem.FunctionSpace, bcs: Any) -> tuple[Any, ...]:
    """The conditions as a tuple, once they are known to be finite and of this space. Collective."""
    comm = space.mesh.comm
    with collectively(comm):
        conditions = () if bcs is None else tuple(bcs) if isinstance(bcs, Iterable) else (bcs,)
        for number, condition in enumerate(conditions):
            if not isinstance(condition, Dirichlet):
                _check_strong_condition(f"bcs[{number}]", condition, space)
    own = [(type(c.value).__name__, c.facets is None) for c in conditions if isinstance(c, Dirichlet)]
    require_agreement(comm, **{"the kinds of tv.Dirichlet in bcs": own})
    holds = comm.allgather([c.dof_indices()[0].size > 0 for c in conditions if not isinstance(c, Dirichlet)])
    # A rank may leave out those of DOLFINx's conditions that hold none of its nodes.
    if len(set(map(len, holds))) == 1 and not np.any(holds, axis=0).all():
        if space.ufl_element().discontinuous:
            raise ValueError(
                "bcs has a DOLFINx condition that holds nothing, as no unknown of a discontinuous space "
                "lies on a facet; use tv.Dirichlet(value, facets)"
            )
        warn("bcs has a condition that holds no unknown on any rank")
    return conditions


def _check_strong_condition(name: str, condition: Any, space: fem.FunctionSpace) -> None:
    if not isinstance(condition, fem.DirichletBC):
        raise TypeError(
            f"bcs must hold tv.Dirichlet or DOLFINx Dirichlet conditions, not {type(condition).__name__}"
        )
    if not condition_lies_in(space, condition):
        raise ValueError(
            f"{name} is a condition on another function space than the data's; "
            "tv.Dirichlet(value, facets) serves every space"
        )
    index_map = space.dofmap.index_map
    values = np.zeros(space.dofmap.index_map_bs * (index_map.size_local + index_map.num_ghosts))
    condition.set(values)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
