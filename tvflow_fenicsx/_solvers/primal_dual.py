"""The relaxed primal-dual iteration. It solves no linear system."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._kernels.nodewise import primal_step
from .._runtime.checks import positive_integer
from .step import Objective, Outcome, Session, Solver

type Progress = list[tuple[int, float]]
"""The iteration count and the excess at each certificate so far."""

_RELAXATION = 1.8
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
        return PrimalDualSession(frame, self.max_iterations)


def iterations_needed(progress: Progress) -> float:
    """When the excess will reach one, if it keeps falling as the same power of the iteration count."""
    count, excess = progress[-1]
    earlier = [entry for entry in progress if 0 < entry[0] <= count / 2]
    rate = 1.0
    if earlier and 0 < excess < math.inf:
        rate = math.log(earlier[-1][1] / excess) / math.log(count / earlier[-1][0])
    return count * min(excess, 1e30) ** (1 / min(max(rate, 0.5), 3.0))


def _is_hopeless(progress: Progress) -> bool:
    """Whether the later half of a long run has gained less than one per cent, as happens at round-off."""
    count = progress[-1][0]
    if count < 20_000:
        return False
    early = min(excess for when, excess in progress if when <= count / 2)
    return min(excess for _, excess in progress) >= 0.99 * early


class PrimalDualSession(Session):
    def __init__(self, frame: Frame, max_iterations: int) -> None:
        self._frame, self._max_iterations = frame, max_iterations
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
            self.advance(step, v, z, range(count + offset, pause + offset))
            count = pause
            certificate = step.certify(v, z)
            progress.append((count, step.excess(certificate)))
            if progress[-1][1] <= 1:
                self._last_count = 0 if certificate.is_level else count
                return Outcome(certificate, count)
            if count == self._max_iterations or not math.isfinite(certificate.distance) or give_up(progress):
                return Outcome(certificate, count, f"PrimalDual stopped after {count} iterations")
            if _is_hopeless(progress):
                return Outcome(certificate, count, f"PrimalDual stagnated after {count} iterations")
            wait = (
                min(0.7 * (iterations_needed(progress) - count), 0.5 * count, max(0.05 * count, 500))
                if count
                else 0
            )
            pause = count + int(max(wait, math.sqrt(count), 4 if warm else 8))

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        """One iteration for each l + l₀ in `counts`. The last is not relaxed, so it leaves z feasible."""
        operator, inverse_mass, dt = self._frame.operator, self._frame.inverse_mass, step.dt
        out, greatest_mass = operator.flux, operator.mass_range[1]
        if counts:
            out.local.fill(0.0)
        for count in counts:
            # Long runs must carry z across wide plateaus, and gain from a larger τ.
            dt_over_tau = min(count / 2, 3 + 0.3 * count)
            relaxation = 1.0 if count == counts[-1] else _RELAXATION
            operator.dual_step(v, z, out, dt_over_tau / dt, relaxation, dt)
            primal_step(
                v.local, out.local, step.load, inverse_mass, relaxation / (dt_over_tau + greatest_mass)
            )
