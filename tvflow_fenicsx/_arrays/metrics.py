"""The two primal metrics of a pixel grid. The last iteration of an `advance` is not relaxed."""

import math

import numpy as np

from .._kernels.grid import cycle
from .._solvers.metrics.metric import RELAXATION
from .._terms.certificate import Certificate
from .iterate import DualStep, Iterate
from .multigrid import Level

_YIELDING = 120.0  # a jump of the data's spread between two pixels shortens their steps by this factor
_BALANCE = 1.8  # √(2 dt · defect) / residual, at which both fall fastest


class Local:
    """Each pixel moves by its own residual, so news travels a pixel in each iteration."""

    def __init__(self, state: Iterate) -> None:
        self._state, self._dual_step = state, DualStep(state, state.grid.ones())
        self._eigenvalue = 4 * sum(reach**2 for reach in state.grid.reaches)

    def advance(self, counts: range) -> None:
        self._state.primal_step(0.0, 1.0)
        for count in counts:
            dt_over_tau = min((count + 2) / 2, 3.6 + 0.3 * count)
            relaxation = 1.0 if count == counts[-1] else RELAXATION
            self._dual_step(dt_over_tau / self._eigenvalue, relaxation)
            self._state.primal_step(relaxation / (dt_over_tau + 1), 1.0)


class Multilevel:
    """A V-cycle for 1 + Bᵀ c ∇ turns the residual into a move, and each pixel's dual takes the step c/dt.

    Args:
        stiffness: The c of a plateau. It is steered, and stays below `greatest`.
        is_rough: Whether v still holds the data, whose slopes say little of where the edges will be.
    """

    def __init__(self, state: Iterate, stiffness: float, greatest: float, is_rough: bool) -> None:
        self._state, self._greatest, self._is_rough = state, greatest, is_rough
        self.stiffness = min(stiffness, greatest)
        grid = state.grid
        self._steps = grid.new_field(np.float32, 1)
        self._point_steps = grid.kernel(cycle.point_steps, state.v, self._steps)
        self._cycle = Level(grid, grid.ones(), self._steps, state.out, state.v, grid.reaches)
        self._dual_step = DualStep(state, self._steps)

    def steer(self, found: Certificate) -> None:
        """A stiffer metric lowers the defect faster, and the residual more slowly."""
        if found.residual > 0:
            balance = math.sqrt(2 * found.dt * found.defect) / (_BALANCE * found.residual)
            self.stiffness = min(self.stiffness * min(max(math.sqrt(balance), 0.6), 2.0), self._greatest)

    def advance(self, counts: range) -> None:
        state, reaches = self._state, self._state.grid.reaches
        state.grid.update_ghosts(state.v)
        yielding = 0.0 if self._is_rough else _YIELDING * min(state.grid.spacing) / state.spread
        self._point_steps(1 / self.stiffness, yielding / self.stiffness, *reaches)
        self._is_rough = False
        self._cycle.renew()
        for count in counts:
            relaxation = 1.0 if count == counts[-1] else RELAXATION
            state.primal_step(0.0, 1.0)
            self._dual_step(1.0, relaxation)
            self._cycle.apply(1.0, -relaxation)
