"""Loops over the unknowns for a data term Σ mass · weight · ρ(v, data) between bounds.

Each array has a value for each unknown, or is a constant from `chunked`. One compiled loop serves both.
"""

import math

import numpy as np
from numba.extending import register_jitable

from .caching import Compiled

SQUARE, ABSOLUTE, DEVIANCE = range(3)
"""ρ is ½(v − g)², |v − g| or v − g − g log(v/g)."""

_CHUNK = 512


def chunked(values: np.ndarray | float) -> np.ndarray:
    """An array as the loops take it. A constant fills one chunk, which stays in the cache."""
    return np.full(_CHUNK, values, float) if np.ndim(values) == 0 else np.require(values, float, ["C", "W"])


@register_jitable
def _chunk(values: np.ndarray, start: int, size: int) -> np.ndarray:
    return values[start:] if values.size >= size else values[0:]


@Compiled
def proximal_step(
    kind: int,
    v: np.ndarray,
    out: np.ndarray,
    inverse_mass: np.ndarray,
    tables: tuple[np.ndarray, ...],
    step: float,
    overshoot: float,
) -> None:
    """Move v to the proximal point of 2v − out/mass, and `overshoot` times further. Clear `out`."""
    data, weight, low, high = tables
    size = v.size
    for start in range(0, size, _CHUNK):
        x, y, r = v[start : start + _CHUNK], out[start:], _chunk(inverse_mass, start, size)
        g, w = _chunk(data, start, size), _chunk(weight, start, size)
        a, b = _chunk(low, start, size), _chunk(high, start, size)
        for i in range(x.size):
            y[i] = 2 * x[i] - y[i] * r[i]
        if kind == SQUARE:
            for i in range(x.size):
                y[i] = (y[i] + step * w[i] * g[i]) / (1 + step * w[i])
        elif kind == ABSOLUTE:
            for i in range(x.size):
                y[i] = min(max(g[i], y[i] - step * w[i]), y[i] + step * w[i])
        else:
            for i in range(x.size):
                half, product = (y[i] - step * w[i]) / 2, step * w[i] * g[i]
                root = math.sqrt(half * half + product) + abs(half)
                y[i] = root if half >= 0 else product / root
        for i in range(x.size):
            new = min(max(y[i], a[i]), b[i])
            x[i], y[i] = new + overshoot * (new - x[i]), 0.0
    out[size:] = 0.0


@register_jitable
def _log_ratio(a: float, b: float) -> float:
    return math.log1p((a - b) / b) if 2 * a > b else math.log(a / b)


@register_jitable(inline="always")
def _of_square(x: float, g: float, w: float, q: float, a: float, b: float) -> tuple[float, float, float]:
    """φ(x), the u in [a, b] at which q·u − φ(u) is largest, and by how much it beats x. The others alike."""
    u = min(max(g + q / w if q != 0 else g, a), b)
    return w * (x - g) ** 2 / 2, u, (x - u) * (w * ((x - g) + (u - g)) / 2 - q)


@register_jitable(inline="always")
def _of_absolute(x: float, g: float, w: float, q: float, a: float, b: float) -> tuple[float, float, float]:
    near = min(max(g, a), b)
    u = b if q > w else a if q < -w else near
    return w * abs(x - g), u, w * (abs(x - near) - abs(u - near)) - q * (x - u)


@register_jitable(inline="always")
def _of_deviance(x: float, g: float, w: float, q: float, a: float, b: float) -> tuple[float, float, float]:
    u = min(max(w * g / (w - q), a), b) if q < w else x if q == 0 else b
    share = (w - q) * (x - u) - (w * g * _log_ratio(x, u) if w * g > 0 and x != u else 0.0)
    return w * (x - g - (g * _log_ratio(x, g) if w * g > 0 else 0.0)), u, share


@Compiled
def nodal_sums(
    kind: int,
    v: np.ndarray,
    flux: np.ndarray,
    mass: np.ndarray,
    tables: tuple[np.ndarray, ...],
    factor: float,
    reach: float,
) -> tuple[float, float]:
    """Σ mass · φ(v), and Σ mass · (φ(v) + φ*(q) − q·v) for q = −factor · flux/mass.

    The conjugate is taken over the values within `reach` of v.
    """
    data, weight, low, high = tables
    size = v.size
    misfit = gap = 0.0
    work = np.empty((6, _CHUNK))
    q, a, b, values, best, shares = work[0], work[1], work[2], work[3], work[4], work[5]
    for start in range(0, size, _CHUNK):
        x, y, m = v[start : start + _CHUNK], flux[start:], _chunk(mass, start, size)
        g, w = _chunk(data, start, size), _chunk(weight, start, size)
        lows, highs = _chunk(low, start, size), _chunk(high, start, size)
        for i in range(x.size):
            q[i], a[i], b[i] = -factor * y[i] / m[i], max(lows[i], x[i] - reach), min(highs[i], x[i] + reach)
        if kind == SQUARE:
            for i in range(x.size):
                values[i], best[i], shares[i] = _of_square(x[i], g[i], w[i], q[i], a[i], b[i])
        elif kind == ABSOLUTE:
            for i in range(x.size):
                values[i], best[i], shares[i] = _of_absolute(x[i], g[i], w[i], q[i], a[i], b[i])
        else:
            for i in range(x.size):
                values[i], best[i], shares[i] = _of_deviance(x[i], g[i], w[i], q[i], a[i], b[i])
        for i in range(x.size):
            is_finite = (abs(best[i]) < math.inf) & (shares[i] == shares[i])
            misfit += m[i] * values[i]
            gap += m[i] * (max(shares[i], 0.0) if is_finite else math.inf)
    return misfit, gap
