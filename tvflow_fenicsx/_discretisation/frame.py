"""An operator together with data and Dirichlet values, measured from a constant level."""

import copy
import math

from mpi4py import MPI

import numpy as np

from .._runtime.parallel import reduced
from .conditions import Boundary, Conditions
from .fields import Field
from .magnitudes import require_moderate, require_no_fill, require_no_underflow
from .operator import Operator

_EPSILON = np.finfo(float).eps


class Frame:
    """Solvers work with u − level, so that a large offset costs neither digits nor iterations.

    Attributes:
        level: For each component, the common Dirichlet value if there is one, or else the data's mean.
        unspent_drift: What a source has added to the level, but rounding has kept out of it so far.
        boundary: The Dirichlet values. `fixed` and `boundary_values` are its strong ones.
        inverse_mass: M_L⁻¹, with zeros at the fixed unknowns.
        admits_level: Whether u = level meets the Dirichlet values. It is then a steady state.
        floats: For each component, whether it has no Dirichlet value anywhere.
        written: The norm of the change that writing the Dirichlet values makes.
        scale: What `rtol` is relative to.
    """

    def __init__(
        self, operator: Operator, v: Field, conditions: Conditions | None = None, duration: float = math.inf
    ) -> None:
        """`v` holds the data, and is left holding data − level. The conditions are not written into it.

        `duration` is how long the energy will act: dt, or the length of a flow.
        """
        self.operator = operator
        self.boundary = conditions.read() if conditions else Boundary()
        self.inverse_mass = 1.0 / operator.lumped
        self.inverse_mass[self.fixed] = 0.0

        low, high, boundary_low, boundary_high = self._ranges(v.owned, self._boundary_array())
        self.floats = boundary_low > boundary_high
        require_no_fill(operator, v.owned, max(low.min(), high.max(), key=abs), duration)
        require_moderate(np.minimum(low, boundary_low), np.maximum(high, boundary_high))
        # In two passes, so that constant data have their own value as their mean.
        values, centred = operator.by_component(v.owned), operator.by_component(operator.flux.owned)
        middle = low / 2 + high / 2
        np.subtract(values, middle, out=centred)
        correction = operator.mean(operator.flux.owned)
        centred -= correction
        self.scale = operator.norm(operator.flux)
        mean = middle + correction
        self.level = np.where(boundary_low == boundary_high, boundary_low, mean)
        self.unspent_drift = np.zeros_like(self.level)
        self.admits_level = bool((boundary_low >= boundary_high).all())
        values -= self.level

        self.written = 0.0
        if not self.floats.all():
            self.written = self._writing(v.owned)
            self.scale = max(self.scale, self.written)
        require_no_underflow(operator, self.scale, duration)

    @property
    def fixed(self) -> np.ndarray:
        return self.boundary.fixed

    @property
    def boundary_values(self) -> np.ndarray:
        return self.boundary.values

    def _boundary_array(self) -> np.ndarray:
        """All Dirichlet values as rows of nodes, with NaN for free components."""
        components = self.operator.layout.components
        strong = self.boundary.values
        if components > 1:
            nodes, rows = np.unique(self.fixed // components, return_inverse=True)
            strong = np.full((len(nodes), components), np.nan)
            strong[rows, self.fixed % components] = self.boundary.values
        return np.concatenate([strong.ravel(), self.boundary.held])

    def _from_level(self, values: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        return values - self.level[unknowns % len(self.level), 0]

    def _writing(self, v: np.ndarray) -> float:
        """The norm of the change if all Dirichlet values, the weak ones too, were written into v."""
        boundary, jump = self.boundary, self.operator.flux
        jump.owned[:] = 0.0
        for unknowns, values in (boundary.beside, boundary.held), (boundary.fixed, boundary.values):
            jump.owned[unknowns] = self._from_level(values, unknowns) - v[unknowns]
        return self.operator.norm(jump)

    def with_boundary(self, boundary: Boundary, v: np.ndarray) -> "Frame":
        """The frame for other Dirichlet values, and the state v. Collective.

        If they are one constant, that is the new level: the caller must measure its state from there.
        `written` is the norm of writing them into v, and the scale is left as it is.
        """
        frame = copy.copy(self)
        frame.boundary = boundary
        low, high = frame._ranges(frame._boundary_array())
        require_moderate(np.minimum(low, self.level), np.maximum(high, self.level))
        frame.written = frame._writing(v)
        frame.level = np.where(low == high, low, self.level)
        frame.admits_level = bool((low >= high).all())
        return frame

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
        """A bound on the error of taking the level away, and of adding it back."""
        if self.scale == 0 and not self.unspent_drift.any():
            return 0.0
        least, most = self.operator.mass_range
        size = np.linalg.norm(self.level) * math.sqrt(self.operator.volume) + self.scale / math.sqrt(least)
        return float(_EPSILON * size * math.sqrt(most))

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
        v.owned[self.fixed] = self._from_level(self.boundary.values, self.fixed)
        self.hold(v)

    def hold(self, v: Field) -> None:
        """Write only the weak ones, which lie outside the domain."""
        if v.held.size:
            v.held[:] = self._from_level(self.boundary.held, self.boundary.beside)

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
