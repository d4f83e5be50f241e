"""Steps that choose their own length, and their error bound."""

import math
from dataclasses import replace

import numpy as np

from .._discretisation.conditions import Boundary
from .._discretisation.frame import Frame
from .._runtime.parallel import reduced
from .._solvers.step import Outcome
from .._terms.certificate import Certificate, ratio
from .budget import Budget
from .pacing import Pacing
from .rules import AdaptiveSteps, next_stop
from .state import Attempt, Evolution, Source

_SOLVER_SHARE = 0.3  # of an adaptive step's allowance; the rest is for the time error
_PROJECTED = 1e-13  # of a jump of the Dirichlet values


class AdaptiveEvolution(Evolution[AdaptiveSteps]):
    """Bounds the distance to the flow that is exact in time, and chooses steps to keep it in the tolerance.

    A step turns the bound E into (E² + dt [ε(vᵏ, z) + ε(vᵏ⁺¹, z)])^½ + ‖res‖.
    """

    def start(self, frame: Frame, v: np.ndarray) -> None:
        super().start(frame, v)
        self.pacing = Pacing()

    def hold(self, boundary: Boundary) -> None:
        """The exact flow jumps to the nearest state with the new values. That brings no two states apart."""
        super().hold(boundary)
        field, (least, most) = self.iterate, self.operator.mass_range
        field.owned[:] = self.v
        self.frame.constrain(field)
        field.owned -= self.v
        # Richardson's iteration for M · jump = 0 at the free nodes.
        limit = _PROJECTED * self.operator.norm(field)
        for _ in range(2000):
            change = self.frame.inverse_mass * self.operator.apply_mass(field)
            square = reduced(self.operator.comm, np.einsum("i,i", change, self.operator.mass_v.owned))
            if (left := math.sqrt(square / least)) <= limit:
                break
            field.owned -= 2 / (least + most) * change
        field.owned += self.v
        self.frame.constrain(field)
        self.v[:], self.load = field.owned, self.operator.apply_mass(field).copy()
        self.accumulated += left

    def attempt(self, source: Source | None) -> Attempt:
        energy, distance = self._pair_present()[0], self.operator.norm(self.iterate)
        stops, pacing, is_calm = self.rule.stops, self.pacing, source is None or source.norm == 0
        pacing.begin_step(stops, self.t, self.steps, self.accumulated, is_calm and source is not None)
        horizon = (next_stop(stops, self.t) if pacing.has_switched else stops[-1]) - self.t
        if self.frame.admits_level and is_calm:
            if settled := self._settle(distance, source):
                return settled
            # ‖v‖ is convex in time and falls at Ψ/‖v‖, or at up to twice that with diffusion.
            if energy > 0 and not pacing.is_erratic:  # so extinction takes about this long, or longer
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
                    failure = "the time step has shrunk to round-off"
                    if attempt.budget.tolerance < self._unlimited(attempt.t, source).tolerance:
                        self._lift_limits(failure)
                    else:
                        outcome = replace(outcome, failure=failure)
            if used <= 1 or outcome.failure is not None:
                return attempt._replace(outcome=outcome)

    def _pair_present(self) -> list[float]:
        """Ψ(vᵏ) and ε(vᵏ, z). It leaves vᵏ in `iterate`."""
        self.iterate.owned[:] = self.v
        self.frame.constrain(self.iterate)
        return reduced(self.operator.comm, self.operator.pair(self.iterate, self.dual)).tolist()

    def _try(self, t: float, horizon: float, source: Source | None) -> tuple[Attempt, float]:
        """One step, and the share of its allowance that it uses."""
        dt, bound, stop = t - self.t, self.accumulated, next_stop(self.rule.stops, self.t)

        def allowance(frame: Frame, budget: Budget) -> float:
            share_out = self.pacing.allowance
            whole = share_out(budget.spendable, budget.scale(frame), bound, self.steps, dt / horizon)
            if budget.near >= budget.spendable:
                return whole
            # The visible change is foreseen only up to the stop, and grows after it.
            part = dt / min(horizon, stop)
            return min(whole, share_out(budget.near, budget.visible, bound, self.steps, part))

        def growth(defects: float, residual: float) -> float:
            """Of E²."""
            return dt * defects + residual * (2 * math.sqrt(bound**2 + dt * defects) + residual)

        def excess(frame: Frame, budget: Budget, found: Certificate) -> float:
            allowed = _SOLVER_SHARE * allowance(frame, budget)
            return math.sqrt(ratio(growth(2 * found.defect, found.residual), allowed))

        attempt = self._solve(t, source, excess, ahead=stop - t)
        certificate = attempt.outcome.certificate
        # ε(vᵏ, z) needs a sweep of its own.
        new_v = self.iterate.owned.copy()
        old_defect = self._pair_present()[1]
        self.iterate.owned[:] = new_v
        grown = growth(old_defect + certificate.defect, certificate.residual)
        used = ratio(grown, allowance(attempt.frame, attempt.budget))
        return attempt._replace(accumulated=math.sqrt(bound**2 + grown)), used

    def _settle(self, distance: float, source: Source | None) -> Attempt | None:
        """Jump to the level if it is near. It is a steady state, so u never moves further from it."""
        t = next_stop(self.rule.stops, self.t)
        frame, budget = self._driven(t, source)
        if 2 * distance > 0.1 * self.pacing.room(budget, self.accumulated):
            return None
        self.iterate.local.fill(0.0)
        self.dual.array.fill(0.0)
        # On the way there, the interpolant is within `distance` of the level too.
        outcome = Outcome(Certificate(t - self.t, 0.0, 0.0, distance, is_level=True), 0)
        return Attempt(t, frame, budget, outcome, self.accumulated + 2 * distance)
