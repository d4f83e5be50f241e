"""The state of a flow on the solver's own vectors, and one implicit Euler step from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._discretisation.conditions import Boundary
from .._discretisation.fields import Field
from .._discretisation.frame import Frame
from .._runtime.notice import warn
from .._solvers import Solver
from .._solvers.step import Objective, Outcome
from .._terms.certificate import Certificate
from .._terms.quadratic import Quadratic
from .budget import Budget
from .rules import AdaptiveSteps, FixedSteps

type Excess = Callable[[Frame, Budget, Certificate], float]
"""How many times further from a step's minimiser a certificate is than the budget lets it be."""


@dataclass(frozen=True)
class Source:
    """A source f, split into its mean, which only moves the level, and the load and norm of the rest."""

    load: np.ndarray
    mean: np.ndarray
    norm: float


class Attempt(NamedTuple):
    """A solved step to time t. Its v and z are in the evolution's `iterate` and `dual`.

    Attributes:
        frame: The problem at the end of the step; a source changes its level and its scale.
        accumulated: The part of the bound that later steps inherit.
        passing: The part that they do not.
    """

    t: float
    frame: Frame
    budget: Budget
    outcome: Outcome
    accumulated: float = 0.0
    passing: float = 0.0

    @property
    def error_bound(self) -> float:
        return self.accumulated + self.passing + self.budget.rounding


