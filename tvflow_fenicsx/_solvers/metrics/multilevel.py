"""A Laplacian in the primal metric, so that news crosses a plateau in one iteration."""

import math

import numpy as np

from ..._discretisation.fields import Distribution, Dual, Field
from ..._discretisation.frame import Frame
from ..._discretisation.sweeper import TO_GHOSTS, Sweeper
from ..._kernels import cellwise, graph_cycle
from ..._runtime.parallel import everywhere, reduced
from ..._terms.certificate import Certificate
from ..step import Objective
from .metric import Metric
from .multilevel_edges import Edges
from .multilevel_graph import Level, ground_of

_FIRST_FLOOR = 0.25  # of the data's standard deviation
_SENSITIVITY = 8.0
_BALANCE = 1.5  # of √(2 dt ε) to the residual
_RELAXATION = 1.65


class MultilevelMetric(Metric):
    """z' = project(z + S Bv),  v' = v − T (Mv − r + dt Bᵀ(2z' − z)),  with a cycle T ≤ (M + dt BᵀSB)⁻¹.

    A cell's step is S = 1/(β (floor + sensitivity · jump)), for the jump of v across it. The floor is steered
    so that the two parts of the certificate stay in balance.
    """

    def __init__(self, frame: Frame) -> None:
        self._operator = operator = frame.operator
        self._sweep = Sweeper(operator.comm, cellwise.steered_step, operator.parts)
        self._edges = [Edges(part) for part in operator.parts]
        self._unit = operator.volume / operator.comm.allreduce(operator.distribution.owned)  # of mass
        is_free = (frame.inverse_mass > 0).reshape(-1, operator.layout.components).T
        self._levels: list[Level] = []  # for each component. Those with the same conditions share one.
        for component, free in enumerate(is_free):
            same = component > 0 and everywhere(operator.comm, np.array_equal(free, is_free[component - 1]))
            self._levels.append(self._levels[-1] if same else self._finest(np.ascontiguousarray(free)))
        self._floor, self._highest_floor = 0.0, math.inf
        if operator.is_viscous:  # above this floor, the dual of the cells would lag behind the viscous one
            cells, viscous = reduced(operator.comm, [self._edges[0].total(1), self._edges[1].total(2)])
            self._highest_floor = 6 * cells / viscous if cells > 0 < viscous else math.inf

    def _finest(self, is_free: np.ndarray) -> Level:
        operator = self._operator
        spread, components = operator.distribution, operator.layout.components
        scalar = Distribution(spread.comm, spread.owned, spread.ghosts, 1, spread.held + 1)
        marks = Field(scalar)
        marks.owned[:] = is_free
        marks.vec.ghostUpdate(*TO_GHOSTS)
        numbers = np.arange(marks.whole.size, dtype=np.int32)
        numbers[marks.whole == 0] = ground_of(marks.local.size)
        ends = [edges.ends(np.repeat(numbers, components)) for edges in self._edges]
        return Level(scalar, ends[0] if len(ends) == 1 else np.concatenate(ends), is_free, operator.team)

    def steer(self, found: Certificate | None, spread: float) -> None:
        """Learn from a certificate, or begin a solve. `spread` is the data's standard deviation."""
        if found is None:
            self._floor = self._floor or _FIRST_FLOOR * spread
        elif found.residual > 0 and found.defect > 0:
            imbalance = _BALANCE * found.residual / math.sqrt(2 * found.dt * found.defect)
            self._floor *= min(max(math.sqrt(imbalance), 0.5), 1.6)
        self._floor = max(min(self._floor, 1e6 * spread, self._highest_floor), 1e-12 * spread)

    def renew(self, v: Field, dt: float, mass: np.ndarray) -> None:
        """Choose the steps for v, and the cycle to match. `mass` is a diagonal above the term's own."""
        v.vec.ghostUpdate(*TO_GHOSTS)
        for edges in self._edges:
            edges.steer(self._operator.team, v.whole, self._floor, _SENSITIVITY, dt / self._unit)
        for level in dict.fromkeys(self._levels):
            weights, start = level.new_weights(), 0
            for edges in self._edges:
                graph_cycle.add_at(
                    weights, level.edge_of[start : start + edges.weights.size], edges.weights.ravel()
                )
                start += edges.weights.size
            level.renew(weights, mass / self._unit)

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        operator, term = self._operator, step.quadratic
        self.renew(v, term.dt, operator.mass_range[1] * operator.lumped[:: operator.layout.components])
        self.iterate(v, z, term.load, term.dt, len(counts))

    def iterate(
        self,
        v: Field,
        z: Dual,
        load: np.ndarray,
        dt: float,
        count: int,
        excess_mass: np.ndarray | None = None,
    ) -> None:
        """Iterations for the term ½vᵀ(M + excess_mass)v − loadᵀv, over dt. The last is not relaxed."""
        operator, out = self._operator, self._operator.flux
        team, size, stride = operator.team, operator.distribution.owned, operator.layout.components
        out.local.fill(0.0)
        duals = list(zip(operator.slices(z), self._edges, strict=True))
        for number in range(count):
            relaxation = 1.0 if number == count - 1 else _RELAXATION
            self._sweep(
                team, v, (out,), [(dual, out.local, own.steps, relaxation, dt) for dual, own in duals]
            )
            if excess_mass is not None:
                out.owned += excess_mass * v.owned
            out.local[out.owned.size :] = 0.0
            for component, level in enumerate(self._levels):
                parts, entering = (
                    level.parts,
                    (out.local[component:], load[component:], stride, 1 / self._unit),
                )
                graph_cycle.enter(
                    team, parts, (parts, size, *entering, level.damping, level.b.whole, level.x.whole)
                )
                level.cycle()
                graph_cycle.leave(
                    team, parts, (parts, size, v.local[component:], stride, relaxation, level.move.whole)
                )
