"""The closed forms.

Each is split as u(x, t) = height(locate(x), t), so that the work on a fixed set of points is done once.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ._shapes import Shape, contains, rectangle

CHEEGER_CONSTANT_OF_SQUARE = 2 + math.sqrt(math.pi)


class Solution(Protocol):
    """An exact flow."""

    quadrature_degree: ClassVar[int]
    """Enough for its squared distance to a finite element function, away from the jumps."""

    @property
    def jumps(self) -> tuple[Shape, ...]:
        """The sets on whose edges it is discontinuous."""

    def locate(self, x: np.ndarray) -> np.ndarray:
        """The one number about each point that its height depends on."""

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        """The values at time t."""


@dataclass(frozen=True)
class Plateaus:
    """Flat pieces that keep their shape, and whose speeds change only at `times`.

    A point belongs to the first of `jumps` that contains it, and stays at zero if none does.
    `heights[i][k]` is the height of piece i at `times[k]`. Nothing moves after the last time.
    """

    jumps: tuple[Shape, ...]
    times: tuple[float, ...]
    heights: tuple[tuple[float, ...], ...]
    quadrature_degree: ClassVar[int] = 2

    def locate(self, x: np.ndarray) -> np.ndarray:
        pieces = len(self.jumps)
        return np.select([contains(shape, x) for shape in self.jumps], list(range(pieces)), pieces)

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        return np.array([*(np.interp(t, self.times, piece) for piece in self.heights), 0.0])[location]


class Cone:
    """(1 − |x|)₊ in the plane: level lines sink at their curvature, under a facet of radius √(3t)."""

    jumps: tuple[Shape, ...] = ()
    quadrature_degree: ClassVar[int] = 9

    def locate(self, x: np.ndarray) -> np.ndarray:
        return np.hypot(x[0], x[1])

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        if t == 0:
            return np.maximum(1 - location, 0)
        radius = np.maximum(location, math.sqrt(3 * t))
        return np.maximum(1 - radius - t / radius, 0)


class Square:
    """The unit square: its Cheeger set sinks as one facet, and each corner arc at its own curvature."""

    jumps: tuple[Shape, ...] = (rectangle(1, 1),)
    quadrature_degree: ClassVar[int] = 9

    def locate(self, x: np.ndarray) -> np.ndarray:
        """The time at which each point reaches zero."""
        a, b = np.maximum(0.5 - np.abs(x[:2]), 0)
        # The arc that touches both sides and passes at distances a and b from them: (r−a)² + (r−b)² = r².
        radius = np.minimum(a + b + np.sqrt(2 * a * b), 1 / CHEEGER_CONSTANT_OF_SQUARE)
        return np.where(contains(self.jumps[0], x), radius, 0)

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        remaining = np.maximum(location - t, 0)
        return np.divide(remaining, location, out=remaining, where=location > 0)


class Ramp:
    """(x − ½)₊ on a line: monotone, so at rest while its end values are held."""

    jumps: tuple[Shape, ...] = ()
    quadrature_degree: ClassVar[int] = 9

    def locate(self, x: np.ndarray) -> np.ndarray:
        return x[0]

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        return np.maximum(location - 0.5, 0)


@dataclass(frozen=True)
class PlugFlow:
    """The steady flow of a Bingham fluid in the unit pipe, with viscosity and yield stress one.

    The shear stress is `drive` · r/2, so the core within r = 2/`drive` moves as a rigid plug.
    """

    drive: float
    jumps: tuple[Shape, ...] = ()
    quadrature_degree: ClassVar[int] = 9

    def locate(self, x: np.ndarray) -> np.ndarray:
        return np.hypot(x[0], x[1])

    def height(self, location: np.ndarray, t: float) -> np.ndarray:
        plug = 2 / self.drive
        return self.drive / 4 * ((1 - plug) ** 2 - (np.clip(location, plug, 1) - plug) ** 2)
