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
    return np.full(_CHUNK, values, float) if np.ndim(values) == 0 else np.require(values, float, "CW")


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
def _deviance(v: float, g: float) -> float:
    if g <= 0:
        return v
    return v - g - g * (math.log1p((v - g) / g) if 2 * v > g else math.log(v / g))


@Compiled
def nodal_sums(
    kind: int,
    v: np.ndarray,
    flux: np.ndarray,
    mass: np.ndarray,
    tables: tuple[np.ndarray, ...],
    factor: float,
    reach: float,
) -> tuple[float, float, float]:
    """Σ mass · φ(v), and Σ mass · (φ(v) + φ*(q) − q·v) for q = −factor · flux/mass.

    The conjugate is taken over the values within `reach` of v. The last number
    is the largest |q|/weight towards a side that has no bound, among the nodes with a weight.
    """
    data, weight, low, high = tables
    size = v.size
    misfit = gap = strain = 0.0
    for start in range(0, size, _CHUNK):
        xs, ys, ms = v[start : start + _CHUNK], flux[start:], _chunk(mass, start, size)
        gs, ws = _chunk(data, start, size), _chunk(weight, start, size)
        lows, highs = _chunk(low, start, size), _chunk(high, start, size)
        for i in range(xs.size):
            x, g, w, m = xs[i], gs[i], ws[i], ms[i]
            q, a, b = -factor * ys[i] / m, max(lows[i], x - reach), min(highs[i], x + reach)
            is_open = (highs[i] if q > 0 else -lows[i]) == math.inf
            strain = max(strain, abs(q) / w if is_open and w > 0 else 0.0)
            # u is where q·u − φ(u) is largest.
            if kind == SQUARE:
                u = min(max(g + q / w if q != 0 else g, a), b)
                misfit += m * w * (x - g) ** 2 / 2
                share = (x - u) * (w * ((x - g) + (u - g)) / 2 - q)
            elif kind == ABSOLUTE:
                near = min(max(g, a), b)
                u = b if q > w else a if q < -w else near
                misfit += m * w * abs(x - g)
                share = w * (abs(x - near) - abs(u - near)) - q * (x - u)
            else:
                u = min(max(w * g / (w - q), a), b) if q < w else x if q == 0 else b
                misfit += m * w * _deviance(x, g) if w > 0 else 0.0
                share = (w - q) * (x - u) - (w * g * math.log(x / u) if w * g > 0 and x != u else 0.0)
            gap += m * (max(share, 0.0) if abs(u) < math.inf and share == share else math.inf)
    return misfit, gap, strain
