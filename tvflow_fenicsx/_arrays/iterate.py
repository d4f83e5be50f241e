"""A primal and a dual iterate on a pixel grid, and what they prove."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.grid import iteration
from .._runtime import interrupt
from .._runtime.parallel import reduced
from .._terms.certificate import Certificate
from .grid import Field, Grid


@dataclass(frozen=True)
class Precision:
    """The types of fields and duals, and the relative rounding of fields where that must be accounted for."""

    field: type
    dual: type
    rounding: float


NARROW = Precision(np.float32, np.int16, 2.0**-24)
SINGLE = Precision(np.float32, np.float32, 2.0**-24)
WIDE = Precision(np.float64, np.float64, 0.0)


class Iterate:
    """For ½‖v − data‖² + dt Ψ(v), with data of mean zero whose root mean square `spread` is near one.

    Attributes:
        out: The residual during an iteration, and Bᵀz after a certificate.
    """

    def __init__(self, grid: Grid, dt: float, spread: float, precision: Precision) -> None:
        self.grid, self.dt, self.spread, self.precision = grid, dt, spread, precision
        self.data, self.v, self.out = (grid.new_field(precision.field) for _ in range(3))
        self.z = grid.new_dual(precision.dual)
        self.primal_step = grid.kernel(iteration.primal_step, self.v, self.data, self.out)
        self._pairing = grid.kernel(iteration.pairing, self.v, self.z, self.out, scatters=True)
        self._residuals = grid.kernel(iteration.residuals, self.v, self.data, self.out)

    @property
    def uncertainty(self) -> float:
        """A bound on what the rounding of the data and of Bᵀz can hide of the residual.

        An entry of Bᵀz is rounded 2d + 4 times at most, and its terms are at most 2/spacing for each axis.
        """
        flux = (2 * len(self.grid.axes) + 4) * 2 * sum(self.grid.reaches)
        return self.precision.rounding * (self.spread + self.dt * flux) * math.sqrt(self.grid.size)

    def certificates(self) -> tuple[Certificate, Certificate]:
        """Those of (0, z) and of (v, z), in one reduction."""
        self.primal_step(0.0, 0.0)
        self.grid.update_ghosts(self.v)
        with self.grid.adding_to(self.out):
            sums = self._pairing.sums(*self.grid.reaches)[:2]
        energy, defect, *squares, stop = reduced(
            self.grid.comm, [*sums, *self._residuals.sums(self.dt), interrupt.requested()]
        ).tolist()
        if stop:
            raise interrupt.Interrupted
        of_iterate, of_level, change = map(math.sqrt, squares)
        return (
            Certificate(self.dt, 0.0, 0.0, of_level + self.uncertainty, True, change),
            Certificate(self.dt, energy, defect, of_iterate + self.uncertainty, False, change),
        )

    def coarser(self) -> "Iterate":
        """The same problem for the means of the aggregates."""
        coarse = Iterate(self.grid.coarser(), self.dt, self.spread, self.precision)
        values = self.data.values
        for axis, half in zip((0, 1, 3), self.grid.halved, strict=True):
            if half:
                values = np.moveaxis(values, axis, 0)
                means = values[::2].copy(order="K")
                means[: len(values) // 2] += values[1::2]
                means[: len(values) // 2] *= 0.5
                values = np.moveaxis(means, 0, axis)
        coarse.data.values[...] = values
        return coarse

    def inherit(self, coarse: "Iterate") -> None:
        coarse.grid.update_ghosts(coarse.v)
        kernel = self.grid.kernel(iteration.inherit, self.v, self.z, coarse.v, coarse.z, transfers=True)
        kernel(*(self.grid.halved[axis] for axis in self.grid.axes))


class DualStep:
    """The dual half of an iteration, whose step at each pixel is a multiple of `steps`."""

    def __init__(self, state: Iterate, steps: Field) -> None:
        self._state = state
        self._kernel = state.grid.kernel(
            iteration.dual_step, state.v, state.z, state.out, steps, scatters=True
        )

    def __call__(self, multiple: float, relaxation: float) -> None:
        state = self._state
        state.grid.update_ghosts(state.v)
        with state.grid.adding_to(state.out):
            self._kernel(multiple / state.dt, relaxation, state.dt, *state.grid.reaches)
