"""Refuse the problems that the proof does not cover."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import ufl
from dolfinx import fem, mesh
from ufl.checks import is_cellwise_constant

from .._discretisation.coefficient import Coefficient, evaluate_coefficient
from .._discretisation.facets import facets_of_cells, times_named
from .._discretisation.reference import ReferenceCell
from .._energy import TotalVariation
from .._runtime.parallel import collectively
from .boundary import HeldFacets
from .joints import Joints


def require_provable(space: fem.FunctionSpace, energy: TotalVariation, bcs: Sequence[Any]) -> None:
    """Raise a ValueError that names what `mesh_error` does not cover. Collective."""
    joints, _ = provable_parts(space, energy)
    HeldFacets(joints, space, bcs).read()


def provable_parts(space: fem.FunctionSpace, energy: TotalVariation) -> tuple[Joints, Coefficient]:
    """The mesh and the coefficient as the proof reads them. Collective."""
    reference = ReferenceCell(space)
    _require_linear_simplices(space, reference)
    _require_no_branches(space.mesh)
    if energy.diffusion is not None:
        raise ValueError("mesh_error does not cover an energy with diffusion; leave out one of the two")
    coefficient = evaluate_coefficient(energy, space.mesh, reference.vertices)
    if not (coefficient.is_cellwise and _is_decided_by_corners(energy.coefficient)):
        raise ValueError(
            "mesh_error needs a coefficient that is constant on each cell; interpolate it into ('DG', 0)"
        )
    return Joints(space), coefficient


def _require_linear_simplices(space: fem.FunctionSpace, reference: ReferenceCell) -> None:
    if not reference.is_simplex:
        raise ValueError(
            "mesh_error covers intervals, triangles and tetrahedra, but the mesh has "
            f"{space.mesh.topology.cell_type.name} cells"
        )
    if reference.is_curved:
        raise ValueError(
            "mesh_error needs straight cells, but the mesh is curved; use a geometry of degree 1"
        )
    if space.ufl_element().element_family != basix.ElementFamily.P:
        raise ValueError(
            "mesh_error does not cover Crouzeix–Raviart elements; use ('Lagrange', 1) or ('DG', 1)"
        )


def _require_no_branches(domain: mesh.Mesh) -> None:
    most = times_named(domain, facets_of_cells(domain)).max(initial=0)
    with collectively(domain.comm):
        if most > 2:
            raise ValueError(f"mesh_error does not cover a branching mesh: {most} cells share a facet")


def _is_decided_by_corners(coefficient: Any) -> bool:
    """Whether equal values at a cell's corners prove it constant there. A formula may vary between them."""
    if not isinstance(coefficient, ufl.core.expr.Expr) or is_cellwise_constant(coefficient):
        return True
    return isinstance(coefficient, fem.Function) and coefficient.ufl_element().embedded_superdegree == 1
