"""How chosen steps share out the tolerance over a run."""

import math
from bisect import bisect_right
from dataclasses import dataclass

from .budget import Budget

_USUALLY_SPENT = 0.7  # of a stretch's part; the rest passes to the later ones


@dataclass
class Pacing:
    """A stretch of the run may use one of so many `parts` of what was left of tolerance² when it opened.

    The whole run is one stretch until an input switches. From then on each interval between stops is one,
    as any of them may bring a new switch.

    Attributes:
        opening: The bound when the stretch opened.
        first_step: The number of steps by then.
        closing: The time at which it ends, if an input has switched.
        has_switched: Whether the source or the Dirichlet values have changed.
        is_erratic: Whether they have done so between stops.
    """

    opening: float = 0.0
    first_step: int = 0
    parts: float = 1
    closing: float = 0.0
    has_switched: bool = False
    is_erratic: bool = False

    def begin_step(
        self, stops: tuple[float, ...], t: float, steps: int, bound: float, is_dormant: bool
    ) -> None:
        """`is_dormant` says that there is a source, but that it moves only the level."""
        passed = bisect_right(stops, t)
        left = len(stops) - passed
        if self.has_switched:
            if self.closing <= t:
                self.opening, self.first_step, self.closing = bound, steps, stops[passed]
                self.parts = 1 + _USUALLY_SPENT * left
        elif left == 1:
            self.parts = 1
        elif steps == 0:
            self.parts = 2 if is_dormant else 1  # keep half for when it wakes

    def allowance(self, tolerance: float, scale: float, bound: float, steps: int, part: float) -> float:
        """What a step may add to bound², if it takes this `part` of the time that counts.

        It is in step with time, and never so little as to stall.
        """
        stretch = (tolerance - self.opening) * (tolerance + self.opening) / self.parts
        if stretch <= 0:
            return 0.0
        usual_steps = 0.5 * scale / math.sqrt(stretch)
        share = min(0.7 * part + 0.5 / (steps - self.first_step + usual_steps + 1), 0.5)
        return share * self._left(stretch, bound)

    def room(self, budget: Budget, bound: float) -> float:
        """What the bound itself may still gain in this stretch."""
        tolerance = min(budget.spendable, budget.near)
        left = self._left((tolerance - self.opening) * (tolerance + self.opening) / self.parts, bound)
        return left / (math.sqrt(bound**2 + left) + bound) if left > 0 else 0.0

    def _left(self, stretch: float, bound: float) -> float:
        return stretch - (bound - self.opening) * (bound + self.opening)
