"""Steps of a given length, and their error bound."""

import math

import numpy as np

from .._discretisation.frame import Frame
from .._terms.certificate import Certificate, ratio
from .._terms.statistics import ordinary_range
from .budget import ORDINARY_PATH_FACTOR, Budget
from .rules import FixedSteps
from .state import Attempt, Evolution, Excess, Source


class FixedEvolution(Evolution[FixedSteps]):
    """Bounds the distance to the exactly solved implicit Euler scheme.

    The covector r ← r − dt Bᵀz is carried on, so the next solve makes up what this one left undone, and
    the errors add in squares: ‖vᵏ − uᵏ‖ ≤ (Σ 2 dt · gap)^½ + ‖resᵏ‖.
    """

    def start(self, frame: Frame, v: np.ndarray) -> None:
        super().start(frame, v)
        if frame.written < frame.scale and math.isinf(ordinary_range(self.operator.comm, v)[1]):
            self.budget = self.budget._replace(factor=ORDINARY_PATH_FACTOR)

    def attempt(self, source: Source | None) -> Attempt:
        attempt = self._solve(self.rule.next_time(self.t), source, self._excess())
        found = attempt.outcome.certificate
        if not self.solver._meets_tolerance:
            return attempt._replace(accumulated=self.accumulated + found.distance)
        accumulated = math.hypot(self.accumulated, found.distance)
        return attempt._replace(accumulated=accumulated, passing=found.residual)

    def _excess(self) -> Excess:
        """Shares of the square for all steps, however short, and room for the last residual.

        They are equal for the scale of the data. The visible change starts from nothing, so its first shares
        are larger.
        """
        count = self.rule.most_steps
        equal = 1 / (1 + math.sqrt(count))
        falling = 1 / (1 + math.sqrt(self.steps + 1)) / math.sqrt(1 + math.log(count))

        def excess(_frame: Frame, budget: Budget, found: Certificate) -> float:
            near = budget.atol * equal + (budget.near - budget.atol) * falling
            return ratio(found.distance, min(budget.spendable * equal, near) * (1 - 1e-9))

        return excess

    def next_load(self, dt: float, source: Source | None) -> np.ndarray:
        if self.solver._meets_tolerance:
            return self._loaded(dt, source) - dt * self.operator.flux.owned
        return super().next_load(dt, source)  # the paper's own scheme starts each step from v
