"""The default solver: primal-dual first, and interior point once that looks cheaper."""

from dataclasses import dataclass, replace

from .._discretisation.fields import Dual, Field
from .._discretisation.mesh_operator import MeshOperator
from .._discretisation.problem import Problem
from .interior_point import InteriorPoint, InteriorPointSession
from .primal_dual import PrimalDual, Progress, iterations_needed
from .step import Outcome, Session, Solver, StepProblem


@dataclass(frozen=True)
class Automatic(Solver):
    def _start(self, problem: Problem) -> Session:
        return _AutomaticSession(problem)


def _interior_point_cost(operator: MeshOperator) -> float:
    return 10000


def _interior_point_fits(operator: MeshOperator) -> bool:
    return True


class _AutomaticSession(Session):
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.operator, MeshOperator)
        self._problem, self._operator = problem, problem.operator
        self._first_order = PrimalDual()._start(problem)
        self._second_order: InteriorPointSession | None = None

    def _has_stalled(self, progress: Progress) -> bool:
        count, cost = progress[-1][0], _interior_point_cost(self._operator)
        slow = count > cost or (count > 0.05 * cost and iterations_needed(progress) - count > 2 * cost)
        return slow and _interior_point_fits(self._operator)

    def iterate(self, step: StepProblem, v: Field, z: Dual, warm: bool) -> Outcome:
        first = self._first_order.iterate(step, v, z, warm, self._has_stalled)
        if first.failure is None:
            return first
        self._second_order = self._second_order or InteriorPoint()._start(self._problem)
        second = self._second_order.iterate(step, v, z, warm=True)
        return replace(second, iterations=first.iterations + second.iterations)
