"""Rules that choose the length of the next time step."""

import math
from bisect import bisect_right
from dataclasses import dataclass

_ROUND_OFF = 1e-9  # of a step: what is left of an interval by round-off, and joins the step before it


def next_stop(stops: tuple[float, ...], t: float) -> float:
    """The first time after t that a step must land on."""
    return stops[bisect_right(stops, t)]


@dataclass(frozen=True)
class FixedSteps:
    """Steps end at the multiples of dt, and at the stops, of which the last is the end of the flow."""

    dt: float
    stops: tuple[float, ...]

    def is_sliver(self, dt: float) -> bool:
        """Whether a stop has cut a step far shorter than usual."""
        return dt < 0.01 * min(self.dt, self.stops[-1])

    @property
    def most_steps(self) -> int:
        return math.ceil(self.stops[-1] / self.dt) + len(self.stops) - 1

    def next_time(self, t: float) -> float:
        """The time at which the step from t ends."""
        slack = _ROUND_OFF + 4 * math.ulp(t) / self.dt
        regular = (math.floor(t / self.dt + slack) + 1) * self.dt
        stop = next_stop(self.stops, t)
        return stop if regular > stop - slack * self.dt else regular


@dataclass
class AdaptiveSteps:
    """Proposes a length from the share of its allowance that the last attempt used."""

    stops: tuple[float, ...]
    proposal: float = math.inf

    def next_time(self, t: float) -> float:
        """The time at which the step from t ends. Two even steps reach a stop, not a long and a short one."""
        stop = next_stop(self.stops, t)
        if stop - t <= self.proposal * (1 + _ROUND_OFF):
            return stop
        return t + min(self.proposal, (stop - t) / 2)

    def is_sliver(self, dt: float) -> bool:
        """Whether a stop has cut a step far shorter than usual."""
        return dt < 0.01 * self.proposal

    def learn(self, dt: float, used: float) -> None:
        """The error of a step grows like dt³ where the flow is smooth, and like dt² across a merge."""
        factor = min(max((0.6 / max(used, 1e-12)) ** 0.5, 0.1), 3.0)
        shortened_by_a_stop = dt < self.proposal and factor >= 1
        self.proposal = max(self.proposal, dt * factor) if shortened_by_a_stop else dt * factor
