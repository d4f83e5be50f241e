"""Dirichlet conditions as values on whole facets of the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._dirichlet import Dirichlet
from .._discretisation.conditions import Conditions
from .._runtime.parallel import collectively
from .skeleton import Skeleton


@dataclass(frozen=True)
class Held:
    """Where each component is held, and at what: both [component, side, vertex of the side, cell]."""

    where: np.ndarray
    values: np.ndarray


class HeldFacets:
    """The conditions of the continuous problem. Where two cover a facet, the later one holds. Collective.

    `tv.Dirichlet` is read facet by facet, also for P1: two values may meet at a node, which can have only one.
    """

    def __init__(self, skeleton: Skeleton, space: fem.FunctionSpace, bcs: Sequence[Any]) -> None:
        self._skeleton, self._space, self.given = skeleton, space, tuple(bcs)
        element = space.ufl_element()
        if not element.discontinuous and any(isinstance(condition, Dirichlet) for condition in bcs):
            space = fem.functionspace(space.mesh, ("DG", 1, tuple(element.reference_value_shape)))
        self._located = [Conditions(space, [c]) if isinstance(c, Dirichlet) else None for c in bcs]

    def read(self) -> Held:
        """The values as they are now. Refuses a condition that holds a node on no whole facet."""
        skeleton = self._skeleton
        components = self._space.dofmap.index_map_bs
        values = np.full((components, *skeleton.at_traces.places.shape), np.nan)
        for condition, located in zip(self.given, self._located, strict=True):
            if located is None:
                values[self._whole_facets(self._at_corners([condition]))] = np.nan
            else:
                sides, cells = skeleton.sides_of(*located.held.T)
                given = located.read().held.reshape(len(cells), skeleton.dimension, components)
                values[:, sides, :, cells] = given.transpose(0, 2, 1)
        if nodal := [condition for condition in self.given if not isinstance(condition, Dirichlet)]:
            corners = self._at_corners(nodal)
            values = np.where(np.isnan(values) & self._whole_facets(corners), corners[:, skeleton.ends], values)
            on_held_facet = skeleton.at_vertices.max(skeleton.onto_corners(~np.isnan(values))) > 0
            with collectively(skeleton.comm):
                if not (on_held_facet | np.isnan(corners)).all():
                    raise ValueError(
                        "mesh_error covers Dirichlet conditions only on whole facets of the boundary, but "
                        "bcs hold a node that lies on none; hold whole facets, as tv.Dirichlet does"
                    )
        where = ~np.isnan(values)
        return Held(where, np.where(where, values, 0.0))

    def _at_corners(self, conditions: Sequence[fem.DirichletBC]) -> np.ndarray:
        """The values of DOLFINx's conditions, with NaN where they hold nothing."""
        nodal = fem.Function(self._space)
        nodal.x.array[:] = np.nan
        for condition in conditions:
            condition.set(nodal.x.array)
        return self._skeleton.corner_values(nodal)

    def _whole_facets(self, corners: np.ndarray) -> np.ndarray:
        missing = np.isnan(corners[:, self._skeleton.ends])
        return np.broadcast_to(self._skeleton.outer & ~missing.any(axis=2, keepdims=True), missing.shape)
