"""Steps of a given length, and their error bound."""

import math

import numpy as np

from .._terms.certificate import ratio
from .rules import FixedSteps
from .state import Attempt, Evolution, Source


class FixedEvolution(Evolution[FixedSteps]):
    """Bounds the distance to the exactly solved implicit Euler scheme.

    The covector r ← r − dt Bᵀz is carried on, so the next solve makes up what this one left undone, and
    the errors add in squares: ‖vᵏ − uᵏ‖ ≤ (Σ 2 dt · gap)^½ + ‖resᵏ‖.
    """

    def attempt(self, source: Source | None) -> Attempt:
        t = self.rule.next_time(self.t)
        dt = t - self.t
        frame, tolerance = self._driven(dt, source)
        # Equal shares of the square for all steps, however short, and room for the last residual.
        allowed = tolerance / (1 + math.sqrt(self.rule.most_steps)) * (1 - 1e-9)
        outcome = self._solve(frame, dt, source, lambda found: ratio(found.distance, allowed))
        certificate = outcome.certificate
        if self.solver._meets_tolerance:
            accumulated = math.hypot(self.accumulated, certificate.distance)
            bound = accumulated + certificate.residual
        else:
            accumulated = bound = self.accumulated + certificate.distance
        return Attempt(t, frame, outcome, accumulated, bound + frame.rounding)

    def _next_load(self, dt: float, source: Source | None) -> np.ndarray:
        if self.solver._meets_tolerance:
            return self._loaded(dt, source) - dt * self.operator.flux.owned
        return super()._next_load(dt, source)  # the paper's own scheme starts each step from v
