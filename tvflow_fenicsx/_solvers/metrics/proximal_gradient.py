"""Metrics H ≥ AᵀA for a proximal gradient step: minimise gradient·δ + ½δᵀHδ + weight · Ψ(v + δ)."""

import math
from abc import ABC, abstractmethod

from mpi4py import MPI

import numpy as np

from ..._discretisation.fields import Dual, Field
from ..._runtime.parallel import reduced
from ..._terms.cosines import Cosines
from ..._terms.forward import State
from ..._terms.nodewise import Nodewise
from .proximal import ProximalMetric, falling_steps

_SWEEPS = 4, 50  # the fewest and the most for one step
_OFFSET = 4  # l₀ of the primal-dual iteration
_LONG = 2.0**100  # a dt beside which the sweep's mass is lost in round-off
_FIRST_FLOOR, _LAST_FLOOR = 0.01, 0.3  # of the largest gain
_FIRST_DUAL_STEP = 40.0  # over the spread
_RELAXATION = 1.7


class GradientMetric(ABC):
    """A metric, with the iteration that takes a step in it.

    Attributes:
        error_share: About how much of a move's square the square of its error may be.
    """

    error_share = 0.3

    @abstractmethod
    def step(self, start: State, v: Field, z: Dual) -> float:
        """Write start + δ into v, roughly, going on from the dual z. Returns δᵀHδ. Collective."""

    @abstractmethod
    def stiffer(self, rise: float, moved: float, square: float) -> "GradientMetric":
        """The metric to go on with, after a δ with these ‖Aδ‖², δᵀHδ and δᵀM_Lδ."""


class MassMetric(GradientMetric):
    """H is the lumped mass times a number. It serves bounds and meshes."""

    def __init__(self, box: Nodewise, weight: float, lipschitz: float) -> None:
        self.box, self.weight, self.lipschitz = box, weight, lipschitz
        self._local, self._sweeps = ProximalMetric(box), 0

    def step(self, start: State, v: Field, z: Dual) -> float:
        box, operator, dt = self.box, self.box.operator, self.weight / self.lipschitz
        target = start.v - start.gradient / (self.lipschitz * operator.lumped)
        box.aim_at(target, 1 / dt)
        v.owned[:] = start.v if self._sweeps else target
        sweeps = self._sweeps or 2 * _SWEEPS[0]
        self._local.sweep(v, z, falling_steps(dt, range(_OFFSET, _OFFSET + sweeps)))
        gap, move = operator.pair(v, z)[1] + box.sums(v.owned, operator.flux.owned)[1], v.owned - start.v
        gap, square = reduced(operator.comm, [gap, move @ (operator.lumped * move)]).tolist()
        factor = 1.4 if 2 * dt * gap > self.error_share * square else 0.85
        self._sweeps = min(max(round(factor * sweeps), _SWEEPS[0]), _SWEEPS[1])
        return self.lipschitz * square

    def stiffer(self, rise: float, moved: float, square: float) -> GradientMetric:
        self.lipschitz *= min(rise / moved, 4)
        return self


class CosineMetric(GradientMetric):
    """H is the convolution that AᵀA is at the grid's centre, plus a floor for what it is elsewhere.

    A blur hardly sees short waves, and this metric lets them move as fast as long ones. If the floor has to
    rise far, A is no convolution, and the `plain` metric takes over.
    """

    def __init__(self, cosines: Cosines, response: np.ndarray, plain: MassMetric) -> None:
        self._cosines, self._plain, self._operator = cosines, plain, plain.box.operator
        self._gains = cosines.gains(response)
        self._floor, self._count = _FIRST_FLOOR * plain.lipschitz, 0
        self._spread = plain.box.frame.scale / math.sqrt(self._operator.volume) or 1.0

    def step(self, start: State, v: Field, z: Dual) -> float:
        """Moves are measured in the spread and forces in the weight, so 32 bits are enough for them."""
        operator, cosines, weight, spread = self._operator, self._cosines, self._plain.weight, self._spread
        dual_step, dt = _FIRST_DUAL_STEP * min(1 + self._count / 10, 5), _LONG * spread
        metric = ((self._gains + self._floor) * (spread / weight)).astype(np.float32)
        whole = metric + (dual_step * cosines.laplacian).astype(np.float32)
        pull, out = start.gradient * (dt / weight), operator.flux
        move, force = np.zeros_like(metric), np.empty(pull.size, np.float32)
        v.owned[:], is_last = start.v, False
        for left in reversed(range(_SWEEPS[1])):
            relaxation = 1.0 if is_last or not left else _RELAXATION
            out.owned[:], out.local[pull.size :] = pull, 0.0
            operator.dual_step(v, z, out, dual_step / spread, relaxation, dt)
            residual = cosines.waves(np.multiply(out.owned, -relaxation / dt, out=force))
            residual -= relaxation * metric * move
            change = residual / whole
            move += change
            squares = [np.vdot(change, residual), np.vdot(move, metric * move)]
            last, moved = reduced(operator.comm, squares, MPI.MAX).tolist()
            v.owned += np.multiply(cosines.values(change), spread, dtype=float)
            if is_last:
                break
            is_last = last <= 10 * self.error_share / (1 + (self._count / 20) ** 2) * moved
        self._count += 1
        return weight * spread * moved

    def stiffer(self, rise: float, moved: float, square: float) -> GradientMetric:
        self._floor = max(2 * self._floor, self._floor + (rise - moved) / square)
        return self if self._floor < _LAST_FLOOR * self._plain.lipschitz else self._plain
