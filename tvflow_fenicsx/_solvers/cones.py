"""Algebra of second-order cones {x : x₀ ≥ |x₁|}. Arrays have the axes (entry, cone)."""

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ic,ic->c", a, b)


def radius(x: np.ndarray) -> np.ndarray:
    """√(x₀² − |x₁|²), which is positive inside the cone."""
    length = np.sqrt(dot(x[1:], x[1:]))
    return np.sqrt((x[0] - length) * (x[0] + length))


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Jordan product a∘b = (a·b, a₀b₁ + b₀a₁)."""
    result = a[0] * b + b[0] * a
    result[0] = dot(a, b)
    return result


def pull_towards(x: np.ndarray, level: np.ndarray) -> np.ndarray:
    """What to add to x so that its eigenvalues x₀ ± |x₁| come within about a factor of three of a level."""
    length = np.sqrt(dot(x[1:], x[1:]))
    low, high = (
        np.maximum(np.clip(value, 0.3 * level, 3 * level) - value, -3 * level)
        for value in (x[0] - length, x[0] + length)
    )
    result = x * ((high - low) / 2 / np.where(length > 0, length, 1.0))
    result[0] = (low + high) / 2
    return result


class Scaling:
    """The Nesterov–Todd scaling W of a primal point s and a dual point y: Wy = W⁻¹s = `centre`."""

    def __init__(self, s: np.ndarray, y: np.ndarray) -> None:
        s_radius, y_radius = radius(s), radius(y)
        s, y = s / s_radius, y / y_radius
        gamma = np.sqrt((1 + dot(s, y)) / 2)
        self._head, self._tail = (s[0] + y[0]) / (2 * gamma), (s[1:] - y[1:]) / (2 * gamma)
        self._size = np.sqrt(s_radius / y_radius)
        self._centre_radius = np.sqrt(s_radius * y_radius)
        self._unit_centre = ((gamma + y[0]) * s + (gamma + s[0]) * y) / (s[0] + y[0] + 2 * gamma)
        self._unit_centre[0] = gamma
        self.centre = self._unit_centre * self._centre_radius

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Wx."""
        along = dot(self._tail, x[1:])
        result = np.empty_like(x)
        result[0] = self._head * x[0] + along
        result[1:] = x[1:] + self._tail * (x[0] + along / (1 + self._head))
        result *= self._size
        return result

    def divide(self, x: np.ndarray) -> np.ndarray:
        """The d with centre∘d = x."""
        unit = self._unit_centre
        head = unit[0] * x[0] - dot(unit[1:], x[1:])
        result = (x - head * unit) / unit[0]
        result[0] = head
        return result / self._centre_radius

    def tangent(self) -> np.ndarray:
        """E[i, j, cone], the inverse of the block of W² that acts on x₁."""
        tail = self._tail
        matrix = tail[:, None] * (tail * (-2 / (1 + 2 * dot(tail, tail))))
        matrix[range(len(tail)), range(len(tail))] += 1
        return matrix / self._size**2

    def apply_tangent(self, x: np.ndarray) -> np.ndarray:
        """Ex."""
        tail = self._tail
        return (x - tail * (2 * dot(tail, x) / (1 + 2 * dot(tail, tail)))) / self._size**2

    def head_response(self, x: np.ndarray) -> np.ndarray:
        """The first entry of W²(0, Ex). Applying W twice would lose all digits near the cone's boundary."""
        return 2 * self._head * dot(self._tail, x) / (1 + 2 * dot(self._tail, self._tail))

    def inverse_reach(self, direction: np.ndarray) -> float:
        """One over the longest step from the centre along a scaled direction that stays in all cones."""
        unit = self._unit_centre
        head = unit[0] * direction[0] - dot(unit[1:], direction[1:])
        tail = direction[1:] - unit[1:] * ((head + direction[0]) / (unit[0] + 1))
        largest = ((np.sqrt(dot(tail, tail)) - head) / self._centre_radius).max(initial=0.0)
        return np.inf if np.isnan(largest) else float(largest)  # MPI's maximum of NaN differs between ranks
