"""The default solver: primal-dual first, and interior point once that looks cheaper.

The choice rests on counts and never on a clock, so a run can be repeated exactly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import MeshOperator
from .._runtime.memory import free_memory, ranks_per_machine
from .._runtime.parallel import everywhere
from .interior_point import InteriorPoint, InteriorPointSession
from .linear import direct_options
from .primal_dual import PrimalDual, Progress, iterations_needed
from .step import Objective, Outcome, Session, Solver

_EARLIEST_SWITCH = 300  # before so many iterations, their rate says little
_USUAL_FACTORISATIONS = 13


@dataclass(frozen=True)
class Automatic(Solver):
    def _start(self, frame: Frame) -> Session:
        return _AutomaticSession(frame)


@dataclass(frozen=True)
class _Estimate:
    """Of one interior-point solve: its time in primal-dual iterations, and its bytes on all ranks."""

    iterations: float
    memory: float


def _estimate(operator: MeshOperator) -> _Estimate:
    """Nested dissection gives the powers. The factors were fitted to MUMPS on squares and cubes."""
    components = operator.layout.components
    nodes = operator.unknowns / components
    duals = operator.cell_count * math.prod(operator.layout.dual_shape)
    flops, entries = {
        1: (10 * nodes, 4 * nodes),
        2: (25 * nodes**1.5, 3.5 * nodes * math.log2(nodes)),
        3: (6.6 * nodes**2, 10 * nodes ** (4 / 3)),
    }[operator.dimension]
    flops *= components**3 * math.sqrt(operator.comm.size)  # a factorisation gains less from more ranks
    seconds = 1.5e-3 + 8e-7 * duals * components + flops / 2e10
    return _Estimate(
        iterations=_USUAL_FACTORISATIONS * seconds / (5e-6 + 4e-9 * operator.cell_count + 5e-10 * duals),
        memory=550 * duals * components + 16 * entries * components**2,
    )


class _AutomaticSession(Session):
    def __init__(self, frame: Frame) -> None:
        assert isinstance(frame.operator, MeshOperator)
        self._frame, self._comm = frame, frame.operator.comm
        self._estimate = _estimate(frame.operator)
        self._first_order = PrimalDual()._start(frame)

    @cached_property
    def _second_order(self) -> InteriorPointSession | None:
        """None if a factorisation would not fit."""
        share = self._estimate.memory / self._comm.size * max(ranks_per_machine(self._comm))
        fits = direct_options(self._comm.size) is not None and 1.5 * share <= free_memory()
        return InteriorPoint()._start(self._frame) if everywhere(self._comm, fits) else None

    def _should_switch(self, progress: Progress) -> bool:
        """The less has been spent, the clearer the gain must be."""
        count, cost = progress[-1][0], self._estimate.iterations
        if count < _EARLIEST_SWITCH:
            return False
        is_slow = count > 1.5 * cost or iterations_needed(progress) - count > cost * max(
            0.3 * cost / count, 1
        )
        return is_slow and self._second_order is not None

    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        first = self._first_order.iterate(step, v, z, warm, self._should_switch)
        if first.failure is None or self._second_order is None:
            return first
        second = self._second_order.iterate(step, v, z, warm=True)
        second = replace(second, iterations=first.iterations + second.iterations)
        if second.failure is None:
            return second
        # The factorisation failed, or round-off stopped it. The first-order iteration may still get there.
        kept = v.owned.copy(), z.array.copy()
        third = self._first_order.iterate(step, v, z, warm=True)
        iterations = second.iterations + third.iterations
        failure = third.failure and f"{second.failure}; then {third.failure}"
        if step.excess(third.certificate) <= step.excess(second.certificate):
            return Outcome(third.certificate, iterations, failure)
        v.owned[:], z.array[:] = kept
        return Outcome(step.certify(v, z), iterations, failure)
