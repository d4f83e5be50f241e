"""The level and the scale of an array, found without a copy of it."""

import math
from collections.abc import Iterator
from typing import cast

from mpi4py import MPI

import numpy as np

from .._discretisation.frame import Frame
from .._discretisation.magnitudes import require_moderate, require_no_fill
from .._discretisation.operator import Operator
from .._runtime.parallel import reduced
from .grid import Grid
from .rows import as_float

_PIECE = 1 << 15  # values. Their copy in 64 bits stays in the cache.


def pieces(array: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Indices that cover an array with the axes (plane, row, channel, pixel)."""
    planes, rows, channels, length = array.shape
    row_count = max(_PIECE // (channels * length), 1)
    plane_count = max(row_count // rows, 1)
    for plane in range(0, planes, plane_count):
        for row in range(0, rows, row_count):
            yield slice(plane, plane + plane_count), slice(row, row + row_count)


def _channel_sums(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=-1, dtype=np.float64).sum(axis=(0, 1))[:, None]


class Survey:
    """What a `Frame` and its operator know of their data, as far as the tolerance needs it. Collective.

    Attributes:
        level: The mean of each channel, shaped to broadcast against a field.
        scale: ‖data − level‖.
        spread: The root mean square of data − level.
        offset: ‖level‖.
        rounding: A bound on the error of `load` and `restore` in 64 bits.
    """

    written = 0.0
    tolerance = Frame.tolerance

    def __init__(self, grid: Grid, source: np.ndarray, dt: float) -> None:
        self.comm, self.volume, self._source = grid.comm, math.prod(grid.shape), source
        self.steepness = 2 * math.sqrt(self.volume) * math.hypot(*grid.reaches)
        ends = np.full((2, grid.channels), -np.inf)
        if source.size:
            with np.errstate(over="ignore"):  # from a type longer than double
                ends = np.array(
                    [(-as_float(part.min()), as_float(part.max())) for part in np.moveaxis(source, 2, 0)]
                ).T
        ends = reduced(self.comm, np.ascontiguousarray(ends), MPI.MAX)[:, :, None]
        low, high = -ends[0], ends[1]
        if source.dtype.kind == "f":
            require_no_fill(cast(Operator, self), source, max(low.min(), high.max(), key=abs), dt)
        require_moderate(low, high)
        # From the middle first, so that constant data have their own value as their mean.
        self.level = low / 2 + high / 2
        self.level = self.level + self._sums(grid.channels)[0] / self.volume
        sums, squares = self._sums(grid.channels)
        self._remainder = sums / self.volume
        self.scale = math.sqrt(squares)
        self.spread = self.scale / math.sqrt(grid.size)
        self.offset = float(np.linalg.norm(self.level)) * math.sqrt(self.volume)
        self.rounding = math.ulp(1.0) * (self.offset + 2 * self.scale) if self.scale > 0 else 0.0

    @property
    def operator(self) -> "Survey":
        return self

    def _centred(self) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
        for piece in pieces(self._source):
            part = self._source[piece]
            yield (
                piece,
                np.subtract(
                    part if part.dtype.kind == "f" else as_float(part), self.level, dtype=float, order="C"
                ),
            )

    def _sums(self, channels: int) -> tuple[np.ndarray, float]:
        """Those of data − level in each channel, and of all their squares."""
        sums = np.zeros((channels + 1, 1))
        for _, values in self._centred():
            sums[:-1] += _channel_sums(values)
            sums[-1] += np.einsum("i,i", values.ravel(), values.ravel())
        sums = reduced(self.comm, sums)
        return sums[:-1], sums[-1].item()

    @property
    def unit(self) -> float:
        """The power of two just above the spread. Solvers measure in it, which costs no digit."""
        return math.ldexp(1.0, math.frexp(self.spread)[1])

    def load(self, data: np.ndarray) -> None:
        """data = (source − level) / unit."""
        for piece, values in self._centred():
            np.multiply(values, 1 / self.unit, out=data[piece], casting="same_kind")

    def restore(self, v: np.ndarray, target: np.ndarray) -> None:
        """The reverse of `load`, with the data's mean: the minimiser has it too, so v only comes nearer."""
        sums = sum((_channel_sums(v[piece]) for piece in pieces(v)), np.zeros_like(self.level))
        shift = self._remainder - reduced(self.comm, sums) * (self.unit / self.volume)
        for piece in pieces(v):
            values = np.multiply(v[piece], self.unit, dtype=float)
            values += shift
            np.add(values, self.level, out=target[piece], casting="same_kind")
