"""Steps that choose their own length, and their error bound."""

import math
from dataclasses import replace

from .._runtime.parallel import reduced
from .._solvers.step import Outcome
from .._terms.certificate import Certificate, ratio
from .rules import AdaptiveSteps, next_stop
from .state import Attempt, Evolution, Source

_SOLVER_SHARE = 0.3  # of an adaptive step's allowance; the rest is for the time error


class AdaptiveEvolution(Evolution[AdaptiveSteps]):
    """Bounds the distance to the flow that is exact in time, and chooses steps to keep it in the tolerance.

    A step turns the bound E into (E² + dt [ε(vᵏ, z) + ε(vᵏ⁺¹, z)])^½ + ‖res‖.
    """

    def attempt(self, source: Source | None) -> Attempt:
        self.iterate.owned[:] = self.v
        energy = float(reduced(self.operator.comm, self.operator.pair(self.iterate, self.dual)[0]))
        distance = self.operator.norm(self.iterate)
        horizon = self.rule.stops[-1] - self.t
        if self.frame.admits_level and (source is None or source.norm == 0):
            if settled := self._settle(distance, source):
                return settled
            if energy > 0:  # ‖v‖ is convex in time and falls at Ψ/‖v‖, so extinction takes at least this long
                horizon = min(horizon, distance**2 / energy)
        if math.isinf(self.rule.proposal):
            self.rule.proposal = 0.1 * min(horizon, ratio(distance**2, energy) or horizon)
        iterations = 0
        while True:
            attempt, used = self._try(self.rule.next_time(self.t), horizon, source)
            iterations += attempt.outcome.iterations
            outcome = replace(attempt.outcome, iterations=iterations)
            if outcome.failure is None:
                self.rule.learn(attempt.t - self.t, used)
                if used > 1 and self.rule.proposal < 16 * math.ulp(self.t or 1e-280):
                    outcome = replace(outcome, failure="the time step has shrunk to round-off")
            if used <= 1 or outcome.failure is not None:
                return replace(attempt, outcome=outcome)

    def _try(self, t: float, horizon: float, source: Source | None) -> tuple[Attempt, float]:
        """One step, and the share of its allowance that it uses."""
        dt, bound = t - self.t, self.accumulated
        frame, tolerance = self._driven(dt, source)
        # A part of what is left of the squared tolerance: in step with time, and never so little as to stall.
        usual_steps = 0.5 * frame.scale / tolerance
        share = min(0.7 * dt / horizon + 0.5 / (self.steps + usual_steps + 1), 0.5)
        allowance = share * (tolerance - bound) * (tolerance + bound)

        def growth(defects: float, residual: float) -> float:
            """Of E²."""
            return dt * defects + residual * (2 * math.sqrt(bound**2 + dt * defects) + residual)

        def excess(found: Certificate) -> float:
            return math.sqrt(ratio(growth(2 * found.defect, found.residual), _SOLVER_SHARE * allowance))

        outcome = self._solve(frame, dt, source, excess)
        certificate = outcome.certificate
        # ε(vᵏ, z) = Ψ(vᵏ) − zᵀBvᵏ needs a sweep of its own.
        new_v = self.iterate.owned.copy()
        self.iterate.owned[:] = self.v
        old_defect = float(reduced(self.operator.comm, self.operator.pair(self.iterate, self.dual)[1]))
        self.iterate.owned[:] = new_v
        grown = growth(old_defect + certificate.defect, certificate.residual)
        accumulated = math.sqrt(bound**2 + grown)
        return Attempt(t, frame, outcome, accumulated, accumulated + frame.rounding), ratio(grown, allowance)

    def _settle(self, distance: float, source: Source | None) -> Attempt | None:
        """Jump to the level if it is near. It is a steady state, so u never moves further from it."""
        t = next_stop(self.rule.stops, self.t)
        frame, tolerance = self._driven(t - self.t, source)
        if 2 * distance > 0.1 * (tolerance - self.accumulated):
            return None
        self.iterate.local.fill(0.0)
        self.dual.array.fill(0.0)
        # On the way there, the interpolant is within `distance` of the level too.
        accumulated = self.accumulated + 2 * distance
        outcome = Outcome(Certificate(t - self.t, 0.0, 0.0, distance, is_level=True), 0)
        return Attempt(t, frame, outcome, accumulated, accumulated + frame.rounding)
