"""The default solver: the local iteration, then the multilevel one, then interior point, as each pays.

The choice rests on counts and never on a clock, so a run can be repeated exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import MeshOperator
from .._runtime.memory import free_memory, ranks_per_machine
from .._runtime.parallel import everywhere
from .costs import Cost, interior_point_cost, multilevel_cost
from .interior_point import InteriorPoint, InteriorPointSession
from .linear import direct_options
from .metrics.multilevel import MultilevelMetric
from .multilevel import MultilevelSession
from .primal_dual import PrimalDual, PrimalDualSession, Progress, iterations_needed
from .step import Objective, Outcome, Session, Solver

_EARLIEST_SWITCH = 300  # before so many iterations, their rate says little
_DEAREST_CYCLE = 8  # in local iterations, of which a cycle saves about that many
_WIDE = 25  # cells that a solve's plateaus span, from which it will take 500 local iterations or more


@dataclass(frozen=True)
class Automatic(Solver):
    def _start(self, frame: Frame) -> Session:
        return AutomaticSession(frame, PrimalDual()._start(frame), lambda: MultilevelMetric(frame))


class AutomaticSession(Session):
    """`new_metric` gives the multilevel metric, if the data term has one."""

    def __init__(
        self, frame: Frame, local: PrimalDualSession, new_metric: Callable[[], MultilevelMetric] | None = None
    ) -> None:
        assert isinstance(frame.operator, MeshOperator)
        self._frame, self._comm, self._local, self._new_metric = frame, frame.operator.comm, local, new_metric
        self._cycle, self._factorisations = (
            multilevel_cost(frame.operator),
            interior_point_cost(frame.operator),
        )
        self._last_cycles = 0

    def _fits(self, cost: Cost) -> bool:
        share = cost.memory / self._comm.size * max(ranks_per_machine(self._comm))
        return everywhere(self._comm, 1.5 * share <= free_memory())

    @cached_property
    def _multilevel(self) -> MultilevelSession | None:
        if self._new_metric is None or self._cycle.iterations > _DEAREST_CYCLE or not self._fits(self._cycle):
            return None
        return MultilevelSession(self._new_metric())

    @cached_property
    def _second_order(self) -> InteriorPointSession | None:
        fits = direct_options(self._comm.size) is not None and self._fits(self._factorisations)
        return InteriorPoint()._start(self._frame) if fits else None

    def _is_wide(self, step: Objective) -> bool:
        """Whether the solve will act across many cells: the dual at its bounds, or by diffusion."""
        operator, dt = self._frame.operator, getattr(step.term, "dt", 0.0)
        return dt * operator.steepness > _WIDE * step.frame.scale > 0 or dt * operator.stiffness > _WIDE**2

    def _needs_cycles(self, progress: Progress) -> bool:
        count = progress[-1][0]
        is_slow = count >= 120 and iterations_needed(progress) - count > 400
        return (is_slow or count > 1000) and self._multilevel is not None

    def _needs_factorisations(self, each: float, progress: Progress) -> bool:
        """For iterations that cost `each`. The less has been spent, the clearer the gain must be."""
        count, cost = progress[-1][0], self._factorisations.iterations / each
        if count < _EARLIEST_SWITCH:
            return False
        remaining = iterations_needed(progress) - count
        is_slow = count > 1.5 * cost or remaining > cost * max(0.3 * cost / count, 1)
        return is_slow and self._second_order is not None

    def _first_order(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        spent = 0
        if warm and self._last_cycles * self._cycle.iterations >= 120:
            pass  # a flow's next step is much like its last
        elif warm or not self._is_wide(step) or self._multilevel is None:
            local = self._local.iterate(
                step,
                v,
                z,
                warm,
                lambda seen: self._needs_cycles(seen) or self._needs_factorisations(1.0, seen),
            )
            if local.failure is None or self._multilevel is None:
                return local
            spent, warm = local.iterations, True
        assert self._multilevel is not None
        give_up = partial(self._needs_factorisations, self._cycle.iterations)
        outcome = self._multilevel.iterate(step, v, z, warm, give_up)
        self._last_cycles = 0 if outcome.certificate.is_level else outcome.iterations
        return replace(outcome, iterations=spent + outcome.iterations)

    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        best = self._first_order(step, v, z, warm)
        if best.failure is not None and self._second_order is not None:
            second = self._second_order.iterate(step, v, z, warm=True)
            best = replace(second, iterations=best.iterations + second.iterations)
        elif self._last_cycles == 0:
            return best
        if best.failure is None:
            return best
        # A factorisation failed, or round-off or its steering stopped a method. The plain one may get there.
        kept = v.owned.copy(), z.array.copy()
        last = self._local.iterate(step, v, z, warm=True)
        iterations = best.iterations + last.iterations
        failure = last.failure and f"{best.failure}; then {last.failure}"
        if step.excess(last.certificate) <= step.excess(best.certificate):
            return Outcome(last.certificate, iterations, failure)
        v.owned[:], z.array[:] = kept
        return Outcome(step.certify(v, z), iterations, failure)
