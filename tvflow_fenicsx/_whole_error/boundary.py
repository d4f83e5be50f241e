"""Dirichlet conditions as values on whole facets of the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._runtime.parallel import collectively
from .skeleton import Skeleton


@dataclass(frozen=True)
class Boundary:
    """Where each component is held, and at what: both [component, side, vertex of the side, cell]."""

    held: np.ndarray
    values: np.ndarray


def read_boundary(skeleton: Skeleton, space: fem.FunctionSpace, bcs: Sequence[Any]) -> Boundary:
    """Refuses a condition that holds a node on no whole facet. Collective."""
    nodal = fem.Function(space)
    nodal.x.array[:] = np.nan
    for condition in bcs:
        condition.set(nodal.x.array)
    corners = skeleton.corner_values(nodal)
    values = corners[:, skeleton.ends]
    whole = skeleton.outer & ~np.isnan(values).any(axis=2, keepdims=True)
    held = np.broadcast_to(whole, values.shape)
    on_held_facet = skeleton.at_vertices.max(skeleton.onto_corners(held)) > 0
    with collectively(skeleton.comm):
        if not (on_held_facet | np.isnan(corners)).all():
            raise ValueError(
                "mesh_error covers Dirichlet conditions only on whole facets of the boundary, but bcs hold "
                "a node that lies on none; hold whole facets, as tv.Dirichlet does"
            )
    return Boundary(held, np.where(held, values, 0.0))
