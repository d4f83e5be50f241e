"""The primal-dual iteration in the multilevel metric."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._runtime import effort
from .metrics.multilevel import MultilevelMetric
from .primal_dual import Progress, iterations_needed
from .step import Objective, Outcome, Session, Solver

_PATIENCE = 400  # iterations in which a run must gain a tenth


@dataclass(frozen=True)
class Multilevel(Solver):
    """By itself, for tests and benchmarks. Users get it from the default solver, where it pays."""

    def _start(self, frame: Frame) -> Session:
        return MultilevelSession(MultilevelMetric(frame))


def _has_stalled(progress: Progress) -> bool:
    count = progress[-1][0]
    early = [excess for when, excess in progress if when <= min(count - _PATIENCE, 0.7 * count)]
    return bool(early) and min(excess for _, excess in progress) > 0.9 * min(early)


class MultilevelSession(Session):
    """Each certificate also steers the metric, so they are never far apart."""

    def __init__(self, metric: MultilevelMetric) -> None:
        self.metric = metric

    def iterate(
        self,
        step: Objective,
        v: Field,
        z: Dual,
        warm: bool,
        give_up: Callable[[Progress], bool] = lambda progress: False,
    ) -> Outcome:
        spread = step.frame.scale / math.sqrt(step.frame.operator.volume) or 1.0
        self.metric.steer(None, spread)
        if not warm and step.certify(v, z).is_level:  # a long step ends nearer the level than the data
            v.local.fill(0.0)
        count, pause = 0, 8
        progress: Progress = []
        while True:
            self.metric.advance(step, v, z, range(count, pause))
            count, certificate = pause, step.certify(v, z)
            progress.append((count, step.excess(certificate)))
            if progress[-1][1] <= 1:
                return Outcome(certificate, count)
            if not math.isfinite(progress[-1][1]) or _has_stalled(progress) or give_up(progress):
                return Outcome(
                    certificate, count, f"the multilevel iteration stopped after {count} iterations"
                )
            self.metric.steer(certificate, spread)
            needed = iterations_needed(progress)
            effort.report(count, needed)
            pause = count + int(max(min(8 + count / 8, needed - count, 50), 5))
