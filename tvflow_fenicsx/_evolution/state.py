"""The state of a flow on the solver's own vectors, and one implicit Euler step from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._discretisation.fields import Field
from .._discretisation.frame import Frame
from .._solvers import Solver
from .._solvers.step import Objective, Outcome
from .._terms.certificate import Certificate
from .._terms.quadratic import Quadratic
from .rules import AdaptiveSteps, FixedSteps


@dataclass(frozen=True)
class Source:
    """A source f, split into its mean, which only moves the level, and the load and norm of the rest."""

    load: np.ndarray
    mean: np.ndarray
    norm: float


@dataclass(frozen=True)
class Attempt:
    """A solved step to time t. Its v and z are in the evolution's `iterate` and `dual`.

    Attributes:
        frame: The problem at the end of the step; a source changes its level and its scale.
        accumulated: The part of the bound that later steps inherit.
    """

    t: float
    frame: Frame
    outcome: Outcome
    accumulated: float
    error_bound: float


class Evolution[Rule: (FixedSteps, AdaptiveSteps)](ABC):
    """The state of a flow. Only `accept` changes it, so a failed or interrupted step loses nothing.

    Attributes:
        v: The state at time t, as measured from the problem's level.
        load: The covector r that the next step starts from.
    """

    def __init__(self, frame: Frame, v: Field, rule: Rule, solver: Solver, rtol: float, atol: float) -> None:
        self.frame, self.operator = frame, frame.operator
        self.rule: Rule = rule
        self.solver, self._rtol, self._atol = solver, rtol, atol
        self.iterate, self.dual = v, self.operator.new_dual()
        frame.constrain(v)
        self.start(v.owned)

    def start(self, v: np.ndarray) -> None:
        """Begin at time zero, remembering nothing."""
        self._session = self.solver._start(self.frame)
        self.t, self.steps, self.accumulated = 0.0, 0, 0.0
        self.v, self.velocity, self.at_level = v.copy(), np.zeros_like(v), False
        self.iterate.owned[:] = v
        self.load = self.operator.apply_mass(self.iterate).copy()
        self.dual.array.fill(0.0)

    @property
    def tolerance(self) -> float:
        return self.frame.tolerance(self._rtol, self._atol)

    def split(self, source: np.ndarray) -> Source:
        """Prepare the owned values of a source for the next step."""
        field = self.iterate
        field.owned[:] = source
        whole = self.operator.norm(field)
        mean = self.frame.centre(field)
        rest = self.operator.norm(field)
        if rest <= 4 * math.ulp(1.0) * whole:
            return Source(np.zeros_like(source), mean, 0.0)
        return Source(self.operator.mass_v.owned.copy(), mean, rest)

    @abstractmethod
    def attempt(self, source: Source | None) -> Attempt:
        """Solve the next step."""

    def _next_load(self, dt: float, source: Source | None) -> np.ndarray:
        return self.operator.apply_mass(self.iterate).copy()

    def accept(self, attempt: Attempt, source: Source | None) -> None:
        dt, is_level = attempt.t - self.t, attempt.outcome.certificate.is_level
        self.load = self._next_load(dt, source)
        if not self.rule.is_sliver(dt):  # across a sliver, the difference is the solver's error alone
            np.subtract(self.iterate.owned, self.v, out=self.velocity)
            self.velocity /= dt
        self.v[:] = self.iterate.owned
        self.t, self.steps = attempt.t, self.steps + 1
        self.frame, self.accumulated = attempt.frame, attempt.accumulated
        self.at_level = is_level

    def _driven(self, dt: float, source: Source | None) -> tuple[Frame, float]:
        """The problem at the end of a step, and the part of its tolerance that round-off leaves."""
        frame = self.frame if source is None else self.frame.moved(dt * source.mean, dt * source.norm)
        return frame, frame.tolerance(self._rtol, self._atol) - frame.rounding

    def _loaded(self, dt: float, source: Source | None) -> np.ndarray:
        return self.load if source is None else self.load + dt * source.load

    def _solve(
        self, frame: Frame, dt: float, source: Source | None, excess: Callable[[Certificate], float]
    ) -> Outcome:
        lead = dt if self.solver._extrapolates and not self.at_level else 0.0
        np.multiply(self.velocity, lead, out=self.iterate.owned)
        self.iterate.owned += self.v
        if self.at_level and (source is None or source.norm == 0):
            self.dual.array.fill(0.0)
        step = Objective(frame, Quadratic(self._loaded(dt, source), dt), excess)
        return self._session.solve(step, self.iterate, self.dual, warm=self.steps > 0)
