"""Total variation flow."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from . import _checkpoint
from ._discretisation.validation import check_field, owned_values, require_in_space
from ._energy import TotalVariation
from ._errors import ConvergenceError
from ._evolution import AdaptiveEvolution, Attempt, FixedEvolution
from ._evolution.rules import AdaptiveSteps, FixedSteps
from ._minimize import Result
from ._runtime.checks import non_negative, positive
from ._runtime.parallel import collectively, require_agreement
from ._setup.settings import checked_settings
from ._setup.workspace import Workspace
from ._solvers import Solver


@dataclass(frozen=True)
class Step:
    """The record of one time step.

    Attributes:
        index: 1 for the first step.
        t: The time at its end.
        dt: Its length.
        energy: Ψ(u) at t.
        gap: An upper bound on the duality gap of its solve.
        error_bound: A bound on the error of this step and of all before it.
        iterations: The number that the solver took, those of rejected attempts included.
    """

    index: int
    t: float
    dt: float
    energy: float
    gap: float
    error_bound: float
    iterations: int


def _stops(times: Any, t_end: float) -> tuple[float, ...]:
    """The times to land on, in order, ending with t_end."""
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise TypeError(f"times must be a sequence of numbers, not {type(times).__name__}")
    stops = {non_negative("each of times", time) for time in times}
    if stops and max(stops) > t_end * (1 + 1e-12):
        raise ValueError(f"times must not lie after t_end = {t_end}, but one is {max(stops)}")
    return (*sorted(time for time in stops if 0 < time < t_end), t_end)


class Flow:
    """The flow u_t = div(∇u/|∇u|) + f. Iterating over it takes the steps. Every call is collective.

    Args:
        u0: The initial data, in a P1, Q1 or Crouzeix–Raviart space, scalar or vector.
        t_end: The final time.
        dt: The time step. The bound is then on the distance to the exactly solved implicit Euler scheme.
            None chooses the steps, and bounds the distance to the flow that is exact in time on this mesh.
        times: Further times that steps land on.
        source: f, in the space of u0. It is read at the start of each step, and may change between steps.
            Chosen steps cannot foresee a change: give `dt`, or name its moments in `times`.
        bcs: Dirichlet conditions, read once. Without any, the natural condition holds.
        energy: Ψ, with its coefficient read once. By default `TotalVariation()`.
        mass: "consistent" or "lumped".
        solver: `PrimalDual`, `InteriorPoint` or `PaperIteration`. None chooses.
        rtol: The tolerance of the whole run, relative to ‖u0 − mean‖.
        atol: The absolute tolerance, which is added to it.
    """

    def __init__(
        self,
        u0: fem.Function,
        t_end: float,
        *,
        dt: float | None = None,
        times: Iterable[float] = (),
        source: fem.Function | None = None,
        bcs: Sequence[fem.DirichletBC] = (),
        energy: TotalVariation | None = None,
        mass: str = "consistent",
        solver: Solver | None = None,
        rtol: float = 1e-2,
        atol: float = 0.0,
    ) -> None:
        check_field("u0", u0)
        comm = u0.function_space.mesh.comm
        with collectively(comm):
            stops = _stops(times, positive("t_end", t_end))
            dt = None if dt is None else positive("dt", dt)
            if dt is not None and dt < 1e-13 * stops[-1]:
                raise ValueError(f"dt = {dt} is too small to tell times near t_end = {t_end} apart")
            if source is not None:
                require_in_space("source", source, u0.function_space)
            if dt is None and isinstance(solver, Solver) and not solver._meets_tolerance:
                raise ValueError("residual_constants need a given dt: dt=None relies on the tolerance")
        require_agreement(comm, t_end=stops[-1], dt=dt, times=stops, source=source is not None)
        settings = checked_settings(u0.function_space, bcs, energy, mass, solver, rtol, atol)
        self._workspace = workspace = Workspace(u0, settings, stops[-1])
        self._source = source
        shared = settings.solver, settings.rtol, settings.atol
        self._evolution: FixedEvolution | AdaptiveEvolution
        if dt is None:
            self._evolution = AdaptiveEvolution(workspace.frame, workspace.v, AdaptiveSteps(stops), *shared)
        else:
            self._evolution = FixedEvolution(workspace.frame, workspace.v, FixedSteps(dt, stops), *shared)
        self._history: list[Step] = []
        self._functions = workspace.new_functions()
        self._publish()
        owned_values(self.u)[:] = owned_values(u0)  # the data to the last bit, not data − level + level
        workspace.frame.restore_boundary(owned_values(self.u))
        self.u.x.scatter_forward()
        self._published = _checksum(self.u)

    @property
    def u(self) -> fem.Function:
        """The solution at `t`. Each step overwrites it; copy it to keep or to change it."""
        return self._functions[0]

    @property
    def z(self) -> fem.Function:
        """The dual of the last step: a discontinuous function with |z| ≤ 1."""
        return self._functions[1]

    @property
    def t(self) -> float:
        """The present time."""
        return self._evolution.t

    @property
    def t_end(self) -> float:
        """The final time."""
        return self._evolution.rule.stops[-1]

    @property
    def history(self) -> list[Step]:
        """The steps so far."""
        return self._history

    @property
    def tolerance(self) -> float:
        """What `rtol` and `atol` ask of the error bound. A source raises it as time passes."""
        return self._evolution.tolerance

    def __iter__(self) -> Iterator[Step]:
        """Take the remaining steps, one by one."""
        while self.t < self.t_end:
            yield self._advance()

    def run(self) -> fem.Function:
        """Take all remaining steps, and return `u`."""
        for _ in self:
            pass
        return self.u

    def save(self, path: str | os.PathLike[str], *, notes: Mapping[str, Any] | None = None) -> None:
        """Write a checkpoint, atomically. `notes` are stored with it as JSON."""
        history = [astuple(step) for step in self._history]
        _checkpoint.save(path, self._parts(), history, notes)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Restore a checkpoint of a flow with this mesh and these settings, from any number of ranks."""
        history = _checkpoint.load(path, self._parts())
        self._history[:] = [Step(*row) for row in history]
        self._published = _checksum(self.u)

    def _parts(self) -> _checkpoint.Parts:
        return _checkpoint.Parts(self._workspace, self._evolution, self.u, self.z, self._source is not None)

    def _rewind(self, v: np.ndarray) -> None:
        """Go back to time zero, where the evolution's state was v."""
        self._evolution.start(v)
        self._history.clear()
        self._publish()

    def _publish(self) -> None:
        evolution = self._evolution
        self._workspace.publish(evolution.frame, evolution.v, evolution.dual, self._functions)
        self._published = _checksum(self.u)

    def _advance(self) -> Step:
        evolution = self._evolution
        with collectively(evolution.operator.comm):
            if _checksum(self.u) != self._published:
                raise ValueError("flow.u was changed between steps; work on a copy, or drive it by `source`")
            if self._source is not None:
                require_in_space("source", self._source, self._workspace.space)
        source = None if self._source is None else evolution.split(owned_values(self._source))
        start, attempt = self.t, evolution.attempt(source)
        outcome = attempt.outcome
        if outcome.failure is not None:
            raise ConvergenceError(
                f"{outcome.failure}, in the step from t = {start:.6g} to {attempt.t:.6g}; "
                "raise rtol, shorten the run, or give the solver more iterations",
                self._failed_result(attempt),
            )
        evolution.accept(attempt, source)
        self._publish()
        energy, gap = outcome.certificate.energy, outcome.certificate.gap
        bound = max(attempt.error_bound, self._history[-1].error_bound if self._history else 0.0)
        step = Step(evolution.steps, self.t, self.t - start, energy, gap, bound, outcome.iterations)
        self._history.append(step)
        return step

    def _failed_result(self, attempt: Attempt) -> Result:
        functions, certificate = self._workspace.new_functions(), attempt.outcome.certificate
        self._workspace.publish(attempt.frame, self._evolution.iterate.owned, self._evolution.dual, functions)
        numbers = certificate.energy, certificate.gap, attempt.error_bound, attempt.outcome.iterations
        return Result(functions[0], functions[1], *numbers, self.tolerance)


def _checksum(function: fem.Function) -> int:
    return int(owned_values(function).view(np.uint64).sum())
