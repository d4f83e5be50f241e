"""The primal-dual loop of a pixel grid: where it starts, which metric it takes, and when it stops.

Every choice rests on counts and reduced numbers, and never on a clock, so a run can be repeated exactly.
"""

import math
from collections.abc import Callable

from .._solvers.primal_dual import Progress, is_hopeless, iterations_needed, next_pause
from .._solvers.step import Outcome
from .._terms.certificate import Certificate
from .iterate import WIDE, Iterate
from .metrics import Local, Multilevel

_MAX_ITERATIONS = 1_000_000
_RENEWAL = 10  # iterations between two certificates of the multilevel metric, each of which steers it

# The local metric takes about 130 iterations for each unit of weight / (spacing · spread). From this many
# units on, a start from a coarser grid and the multilevel metric are faster; in a volume, from half.
_WORTH_A_START = 0.6
_WORTH_A_CYCLE = 100  # local iterations that are still needed

_SMALLEST_START = 4096  # pixels. A smaller grid does not start from a coarser one.
_COARSE_SLACK, _COARSE_ITERATIONS = 1.5, 300  # its tolerance over ours, and its limit

# In units of dt · spacing / spread: the stiffness from cold, and the most from a coarser grid.
_COLD_STIFFNESS, _WARM_STIFFNESS = 8.0, 40.0


class Descent:
    """One solve on one grid. `state` must hold the data.

    Args:
        excess: How many times further from the minimiser a certificate is than it may be.
        rtol: The distance that will about do, over the data's norm.
    """

    def __init__(self, state: Iterate, excess: Callable[[Certificate], float], rtol: float) -> None:
        self._state, self._excess, self._rtol = state, excess, rtol
        grid, pixel = state.grid, min(state.grid.spacing)
        self._unit_stiffness = state.dt * pixel / state.spread
        width = state.dt / (pixel * state.spread) * (0.01 / rtol) ** 0.25 * (2 if len(grid.axes) == 3 else 1)
        is_thin = 0 in grid.axes and max(grid.counts) == 1 < grid.shape[0]
        has_room = math.prod(grid.shape) > _SMALLEST_START and any(grid.halved) and not is_thin
        self._metric: Local | Multilevel
        if width > _WORTH_A_START and has_room:
            self._metric = self._multilevel(self._start_from_coarser())
            return
        state.v.padded[...] = state.data.padded
        if width > 3 * _WORTH_A_START:
            self._metric = self._multilevel(_COLD_STIFFNESS * self._unit_stiffness, is_rough=True)
        else:
            self._metric = Local(state)

    def _multilevel(self, stiffness: float, is_rough: bool = False) -> Multilevel:
        grid = self._state.grid
        extent = max(grid.shape[axis] * grid.spacing[axis] for axis in grid.axes)
        greatest = min(10 * extent, 1e8) ** 2  # the mass no longer counts beyond it
        if self._state.precision is not WIDE:  # the stiffness multiplies the rounding of v
            greatest = min(
                greatest, self._rtol / (8 * self._state.precision.rounding) * min(grid.spacing) ** 2
            )
        return Multilevel(self._state, stiffness, greatest, is_rough)

    def _start_from_coarser(self) -> float:
        """Set (v, z), and return the stiffness to go on with."""
        coarse = self._state.coarser()
        allowed = _COARSE_SLACK * self._rtol * coarse.spread * math.sqrt(coarse.grid.size)
        below = Descent(coarse, lambda found: found.sharp_distance / allowed, self._rtol)
        if below.run(lambda progress, _: progress[-1][0] >= _COARSE_ITERATIONS).certificate.is_level:
            coarse.v.ghosted.fill(0.0)
        self._state.inherit(coarse)
        if isinstance(below._metric, Local):
            return _COLD_STIFFNESS * self._unit_stiffness
        return min(0.75 * below._metric.stiffness, _WARM_STIFFNESS * self._unit_stiffness)

    def run(self, give_up: Callable[[Progress, Certificate], bool]) -> Outcome:
        """`give_up` is asked after each certificate that falls short."""
        count, pause = 0, _RENEWAL if isinstance(self._metric, Multilevel) else 16
        if self._state.precision is WIDE:  # the weight may be so small that the data will do
            pause = 0
        progress: Progress = []
        while True:
            if pause:
                self._metric.advance(range(count, pause))
            count = pause
            level, iterate = self._state.certificates()
            found = min(level, iterate, key=self._excess)
            progress.append((count, self._excess(found)))
            if progress[-1][1] <= 1:
                return Outcome(found, count)
            if count >= _MAX_ITERATIONS or not math.isfinite(found.distance) or give_up(progress, found):
                return Outcome(found, count, f"PrimalDual stopped after {count} iterations")
            if is_hopeless(progress):
                return Outcome(found, count, f"PrimalDual stagnated after {count} iterations")
            pause = self._steer(progress, iterate)

    def _steer(self, progress: Progress, found: Certificate) -> int:
        """Adapt the metric, and return the count at which to take the next certificate."""
        count = progress[-1][0]
        ahead = iterations_needed(progress) - count
        if isinstance(self._metric, Multilevel):
            if not count:
                return _RENEWAL
            self._metric.steer(found)
            return count + int(min(max(_RENEWAL, count / 10), max(1.1 * ahead + 1, 4)))
        if count < 24 or ahead <= _WORTH_A_CYCLE:
            return next_pause(progress, 8)
        # Outliers inflate the spread, but not the change.
        change = 7 * found.change / (self._state.spread * math.sqrt(self._state.grid.size))
        self._metric = self._multilevel(_COLD_STIFFNESS * self._unit_stiffness / (min(change, 1.0) or 1.0))
        return count + _RENEWAL
