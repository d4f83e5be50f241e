"""The passes of a flow. Each runs it to its end, and the user's run then repeats the last one."""

from collections.abc import Callable
from dataclasses import replace

from .._evolution import Attempt, Given, Run
from .._evolution.read_once import ReadOnce
from .._runtime.notice import warn
from .._runtime.progress import report_trial_step
from .original import Original, Problem
from .passes import Goal, Plan, Trial, run_passes

type Finished = tuple[Run, Attempt]


class RefinedFlow:
    """Finds the mesh of a flow, and then keeps watch on the inputs. Every method is collective.

    Attributes:
        plan: What the passes or a checkpoint arrived at, or None before that.
    """

    def __init__(self, given: Given, goal: Goal, step: Callable[[Run], Attempt]) -> None:
        """`step` advances a run, or raises."""
        self._given, self._goal, self._step = replace(given, u0=given.u0.copy()), goal, step
        self._original = self._read()
        self.first_tolerance = self._original.frame.tolerance(given.settings.rtol, given.settings.atol)
        self.plan: Plan | None = None

    def _read(self) -> Original:
        given = self._given
        return Original(given.u0, given.source, given.settings, given.schedule.t_end)

    @property
    def tolerance(self) -> float:
        """That of the whole error."""
        return self._goal.tolerance(self._original) if self.plan is None else self.plan.tolerance

    @property
    def failure(self) -> str:
        """Why the tolerance is not met, or nothing."""
        return (self.plan and self.plan.failure) or ""

    def present_original(self) -> Original:
        """Until there is a plan, the inputs are free to change."""
        if self.plan is None and self._original.changes():
            self._original = self._read()
        return self._original

    def find_run(self) -> tuple[Run, Finished | None]:
        """A run at time zero on the mesh that the passes find; and their best, if it falls short."""
        steps = "chosen" if self._given.schedule.dt is None else "given"
        plan, best = run_passes(self.present_original(), self._goal, self._pass, steps)
        run, self.plan = self.run_on(plan), plan
        return run, None if plan.failure is None else best

    def run_on(self, plan: Plan) -> Run:
        return self._run(self._original.on(plan.mesh, plan.tightness))

    def _run(self, problem: Problem) -> Run:
        given = Given(problem.data, self._given.schedule, problem.source, problem.settings, ReadOnce({}))
        return Run(given, mesh_error=True)

    def _pass(self, problem: Problem, number: int) -> Trial[Finished]:
        run = self._run(problem)
        while run.evolution.t < self._given.schedule.t_end:
            attempt = self._step(run)
            report_trial_step(number, attempt.t, run.total_bound)
        assert run.whole_error is not None
        # What writing the Dirichlet values changes depends on the mesh, so only the source's part counts.
        push = attempt.frame.scale - run.workspace.frame.scale
        scale = min(self._original.frame.scale + push, attempt.budget.scale(attempt.frame)) if push else 0.0
        return Trial((run, attempt), run.whole_error.estimate(), scale)

    def _changes(self) -> str:
        return " and the ".join(
            self._original.changes() + self._given.read_once.changes(self._original.domain.comm)
        )

    def require_no_change(self) -> None:
        if changes := self._changes():
            raise ValueError(_changed(changes))

    def look_back(self) -> None:
        """After the last chosen step, which may have crossed the whole run before any input could change."""
        if changes := self._changes():
            warn(_changed(changes))

    def shortfall(self, run: Run) -> str:
        """Says so, once, if the run has passed the tolerance that its last pass met."""
        assert self.plan is not None
        if self.failure or run.total_bound <= self.tolerance:
            return ""
        failure = (
            f"the total bound has reached {run.total_bound:.3g} at t = {run.evolution.t:.6g}, above the "
            f"tolerance {self.tolerance:.3g} that the last pass met; the flow can go on with that true bound"
        )
        self.plan = replace(self.plan, failure=failure)
        return failure


def _changed(names: str) -> str:
    return (
        f"the {names} changed, but refine has fitted the mesh to inputs that stay as they are; "
        "use mesh_error=True without refine, or start a new flow from a copy of u"
    )
