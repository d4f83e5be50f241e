"""An operator together with data and Dirichlet values, measured from a constant level."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from .._runtime.parallel import reduced
from .fields import Field
from .magnitudes import require_moderate, require_no_fill
from .operator import Operator

_EPSILON = np.finfo(float).eps


class Frame:
    """Solvers work with u − level, so that a large offset costs neither digits nor iterations.

    Attributes:
        level: For each component, the common Dirichlet value if there is one, or else the data's mean.
        unspent_drift: What a source has added to the level, but rounding has kept out of it so far.
        fixed: The owned unknowns that have Dirichlet values, which are `boundary_values`.
        inverse_mass: M_L⁻¹, with zeros at the fixed unknowns.
        admits_level: Whether u = level meets the Dirichlet values. It is then a steady state.
        floats: For each component, whether it has no Dirichlet value anywhere.
        written: The norm of the change that writing the Dirichlet values makes.
        scale: What `rtol` is relative to.
    """

    def __init__(
        self, operator: Operator, v: Field, bcs: Sequence[Any] = (), duration: float = math.inf
    ) -> None:
        """`v` holds the data, and is left holding data − level. The conditions are not written into it.

        `duration` is how long the energy will act: dt, or the length of a flow.
        """
        self.operator = operator
        boundary = np.full(v.owned.size if bcs else 0, np.nan)
        for condition in bcs:
            condition.set(boundary)
        self.fixed = np.flatnonzero(~np.isnan(boundary))
        self.boundary_values = boundary[self.fixed]
        self.inverse_mass = 1.0 / operator.lumped
        self.inverse_mass[self.fixed] = 0.0

        low, high, boundary_low, boundary_high = self._ranges(v.owned, boundary)
        self.floats = boundary_low > boundary_high
        require_no_fill(operator, v.owned, max(low.min(), high.max(), key=abs), duration)
        require_moderate(np.minimum(low, boundary_low), np.maximum(high, boundary_high))
        # In two passes, so that constant data have their own value as their mean.
        values = operator.by_component(v.owned)
        middle = low / 2 + high / 2
        values -= middle
        correction = operator.mean(v.owned)
        values -= correction
        self.scale = operator.norm(v)
        mean = middle + correction
        self.level = np.where(boundary_low == boundary_high, boundary_low, mean)
        self.unspent_drift = np.zeros_like(self.level)
        self.admits_level = bool((boundary_low >= boundary_high).all())
        values += (middle - self.level) + correction

        self.written = 0.0
        if not self.floats.all():
            jump = operator.flux
            jump.owned[:] = v.owned
            self.constrain(jump)
            jump.owned -= v.owned
            self.written = operator.norm(jump)
            self.scale = max(self.scale, self.written)

    def _ranges(self, *arrays: np.ndarray) -> np.ndarray:
        """The least and the largest value of each component of each array, NaN left aside."""
        largest = []
        for array in arrays:
            parts = self.operator.by_component(array).transpose(1, 0, 2)
            largest.append([-np.fmin.reduce(part, axis=None, initial=np.inf) for part in parts])
            largest.append([np.fmax.reduce(part, axis=None, initial=-np.inf) for part in parts])
        ranges = reduced(self.operator.comm, largest, MPI.MAX)
        ranges[::2] *= -1
        return ranges[:, :, None]

    @property
    def rounding(self) -> float:
        """A bound on the error of adding the level back."""
        if self.scale == 0 and not self.unspent_drift.any():
            return 0.0
        weight = self.operator.volume * self.operator.mass_range[1]
        return float(_EPSILON * np.linalg.norm(self.level) * np.sqrt(weight))

    def tolerance(self, rtol: float, atol: float) -> float:
        """atol + rtol · scale, but no less than doubles can resolve at the data's level."""
        return max(atol + rtol * self.scale, 2 * self.rounding)

    def moved(self, drift: np.ndarray, push: float) -> "Frame":
        """The problem after a source has moved the level by `drift` and added `push` to the scale."""
        moved = copy.copy(self)
        drift = drift + self.unspent_drift  # Kahan's sum: a small drift must not vanish in a large level
        moved.level, moved.scale = self.level + drift, self.scale + push
        moved.unspent_drift = drift - (moved.level - self.level)
        return moved

    def constrain(self, v: Field) -> None:
        """Write the Dirichlet values."""
        v.owned[self.fixed] = self.boundary_values - self.level[self.fixed % len(self.level), 0]

    def centre(self, v: Field) -> np.ndarray:
        """Take the mean out of the components that float, and return it."""
        if not self.floats.any():
            return np.zeros_like(self.level)
        mean = self.operator.mean(v.owned) * self.floats
        self.operator.by_component(v.owned)[:] -= mean
        return mean

    def restore(self, v: np.ndarray, out: np.ndarray) -> None:
        """out = v + level at the owned unknowns."""
        np.add(self.operator.by_component(v), self.level, out=self.operator.by_component(out))
        self.restore_boundary(out)

    def restore_boundary(self, out: np.ndarray) -> None:
        """Write the Dirichlet values as they were given, to the last bit."""
        out[self.fixed] = self.boundary_values
