"""Correct a dual until its divergence is what a data term needs, by a Laplace solve."""

import math
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.fields import Dual, Field
from .._discretisation.operator import Operator
from .._runtime.parallel import reduced
from .statistics import value_range

type Linear = Callable[[np.ndarray], np.ndarray]

# With so short a step the dual stays inside its ball, and with so long a dt the mass is lost in round-off.
# The fused sweep then is the linear map K = BᵀSB.
_SHORT, _LONG = 2.0**-200, 2.0**300
_INSIDE = 1 - 1e-11  # `pair` moves a dual that is nearer to the surface onto it
_ROUND_OFF = 256 * math.ulp(1.0)


def _is_even(comm: MPI.Comm, field: Any) -> bool:
    """Whether a coefficient is a scalar that nowhere comes near zero."""
    least, most = value_range(comm, field.values)
    return least > 1e-3 * most and not field.is_matrix


class Repair:
    """Work space for z ← θ (z + SBp), with p from K and θ ≤ 1 such that the result is feasible.

    Attributes:
        round_off: How large the sum of |Bᵀz| over the unknowns can come out where it should be zero.
    """

    def __init__(self, operator: Operator) -> None:
        assert not operator.layout.single
        self._operator = operator
        self._potential, self._image = operator.new_field(), operator.new_field()
        self._zero, self._dual = operator.new_dual(), operator.new_dual()
        self.round_off = 0.0
        self._spared: int | None = None  # of the cells' dual and the viscous one, that which is not corrected

    def begin(self, v: Field, z: Dual) -> np.ndarray:
        """Take a copy of z, and return its Bᵀz, in the operator's `flux`."""
        operator: Any = self._operator
        np.multiply(z.array, _INSIDE, out=self._dual.array)
        local = operator.pair(v, self._dual)[0], operator.conjugate
        size = operator.steepness * operator.layout.components
        if operator.is_viscous:
            energy, viscous = reduced(operator.comm, local).tolist()
            size += 4 * math.sqrt(
                operator.stiffness * operator.cell_count * viscous * operator.layout.components
            )
            # The viscous dual is free, so where it has a say it takes the whole correction, and θ stays one.
            if viscous > 1e-3 * energy and _is_even(operator.comm, operator.diffusion):
                self._spared = 0
            else:  # where κ is next to nothing, it would take a huge one
                self._spared = 1 if _is_even(operator.comm, operator.coefficient) else None
        self.round_off = _ROUND_OFF * size * math.sqrt(operator.volume)
        return operator.flux.owned

    def _correction(self, p: np.ndarray, factor: float) -> None:
        """Write factor · SBp into the zero dual."""
        self._potential.owned[:] = p
        self._operator.dual_step(self._potential, self._zero, self._image, _SHORT, factor / _SHORT, 0.0)
        if self._spared is not None:
            self._operator.slices(self._zero)[self._spared].fill(0.0)

    def laplacian(self, p: np.ndarray) -> np.ndarray:
        """Kp. Its eigenvalues relative to the lumped mass lie in [0, 1]."""
        is_partial = self._spared is not None
        if is_partial:
            self._correction(p, 2 * _SHORT)
        self._potential.owned[:] = p
        self._image.local.fill(0.0)
        step = 0.0 if is_partial else _SHORT
        self._operator.dual_step(self._potential, self._zero, self._image, step, 0.0, _LONG)
        if is_partial:
            self._zero.array.fill(0.0)
        return self._image.owned * (0.5 / (_SHORT * _LONG))

    def add(
        self, right: np.ndarray, inverse: Linear, diagonal: np.ndarray | None, accuracy: float
    ) -> np.ndarray:
        """Add about `right` to Bᵀz: solve (K + diagonal) p = right by conjugate gradients.

        Returns the residual.

        Args:
            inverse: The preconditioner. Unknowns that it maps to zero keep p = 0, and take up the rest.
            accuracy: The sum of the residual's sizes at which to stop.
        """
        comm = self._operator.comm
        unit = float(reduced(comm, np.abs(right).sum())) / self._operator.volume
        if not accuracy < unit * self._operator.volume < math.inf:
            return right
        residual = right / unit
        p, direction, last, least, since = np.zeros_like(right), np.zeros_like(right), math.inf, math.inf, 0
        for count in range(1, 100 + 4 * int(reduced(comm, right.size))):
            search = inverse(residual)
            product, size = reduced(comm, [residual @ search, np.abs(residual) @ (search != 0)]).tolist()
            least, since = (size, count) if size < least else (least, since)
            if size * unit <= accuracy or not size < 1e6 * least or count > 1000 + 3 * since:
                break
            direction *= product / last
            direction += search
            image = self.laplacian(direction)
            if diagonal is not None:
                image += diagonal * direction
            curvature, last = float(reduced(comm, direction @ image)), product
            if not curvature > 0:
                break
            p += product / curvature * direction
            residual -= product / curvature * image
        self._correction(p, unit)
        self._dual.array += self._zero.array
        self._zero.array.fill(0.0)
        return unit * residual

    def shrinkage(self) -> float:
        """θ for the dual as it now is."""
        size = float(reduced(self._operator.comm, self._operator.dual_size(self._dual), MPI.MAX))
        return _INSIDE / max(size, _INSIDE)

    def finish(self, v: Field) -> tuple[float, float]:
        """θ and ε(v, θz). The operator's `flux` is left holding θBᵀz."""
        shrink = self.shrinkage()
        self._dual.array *= shrink
        return shrink, float(reduced(self._operator.comm, self._operator.pair(v, self._dual)[1]))
