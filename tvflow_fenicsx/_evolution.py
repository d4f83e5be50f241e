"""Implicit Euler steps on the solver's own vectors, and the error bounds that they accumulate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ._discretisation.fields import Field
from ._discretisation.problem import Problem
from ._parallel import reduced
from ._solvers import Solver
from ._solvers.step import Certificate, Outcome, StepProblem, ratio
from ._stepping import AdaptiveSteps, FixedSteps, next_stop

_SOLVER_SHARE = 0.3  # of an adaptive step's allowance; the rest is for the time error


@dataclass(frozen=True)
class Source:
    """A source f, split into its mean, which only moves the level, and the load M(f − mean)."""

    load: np.ndarray
    mean: np.ndarray
    norm: float
    is_uniform: bool


@dataclass(frozen=True)
class Attempt:
    """A solved step to time t. Its v and z are in the evolution's `iterate` and `dual`.

    Attributes:
        problem: The problem at the end of the step; a source changes its level and its scale.
        accumulated: The part of the bound that later steps inherit.
    """

    t: float
    problem: Problem
    outcome: Outcome
    accumulated: float
    error_bound: float


class Evolution[Rule](ABC):
    """The state of a flow. Only `accept` changes it, so a failed or interrupted step loses nothing.

    Attributes:
        v: The state at time t, as measured from the problem's level.
        load: The covector r that the next step starts from.
    """

    def __init__(
        self, problem: Problem, v: Field, rule: Rule, solver: Solver, rtol: float, atol: float
    ) -> None:
        self.problem, self.operator, self.rule = problem, problem.operator, rule
        self.solver, self._rtol, self._atol = solver, rtol, atol
        self.iterate, self.dual = v, self.operator.new_dual()
        problem.constrain(v)
        self.start(v.owned)

    def start(self, v: np.ndarray) -> None:
        """Begin at time zero, remembering nothing."""
        self._session = self.solver._start(self.problem)
        self.t, self.steps, self.accumulated = 0.0, 0, 0.0
        self.v, self.velocity, self.at_level = v.copy(), np.zeros_like(v), False
        self.iterate.owned[:] = v
        self.load = self.operator.apply_mass(self.iterate).copy()
        self.dual.vec.zeroEntries()

    @property
    def tolerance(self) -> float:
        return self.problem.tolerance(self._rtol, self._atol)

    def split(self, source: np.ndarray) -> Source:
        """Prepare the owned values of a source for the next step."""
        field = self.iterate
        field.owned[:] = source
        norm = self.operator.norm(field)
        mean = self.problem.centre(field)
        is_uniform = self.operator.norm(field) <= 4 * np.finfo(float).eps * norm
        load = np.zeros_like(source) if is_uniform else self.operator.mass_v.owned.copy()
        return Source(load, mean, norm, is_uniform)

    @abstractmethod
    def attempt(self, source: Source | None) -> Attempt:
        """Solve the next step."""

    def _next_load(self, dt: float, source: Source | None) -> np.ndarray:
        return self.operator.apply_mass(self.iterate).copy()

    def accept(self, attempt: Attempt, source: Source | None) -> None:
        dt, is_level = attempt.t - self.t, attempt.outcome.certificate.is_level
        self.load = self._next_load(dt, source)
        np.subtract(self.iterate.owned, self.v, out=self.velocity)
        self.velocity /= dt
        self.v[:] = self.iterate.owned
        self.t, self.steps = attempt.t, self.steps + 1
        self.problem, self.accumulated = attempt.problem, attempt.accumulated
        self.at_level = is_level

    def _driven(self, dt: float, source: Source | None) -> tuple[Problem, float]:
        """The problem at the end of a step, and the part of its tolerance that round-off leaves."""
        problem = self.problem if source is None else self.problem.moved(dt * source.mean, dt * source.norm)
        return problem, problem.tolerance(self._rtol, self._atol) - problem.rounding

    def _loaded(self, dt: float, source: Source | None) -> np.ndarray:
        return self.load if source is None else self.load + dt * source.load

    def _solve(
        self, problem: Problem, dt: float, source: Source | None, excess: Callable[[Certificate], float]
    ) -> Outcome:
        lead = dt if self.solver._extrapolates and not self.at_level else 0.0
        np.multiply(self.velocity, lead, out=self.iterate.owned)
        self.iterate.owned += self.v
        if self.at_level and (source is None or source.is_uniform):
            self.dual.vec.zeroEntries()
        step = StepProblem(problem, self._loaded(dt, source), dt, excess)
        return self._session.solve(step, self.iterate, self.dual, warm=self.steps > 0)


class FixedEvolution(Evolution[FixedSteps]):
    """Bounds the distance to the exactly solved implicit Euler scheme.

    The covector r ← r − dt Bᵀz is carried on, so the next solve makes up what this one left undone, and
    the errors add in squares: ‖vᵏ − uᵏ‖ ≤ (Σ 2 dt · gap)^½ + ‖resᵏ‖.
    """

    def attempt(self, source: Source | None) -> Attempt:
        t, t_end = self.rule.next_time(self.t), self.rule.stops[-1]
        dt = t - self.t
        problem, tolerance = self._driven(dt, source)
        # Leave room for the last residual, and share the rest of the square evenly over time.
        allowed = tolerance / (1 + math.sqrt(min(self.rule.dt / t_end, 1.0))) * math.sqrt(dt / t_end)
        outcome = self._solve(problem, dt, source, lambda found: ratio(found.distance, allowed * (1 - 1e-6)))
        certificate = outcome.certificate
        if self.solver._meets_tolerance:
            accumulated = math.hypot(self.accumulated, certificate.distance)
            bound = accumulated + certificate.residual
        else:
            accumulated = bound = self.accumulated + certificate.distance
        return Attempt(t, problem, outcome, accumulated, bound + problem.rounding)

    def _next_load(self, dt: float, source: Source | None) -> np.ndarray:
        if self.solver._meets_tolerance:
            return self._loaded(dt, source) - dt * self.operator.flux.owned
        return super()._next_load(dt, source)  # the paper's own scheme starts each step from v


class AdaptiveEvolution(Evolution[AdaptiveSteps]):
    """Bounds the distance to the flow that is exact in time, and chooses steps to keep it in the tolerance.

    A step turns the bound E into (E² + dt [ε(vᵏ, z) + ε(vᵏ⁺¹, z)])^½ + ‖res‖.
    """

    def attempt(self, source: Source | None) -> Attempt:
        self.iterate.owned[:] = self.v
        energy = float(reduced(self.operator.comm, self.operator.pair(self.iterate, self.dual)[0]))
        distance = self.operator.norm(self.iterate)
        horizon = self.rule.stops[-1] - self.t
        if self.problem.admits_level and (source is None or source.is_uniform):
            if settled := self._settle(distance, source):
                return settled
            if energy > 0:  # ‖v‖ is convex in time and falls at Ψ/‖v‖, so extinction takes at least this long
                horizon = min(horizon, distance**2 / energy)
        if math.isinf(self.rule.proposal):
            self.rule.proposal = 0.1 * horizon
        iterations = 0
        while True:
            attempt, used = self._try(self.rule.next_time(self.t), horizon, source)
            iterations += attempt.outcome.iterations
            outcome = replace(attempt.outcome, iterations=iterations)
            if outcome.failure is None:
                self.rule.learn(attempt.t - self.t, used)
                if used > 1 and self.rule.proposal < 16 * math.ulp(self.t or self.rule.stops[-1] * 1e-100):
                    outcome = replace(outcome, failure="the time step has shrunk to round-off")
            if used <= 1 or outcome.failure is not None:
                return replace(attempt, outcome=outcome)

    def _try(self, t: float, horizon: float, source: Source | None) -> tuple[Attempt, float]:
        """One step, and the share of its allowance that it uses."""
        dt, bound = t - self.t, self.accumulated
        problem, tolerance = self._driven(dt, source)
        # A part of what is left of the squared tolerance: in step with time, and never so little as to stall.
        usual_steps = 0.5 * problem.scale / tolerance
        share = min(0.7 * dt / horizon + 0.5 / (self.steps + usual_steps + 1), 0.5)
        allowance = share * (tolerance - bound) * (tolerance + bound)

        def growth(defects: float, residual: float) -> float:
            """Of E²."""
            return dt * defects + residual * (2 * math.sqrt(bound**2 + dt * defects) + residual)

        def excess(found: Certificate) -> float:
            return math.sqrt(ratio(growth(2 * found.defect, found.residual), _SOLVER_SHARE * allowance))

        outcome = self._solve(problem, dt, source, excess)
        certificate = outcome.certificate
        # ε(vᵏ, z) = Ψ(vᵏ) − zᵀBvᵏ needs a sweep of its own.
        new_v = self.iterate.owned.copy()
        self.iterate.owned[:] = self.v
        old_defect = float(reduced(self.operator.comm, self.operator.pair(self.iterate, self.dual)[1]))
        self.iterate.owned[:] = new_v
        grown = growth(old_defect + certificate.defect, certificate.residual)
        accumulated = math.sqrt(bound**2 + grown)
        return Attempt(t, problem, outcome, accumulated, accumulated + problem.rounding), ratio(
            grown, allowance
        )

    def _settle(self, distance: float, source: Source | None) -> Attempt | None:
        """Jump to the level if it is near. It is a steady state, so u never moves further from it."""
        t = next_stop(self.rule.stops, self.t)
        problem, tolerance = self._driven(t - self.t, source)
        if 2 * distance > 0.1 * (tolerance - self.accumulated):
            return None
        self.iterate.local.fill(0.0)
        self.dual.vec.zeroEntries()
        # On the way there, the interpolant is within `distance` of the level too.
        accumulated = self.accumulated + 2 * distance
        outcome = Outcome(Certificate(t - self.t, 0.0, 0.0, distance, is_level=True), 0)
        return Attempt(t, problem, outcome, accumulated, accumulated + problem.rounding)
