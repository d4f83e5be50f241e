"""Total variation flow."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import astuple, dataclass, replace
from typing import Any

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from . import _checkpoint
from ._dirichlet import Dirichlet
from ._discretisation.validation import check_field
from ._energy import TotalVariation
from ._errors import ConvergenceError
from ._evolution import Attempt, Given, Run
from ._evolution.inputs import require_source
from ._evolution.read_once import ReadOnce
from ._evolution.rules import checked_schedule
from ._minimize import Result
from ._refine import Refine, checked_goal
from ._refinement.refined_flow import RefinedFlow
from ._runtime.parallel import collectively, require_agreement
from ._runtime.progress import Progress
from ._runtime.turns import in_turn
from ._setup.lifting import lifted
from ._setup.settings import checked_settings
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
        total_bound: A bound on the L² distance at t to the solution of the continuous problem. It is
            infinite without `mesh_error` or `refine`.
    """

    index: int
    t: float
    dt: float
    energy: float
    gap: float
    error_bound: float
    iterations: int
    total_bound: float = math.inf


class Flow:
    """The flow u_t = div(∇u/|∇u|) + f. Iterating over it takes the steps. Every call is collective.

    The source and the Dirichlet values are read at the start of each step. Chosen steps cannot foresee a
    change of them: give `dt`, or name its moments in `times`. A change of any other input warns.

    Args:
        u0: The initial data, scalar or vector: P1, Q1, Crouzeix–Raviart, or discontinuous of degree 0 or 1.
        t_end: The final time.
        dt: The time step. The bound is then on the distance to the exactly solved implicit Euler scheme.
            None chooses the steps, and bounds the distance to the flow that is exact in time on this mesh.
        times: Further times that steps land on.
        source: f, in the space of u0.
        bcs: Dirichlet conditions. Without any, the natural condition holds.
        energy: Ψ, with its coefficient and diffusion read once. By default `TotalVariation()`.
        mass: "consistent" or "lumped".
        solver: `PrimalDual`, `InteriorPoint` or `PaperIteration`. None chooses.
        rtol: The tolerance of the whole run, relative to ‖u0 − mean‖.
        atol: The absolute tolerance, which is added to it.
        mesh_error: Whether to compute each step's `total_bound`, and the `indicators`.
        refine: Meet a tolerance on `total_bound`, on a refined copy of the mesh. The passes that find that
            mesh run, collectively, when `u`, `z`, `indicators`, a step or a checkpoint is first asked for.
            After them no input may change.
    """

    @in_turn
    def __init__(
        self,
        u0: fem.Function,
        t_end: float,
        *,
        dt: float | None = None,
        times: Iterable[float] = (),
        source: fem.Function | None = None,
        bcs: Sequence[fem.DirichletBC | Dirichlet] = (),
        energy: TotalVariation | None = None,
        mass: str = "consistent",
        solver: Solver | None = None,
        rtol: float = 1e-2,
        atol: float = 0.0,
        mesh_error: bool = False,
        refine: Refine | None = None,
    ) -> None:
        check_field("u0", u0)
        data = lifted(u0)
        self._space = data.function_space
        self._comm = comm = self._space.mesh.comm
        with collectively(comm):
            self._schedule = schedule = checked_schedule(t_end, dt, times)
            if source is not None:
                require_source(source, data.function_space)
            if dt is None and isinstance(solver, Solver) and not solver._meets_tolerance:
                raise ValueError("residual_constants need a given dt: dt=None relies on the tolerance")
        require_agreement(
            comm, t_end=schedule.t_end, dt=schedule.dt, times=schedule.stops, source=source is not None
        )
        require_agreement(comm, **{"whether times holds t_end": schedule.names_end})
        goal = checked_goal(comm, refine, mesh_error)
        settings = checked_settings(data.function_space, bcs, energy, mass, solver, rtol, atol)
        self._asked = {
            "rtol": settings.rtol,
            "atol": settings.atol,
            "refine": goal and [goal.rtol, goal.atol],
        }
        self._history: list[Step] = []
        of_solver = {name: getattr(solver, name, None) for name in ("petsc_options", "initial_dual")}
        given = Given(
            data, schedule, source, settings, ReadOnce({"list bcs": bcs, "list times": times} | of_solver)
        )
        self._refined = None if goal is None else RefinedFlow(given, goal, checked_step)
        self._made_run = Run(given, bool(mesh_error)) if goal is None else None

    @property
    def _run(self) -> Run:
        return self._made_run or self._refined_run()

    @in_turn
    def _refined_run(self) -> Run:
        assert self._refined is not None
        self._made_run, best = self._refined.find_run()
        if best is not None:
            raise ConvergenceError(self._refined.failure, _result(*best))
        return self._made_run

    @property
    def u(self) -> fem.Function:
        """The solution at `t`. Each step overwrites it; copy it to keep or to change it."""
        return self._run.u

    @property
    def z(self) -> fem.Function:
        """The dual of the last step: a discontinuous function with |z| ≤ 1."""
        return self._run.z

    @property
    def indicators(self) -> fem.Function | None:
        """Each cell's share of `total_bound` so far, as a new DG0 function that sums to one; or None."""
        whole_error = self._run.whole_error
        return whole_error and whole_error.estimate().indicators

    @property
    def t(self) -> float:
        """The present time."""
        return 0.0 if self._made_run is None else self._made_run.evolution.t

    @property
    def t_end(self) -> float:
        """The final time."""
        return self._schedule.t_end

    @property
    def history(self) -> list[Step]:
        """The steps so far."""
        return self._history

    @property
    def tolerance(self) -> float:
        """What `rtol` and `atol` ask of the error bound.

        The first step lowers it if the flow changes the data little. From then on it can only grow.
        """
        if self._made_run is None and self._refined is not None:
            return self._refined.first_tolerance
        return self._run.evolution.tolerance

    @property
    def total_tolerance(self) -> float:
        """What `refine` asks of `total_bound`, or infinity. With a source, the passes may raise it."""
        return math.inf if self._refined is None else self._refined.tolerance

    def __iter__(self) -> Iterator[Step]:
        """Take the remaining steps, one by one."""
        has_stepped = False
        while self.t < self.t_end:
            yield self._advance()
            has_stepped = True
        if has_stepped:
            self._look_back()

    @in_turn
    def _look_back(self) -> None:
        if self._schedule.dt is None and self._refined is not None:
            self._refined.look_back()
        else:
            self._run.inputs.look_back(self._schedule.names_end)

    def run(self, progress: bool = False) -> fem.Function:
        """Take all remaining steps, and return `u`. With `progress`, rank 0 shows how far they have come."""
        with Progress(self.t_end, shown=self._comm.rank == 0) if progress else nullcontext() as show:
            for step in self:
                if show is not None:
                    show(step)
        return self.u

    @in_turn
    def save(self, path: str | os.PathLike[str], *, notes: Mapping[str, Any] | None = None) -> None:
        """Write a checkpoint, atomically. `notes` are stored with it as JSON."""
        run, history = self._run, [astuple(step) for step in self._history]
        plan = None if self._refined is None else self._refined.plan
        _checkpoint.save(path, run, self._asked, plan, history, notes)

    @in_turn
    def load(self, path: str | os.PathLike[str]) -> None:
        """Restore a checkpoint of a flow with this mesh and these settings, from any number of ranks.

        With `refine`, it brings its own refined mesh, and `u` is a new function on that.
        """
        if self._refined is None:
            history = _checkpoint.load(path, self._run, self._asked)
        else:
            plan = _checkpoint.load_plan(path, self._refined.present_original(), self._asked)
            run = self._refined.run_on(plan)
            history = _checkpoint.load(path, run, self._asked)
            self._made_run, self._refined.plan = run, plan
        self._history[:] = [Step(*row) for row in history]

    @in_turn
    def _advance(self) -> Step:
        run, refined, start = self._run, self._refined, self.t
        if refined is not None:
            refined.require_no_change()
        attempt = checked_step(run)
        found, evolution = attempt.outcome.certificate, run.evolution
        numbers = found.energy, found.gap, evolution.bound, attempt.outcome.iterations, run.total_bound
        self._history.append(Step(evolution.steps, self.t, self.t - start, *numbers))
        if refined is not None and (failure := refined.shortfall(run)):
            raise ConvergenceError(failure, _result(run, attempt))
        return self._history[-1]


def checked_step(run: Run, reads_inputs: bool = True) -> Attempt:
    """Take a step, or raise with the best that the solver found."""
    attempt = run.advance(reads_inputs)
    if attempt.outcome.failure is not None:
        raise ConvergenceError(
            f"{attempt.outcome.failure}, in the step from t = {run.evolution.t:.6g} to {attempt.t:.6g}; "
            "raise rtol, shorten the run, or give the solver more iterations",
            _result(run, attempt),
        )
    return attempt


def _result(run: Run, attempt: Attempt) -> Result:
    """Of the run's last attempt."""
    found, (u, z) = attempt.outcome.certificate, run.functions_of(attempt)
    numbers = found.energy, found.gap, attempt.error_bound, attempt.outcome.iterations
    result = Result(u, z, *numbers, attempt.budget.tolerance)
    if attempt.outcome.failure is not None or run.whole_error is None:
        return result
    return replace(result, total_bound=run.total_bound, indicators=run.whole_error.estimate().indicators)
