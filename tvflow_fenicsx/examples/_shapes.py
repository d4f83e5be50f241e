"""Sets, given by a signed distance that is negative inside. Points have the shape (3, n)."""

from collections.abc import Callable

import numpy as np

type Shape = Callable[[np.ndarray], np.ndarray]


def ball(radius: float, centre: tuple[float, float, float] = (0, 0, 0)) -> Shape:
    """A disc on a flat mesh, a ball in space."""
    return lambda x: np.linalg.norm(x - np.reshape(centre, (3, 1)), axis=0) - radius


def ring(inner: float, outer: float) -> Shape:
    """The points between two radii."""
    return lambda x: np.abs(np.linalg.norm(x, axis=0) - (inner + outer) / 2) - (outer - inner) / 2


def rectangle(width: float, depth: float) -> Shape:
    """A rectangle around the origin. Beyond its corners the distance is underestimated."""
    return lambda x: np.maximum(np.abs(x[0]) - width / 2, np.abs(x[1]) - depth / 2)


def left_of(edge: float) -> Shape:
    """A half line."""
    return lambda x: x[0] - edge


def cap(angle: float) -> Shape:
    """The directions within an angle of the north pole."""
    return lambda x: np.arctan2(np.hypot(x[0], x[1]), x[2]) - angle


def everything(x: np.ndarray) -> np.ndarray:
    """The whole space."""
    return np.full(x.shape[1], -np.inf)


def contains(shape: Shape, x: np.ndarray) -> np.ndarray:
    """Which points lie in the open set. Round-off does not move a node on its edge inside."""
    return shape(x) < -1e-12
