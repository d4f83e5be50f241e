"""A flow on one mesh: its evolution, its inputs, and the functions that users see."""

import math
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.validation import owned_values
from .._runtime.parallel import collectively
from .._setup.settings import Settings
from .._setup.workspace import Workspace
from .._whole_error import FlowError
from .adaptive import AdaptiveEvolution
from .fixed import FixedEvolution
from .inputs import Inputs
from .read_once import ReadOnce
from .rules import AdaptiveSteps, FixedSteps, Schedule
from .state import Attempt


@dataclass(frozen=True)
class Given:
    """The checked arguments of a flow, with `u0` of degree one."""

    u0: fem.Function
    schedule: Schedule
    source: fem.Function | None
    settings: Settings
    read_once: ReadOnce


class Run:
    """Every method is collective.

    Attributes:
        coordinates: Those of the mesh when the run was made.
        whole_error: Bounds the distance to the continuous flow, if that was asked for.
        published: The owned values that `u` was last given.
    """

    def __init__(self, given: Given, mesh_error: bool) -> None:
        u0, schedule, settings = given.u0, given.schedule, given.settings
        self.schedule, domain = schedule, u0.function_space.mesh
        self.coordinates = domain.geometry.x[:, : domain.geometry.dim].copy()
        self.workspace = workspace = Workspace(u0, settings, schedule.t_end)
        self.comm = workspace.operator.comm
        frame, v, shared = workspace.frame, workspace.v, (settings.solver, settings.rtol, settings.atol)
        self.evolution: FixedEvolution | AdaptiveEvolution
        if schedule.dt is None:
            self.evolution = AdaptiveEvolution(frame, v, AdaptiveSteps(schedule.stops), *shared)
        else:
            self.evolution = FixedEvolution(frame, v, FixedSteps(schedule.dt, schedule.stops), *shared)
        self.inputs = Inputs(workspace, self.evolution, given.source, given.read_once)
        self.u, self.z = workspace.new_functions()
        owned_values(self.u)[:] = owned_values(u0)  # the data to the last bit, not data − level + level
        workspace.frame.restore_boundary(owned_values(self.u))
        self.u.x.scatter_forward()
        self.published = owned_values(self.u).copy()
        self.whole_error = FlowError(u0, self.u, settings.energy, settings.bcs) if mesh_error else None

    @property
    def total_bound(self) -> float:
        return math.inf if self.whole_error is None else self.whole_error.bound

    def advance(self, reads_inputs: bool = True) -> Attempt:
        """Take a step. If its outcome is a failure, the run stays where it was."""
        evolution = self.evolution
        with collectively(self.comm):
            if not np.array_equal(owned_values(self.u), self.published):
                raise ValueError("flow.u was changed between steps; work on a copy, or drive it by `source`")
        source = self.inputs.read() if reads_inputs else None
        attempt = evolution.attempt(source)
        if attempt.outcome.failure is not None:
            return attempt
        load = evolution.next_load(attempt.t - evolution.t, source)
        if self.whole_error is not None:
            self._prove(self.whole_error, attempt)
        evolution.accept(attempt, load)
        self.publish()
        return attempt

    def _prove(self, whole_error: FlowError, attempt: Attempt) -> None:
        """Take the step of the whole error. If that is interrupted, nothing has changed."""
        evolution, (u, z) = self.evolution, self._next_functions
        attempt.frame.restore(evolution.iterate.owned, owned_values(u))
        self.workspace.operator.export_dual(evolution.dual, z.x.array)
        # The values on a facet may have changed even if those at its nodes have not.
        inputs = self.inputs.source, self.workspace.settings.bcs
        whole_error.attempt(u, attempt.t - evolution.t, *inputs, attempt.outcome.certificate, z)
        whole_error.accept()

    @cached_property
    def _next_functions(self) -> tuple[fem.Function, fem.Function]:
        return self.workspace.new_functions()

    def publish(self) -> None:
        evolution = self.evolution
        self.workspace.publish(evolution.frame, evolution.v, evolution.dual, (self.u, self.z))
        self.published[:] = owned_values(self.u)

    def functions_of(self, attempt: Attempt) -> tuple[fem.Function, fem.Function]:
        """New functions with the u and z of the last attempt."""
        functions, evolution = self.workspace.new_functions(), self.evolution
        self.workspace.publish(attempt.frame, evolution.iterate.owned, evolution.dual, functions)
        return functions
