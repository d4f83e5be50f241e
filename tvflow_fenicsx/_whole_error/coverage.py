"""Refuse the problems that the proof does not cover."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.checks import is_cellwise_constant

from .._discretisation.coefficient import Coefficient, evaluate_coefficient
from .._discretisation.reference import ReferenceCell
from .._energy import TotalVariation
from .._runtime.parallel import collectively
from .boundary import Boundary, read_boundary
from .skeleton import Skeleton, entities_of_cells, sharing_of


def require_provable(space: fem.FunctionSpace, energy: TotalVariation, bcs: Sequence[Any]) -> None:
    """Raise a ValueError that names what `mesh_error` does not cover. Collective."""
    provable_parts(space, energy, bcs)


def provable_parts(
    space: fem.FunctionSpace, energy: TotalVariation, bcs: Sequence[Any]
) -> tuple[Skeleton, Coefficient, Boundary]:
    """The mesh, the energy and the conditions as the proof reads them. Collective."""
    reference = ReferenceCell(space)
    _require_linear_simplices(space, reference)
    _require_no_branches(space.mesh)
    if getattr(energy, "diffusion", None) is not None:
        raise ValueError("mesh_error does not cover an energy with diffusion; leave out one of the two")
    coefficient = evaluate_coefficient(energy, space.mesh, reference.vertices)
    if not (coefficient.is_cellwise and _is_decided_by_corners(energy.coefficient)):
        raise ValueError(
            "mesh_error needs a coefficient that is constant on each cell; interpolate it into ('DG', 0)"
        )
    skeleton = Skeleton(space.mesh)
    return skeleton, coefficient, read_boundary(skeleton, space, bcs)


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
    dimension = domain.topology.dim - 1
    facets = entities_of_cells(domain, dimension)
    most = sharing_of(domain, dimension, facets).sum(np.ones(facets.shape)).max(initial=0)
    with collectively(domain.comm):
        if most > 2:
            raise ValueError(f"mesh_error does not cover a branching mesh: {most:.0f} cells share a facet")


def _is_decided_by_corners(coefficient: Any) -> bool:
    """Whether equal values at a cell's corners prove it constant there. A formula may vary between them."""
    if not isinstance(coefficient, ufl.core.expr.Expr) or is_cellwise_constant(coefficient):
        return True
    return isinstance(coefficient, fem.Function) and coefficient.ufl_element().embedded_superdegree <= 1
