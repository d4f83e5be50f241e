"""Dirichlet conditions as values on whole facets of the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._dirichlet import Dirichlet
from .._discretisation.conditions import Conditions, in_runs
from .._runtime.parallel import collectively
from .joints import Joints


@dataclass(frozen=True)
class Held:
    """Where each component is held, and at what: both [component, side, vertex of the side, cell]."""

    where: np.ndarray
    values: np.ndarray


class HeldFacets:
    """The conditions of the continuous problem. Where two cover a facet, the later one holds. Collective.

    `tv.Dirichlet` is read facet by facet, also for P1, whose node takes only one of two values that meet.
    """

    def __init__(self, joints: Joints, space: fem.FunctionSpace, bcs: Sequence[Any]) -> None:
        self._joints, self._space, self.given = joints, space, tuple(bcs)
        element = space.ufl_element()
        if not element.discontinuous and any(isinstance(condition, Dirichlet) for condition in bcs):
            space = joints.skeleton.pointwise(1, tuple(element.reference_value_shape))
        self._runs = [
            Conditions(space, [run]) if isinstance(run, Dirichlet) else run
            for run in in_runs(joints.comm, bcs)
        ]

    def read(self) -> Held:
        """The values as they are now. Refuses a condition that holds a node on no whole facet."""
        joints = self._joints
        components = self._space.dofmap.index_map_bs
        values = np.full((components, *joints.at_traces.places.shape), np.nan)
        for run in self._runs:
            if isinstance(run, list):
                values[self._whole_facets(self._at_corners(run))] = np.nan
            else:
                sides, cells = joints.sides_of(*run.held.T)
                given = run.read().held.reshape(len(cells), joints.dimension, components)
                values[:, sides, :, cells] = given.transpose(0, 2, 1)
        if nodal := [run for run in self._runs if isinstance(run, list)]:
            corners = self._at_corners([condition for run in nodal for condition in run])
            values = np.where(
                np.isnan(values) & self._whole_facets(corners), joints.on_traces(corners), values
            )
            on_held_facet = joints.at_vertices.max(joints.onto_corners(~np.isnan(values))) > 0
            with collectively(joints.comm):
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
        return self._joints.corner_values(nodal)

    def _whole_facets(self, corners: np.ndarray) -> np.ndarray:
        missing = np.isnan(self._joints.on_traces(corners))
        return np.broadcast_to(self._joints.outer & ~missing.any(axis=2, keepdims=True), missing.shape)
