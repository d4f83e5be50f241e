"""Rules that choose the length of the next time step."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._runtime.checks import non_negative, positive

_ROUND_OFF = 1e-9  # of a step: what is left of an interval by round-off, and joins the step before it


def next_stop(stops: tuple[float, ...], t: float) -> float:
    """The first time after t that a step must land on."""
    return stops[bisect_right(stops, t)]


@dataclass(frozen=True)
class Schedule:
    """The times to land on, ending with that of the flow, and the step, or None if it is chosen.

    Attributes:
        names_end: Whether the user's `times` hold the end too.
    """

    stops: tuple[float, ...]
    dt: float | None
    names_end: bool = False

    @property
    def t_end(self) -> float:
        return self.stops[-1]


def checked_schedule(t_end: Any, dt: Any, times: Any) -> Schedule:
    """It does not communicate."""
    t_end = positive("t_end", t_end)
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise TypeError(f"times must be a sequence of numbers, not {type(times).__name__}")
    stops = {non_negative("each of times", time) for time in times}
    last = max(stops, default=0.0)
    if last > t_end * (1 + 1e-12):
        raise ValueError(f"times must not lie after t_end = {t_end}, but one is {last}")
    dt = None if dt is None else positive("dt", dt)
    if dt is not None and dt < 1e-13 * t_end:
        raise ValueError(f"dt = {dt} is too small to tell times near t_end = {t_end} apart")
    return Schedule((*sorted(time for time in stops if 0 < time < t_end), t_end), dt, last >= t_end)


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