class Evolution[Rule: (FixedSteps, AdaptiveSteps)](ABC):
    """The state of a flow. An attempt leaves it alone, so a failed or interrupted step loses nothing.

    Attributes:
        v: The state at time t, as measured from the problem's level.
        load: The covector r that the next step starts from.
        bound: The largest error bound so far.
    """

    def __init__(self, frame: Frame, v: Field, rule: Rule, solver: Solver, rtol: float, atol: float) -> None:
        self.operator = frame.operator
        self.rule: Rule = rule
        self.solver, self._rtol, self._atol = solver, rtol, atol
        self.iterate, self.dual = v, self.operator.new_dual()
        frame.constrain(v)
        self.start(frame, v.owned)

    def start(self, frame: Frame, v: np.ndarray) -> None:
        """Begin at time zero, remembering nothing."""
        self.frame, self._session = frame, self.solver._start(frame)
        self.budget = Budget.first(frame, self._rtol, self._atol)
        self._budgeted: Frame | None = None
        if not self.solver._meets_tolerance:
            self.budget = self.budget.unlimited()
        self.t, self.steps, self.accumulated, self.bound = 0.0, 0, 0.0, 0.0
        self.v, self.velocity, self.at_level = v.copy(), np.zeros_like(v), False
        self.iterate.owned[:] = v
        self.load = self.operator.apply_mass(self.iterate).copy()
        self.dual.array.fill(0.0)

    @property
    def tolerance(self) -> float:
        return self.budget.tolerance if self.steps else self.budget.whole

    def split(self, source: np.ndarray) -> Source:
        """Prepare the owned values of a source for the next step."""
        field = self.iterate
        field.owned[:] = source
        whole = self.operator.norm(field)
        mean = self.frame.centre(field)
        mean = mean + self.frame.centre(field)  # so that a uniform source has its own value as its mean
        rest = self.operator.norm(field)
        if rest <= 4 * math.ulp(1.0) * whole:
            return Source(np.zeros_like(source), mean, 0.0)
        return Source(self.operator.mass_v.owned.copy(), mean, rest)

    def hold(self, boundary: Boundary) -> None:
        """Go on with other Dirichlet values. They add the norm of their change to the scale."""
        old, operator = self.frame, self.operator
        self.iterate.owned[:] = self.v
        if old.boundary.held.size:  # weak values stand apart from v, and only their change counts
            beside = old.boundary.beside
            self.iterate.owned[beside] = old.boundary.held - old.level[beside % len(old.level), 0]
        frame = old.with_boundary(boundary, self.iterate.owned)
        frame.scale = old.scale + frame.written
        shift = old.level - frame.level
        operator.by_component(self.v)[:] += shift
        operator.by_component(self.load)[:] += shift * operator.by_component(operator.lumped)
        self.frame, self.budget, self.at_level = frame, self.budget.jolted(frame.written), False

    @abstractmethod
    def attempt(self, source: Source | None) -> Attempt:
        """Solve the next step."""

    def next_load(self, dt: float, source: Source | None) -> np.ndarray:
        """The load after the attempt. Ask before anything else uses the operator's work vectors."""
        return self.operator.apply_mass(self.iterate).copy()

    def accept(self, attempt: Attempt, load: np.ndarray) -> None:
        """Take the step. It cannot fail, and does not communicate."""
        dt, is_level = attempt.t - self.t, attempt.outcome.certificate.is_level
        self.load = load
        if not self.rule.is_sliver(dt):  # across a sliver, the difference is the solver's error alone
            np.subtract(self.iterate.owned, self.v, out=self.velocity)
            self.velocity /= dt
        self.v[:] = self.iterate.owned
        self.t, self.steps = attempt.t, self.steps + 1
        self.frame = self._budgeted = attempt.frame
        self.budget = attempt.budget
        self.accumulated, self.bound = attempt.accumulated, max(self.bound, attempt.error_bound)
        self.at_level = is_level

    def _driven(self, t: float, source: Source | None, size: float = 0.0) -> tuple[Frame, Budget]:
        """The problem and the budget at the end of a step, if the solution then has this size."""
        if source is None:
            if self.frame is self._budgeted and self.budget.is_complete(self.frame):
                return self.frame, self.budget
            return self.frame, self.budget.until(self.frame, t, size, 0.0)
        dt, drift = t - self.t, float(np.linalg.norm(source.mean))
        frame = self.frame.moved(dt * source.mean, dt * source.norm)
        budget = self.budget.driven(dt * source.norm, dt * drift)
        return frame, budget.until(frame, t, size, drift * (self.rule.stops[-1] - t))

    def _loaded(self, dt: float, source: Source | None) -> np.ndarray:
        return self.load if source is None else self.load + dt * source.load

    def _solve(self, t: float, source: Source | None, excess: Excess, ahead: float = 0.0) -> Attempt:
        """The step to t, with no bound yet. `ahead` is the time beyond it that the budget may count on."""
        dt = t - self.t
        self._extrapolate(dt, source)
        term, push = Quadratic(self._loaded(dt, source), dt), 0.0 if source is None else dt * source.norm
        # The budget needs the size of the solution. Guess one, and solve on if the true one asks for more.
        known = self.budget.size
        guess, iterations = known + push if push > 4 * known else known, 0
        while True:
            frame, budget = self._driven(t, source, guess)
            scale = budget.scale(frame)
            judge = partial(_judge, excess, frame, budget, scale, ahead)
            warm = self.steps > 0 or iterations > 0
            outcome = self._session.solve(Objective(frame, term, judge), self.iterate, self.dual, warm)
            found, iterations = outcome.certificate, iterations + outcome.iterations
            size = self.operator.norm(self.iterate) if self.budget.misses_growth(frame) else guess
            if size != guess:
                budget = self._driven(t, source, size)[1]
            budget = budget.after(found, scale, ahead)
            if (failure := outcome.failure) or guess <= max(known, size) or excess(frame, budget, found) <= 1:
                break
            guess = 0.9 * size
        if failure and budget.is_limited and excess(frame, self._unlimited(t, source), found) <= 1:
            budget = self._unlimited(t, source)
            self._lift_limits(failure)
            failure = None
        return Attempt(t, frame, budget, Outcome(found, iterations, failure))

    def _extrapolate(self, dt: float, source: Source | None) -> None:
        lead = dt if self.solver._extrapolates and not self.at_level else 0.0
        np.multiply(self.velocity, lead, out=self.iterate.owned)
        self.iterate.owned += self.v
        self.frame.constrain(self.iterate)
        if self.at_level and (source is None or source.norm == 0):
            self.dual.array.fill(0.0)

    def _unlimited(self, t: float, source: Source | None) -> Budget:
        return self._driven(t, source, math.inf)[1].unlimited()

    def _lift_limits(self, failure: str) -> None:
        """A step that misses only the limits on the scale does not fail."""
        warn(
            f"{failure}, in the step from t = {self.t:.6g}. From here on the tolerance is small beside the "
            "data and the integral of the source, but not beside the change that the flow makes; look for "
            "outliers in the data, or give the solver more iterations"
        )
        self.budget = self.budget.unlimited()


def _judge(
    excess: Excess, frame: Frame, budget: Budget, scale: float, ahead: float, found: Certificate
) -> float:
    """The step's own change counts while there has been little before it."""
    return excess(frame, budget if budget.visible >= scale else budget.after(found, scale, ahead), found)
