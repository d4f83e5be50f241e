"""The relaxed primal-dual iteration. It solves no linear system."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._runtime import effort
from .._runtime.checks import positive_integer
from .metrics.local import LocalMetric
from .metrics.metric import Metric
from .step import Objective, Outcome, Session, Solver

type Progress = list[tuple[int, float]]
"""The iteration count and the excess at each certificate so far."""

_COLD_OFFSET, _WARM_OFFSET = 2, 10  # l₀ in τ = 2 dt / (l + l₀)


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Solver):
    """The relaxed primal-dual iteration, as one fused sweep with a dual step size for each cell.

    Args:
        max_iterations: The limit for one solve.
    """

    max_iterations: int = 1_000_000

    def __post_init__(self) -> None:
        positive_integer("max_iterations", self.max_iterations)

    def _start(self, frame: Frame) -> "PrimalDualSession":
        return PrimalDualSession(LocalMetric(), self.max_iterations)


def iterations_needed(progress: Progress) -> float:
    """When the excess will reach one, if it keeps falling as the same power of the iteration count."""
    count, excess = progress[-1]
    earlier = [entry for entry in progress if 0 < entry[0] <= count / 2]
    rate = 1.0
    if earlier and 0 < excess < math.inf:
        rate = math.log(earlier[-1][1] / excess) / math.log(count / earlier[-1][0])
    return count * min(excess, 1e30) ** (1 / min(max(rate, 0.5), 3.0))


def next_pause(progress: Progress, least: int) -> int:
    """When to take the next certificate: after most of what is still needed, but after `least` or more."""
    count = progress[-1][0]
    wait = (
        min(0.7 * (iterations_needed(progress) - count), 0.5 * count, max(0.05 * count, 500)) if count else 0
    )
    return count + int(max(wait, math.sqrt(count), least))


def is_hopeless(progress: Progress) -> bool:
    """Whether the later half of a long run has gained less than one per cent, as happens at round-off."""
    count = progress[-1][0]
    if count < 20_000:
        return False
    early = min(excess for when, excess in progress if when <= count / 2)
    return min(excess for _, excess in progress) >= 0.99 * early


class PrimalDualSession(Session):
    def __init__(self, metric: Metric, max_iterations: int) -> None:
        self.metric, self._max_iterations = metric, max_iterations
        self._last_count = 0

    def iterate(
        self,
        step: Objective,
        v: Field,
        z: Dual,
        warm: bool,
        give_up: Callable[[Progress], bool] = lambda progress: False,
    ) -> Outcome:
        offset = _WARM_OFFSET if warm else _COLD_OFFSET
        # A certificate costs about two iterations, so the first one waits for nearly the last solve's count.
        count, pause = 0, min(int(0.8 * self._last_count), 100)
        progress: Progress = []
        while True:
            pause = min(pause, self._max_iterations)
            self.metric.advance(step, v, z, range(count + offset, pause + offset))
            count = pause
            certificate = step.certify(v, z)
            progress.append((count, step.excess(certificate)))
            if progress[-1][1] <= 1:
                self._last_count = 0 if certificate.is_level else count
                return Outcome(certificate, count)
            if count == self._max_iterations or not math.isfinite(certificate.distance) or give_up(progress):
                return Outcome(certificate, count, f"PrimalDual stopped after {count} iterations")
            if is_hopeless(progress):
                return Outcome(certificate, count, f"PrimalDual stagnated after {count} iterations")
            effort.report(count, iterations_needed(progress))
            pause = next_pause(progress, 4 if warm else 8)
