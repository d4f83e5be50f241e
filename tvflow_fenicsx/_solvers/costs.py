"""Models of what each method costs on a mesh. They rest on counts, so every run makes the same choices."""

import math
from dataclasses import dataclass

from .._discretisation.mesh_operator import MeshOperator

_USUAL_FACTORISATIONS = 13


@dataclass(frozen=True)
class Cost:
    """A time, in local primal-dual iterations, and the bytes on all ranks."""

    iterations: float
    memory: float


def _duals(operator: MeshOperator) -> int:
    per_cell = math.prod(operator.layout.dual_shape)
    return operator.cell_count * per_cell * (3 if operator.is_discontinuous else len(operator.parts))


def _local_seconds(operator: MeshOperator) -> float:
    return 5e-6 + 4e-9 * operator.cell_count * len(operator.parts) + 5e-10 * _duals(operator)


def multilevel_cost(operator: MeshOperator) -> Cost:
    """Of one iteration. Each level adds calls, and under MPI messages, whatever its size."""
    calls = (1e-4 if operator.comm.size == 1 else 3e-4 * operator.comm.size) * operator.layout.components
    pairs = math.comb(operator.layout.nodes, 2) * len(operator.parts)
    return Cost(3 + calls / _local_seconds(operator), (40 * pairs + 150) * operator.cell_count)


def interior_point_cost(operator: MeshOperator) -> Cost:
    """Of one solve, by the powers of nested dissection, with factors fitted to MUMPS on squares and cubes."""
    components, duals = operator.layout.components, _duals(operator)
    nodes = operator.unknowns / components
    flops, entries = {
        1: (10 * nodes, 4 * nodes),
        2: (25 * nodes**1.5, 3.5 * nodes * math.log2(nodes)),
        3: (6.6 * nodes**2, 10 * nodes ** (4 / 3)),
    }[operator.dimension]
    flops *= components**3 * math.sqrt(operator.comm.size)  # a factorisation gains less from more ranks
    seconds = 1.5e-3 + 8e-7 * duals * components + flops / 2e10
    return Cost(
        iterations=_USUAL_FACTORISATIONS * seconds / _local_seconds(operator),
        memory=700 * duals * components + 16 * entries * components**2,
    )
