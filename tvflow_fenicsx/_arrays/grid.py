"""A rank's slab of a pixel grid: its arrays, their ghost planes, and the next coarser grid."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.grid.launch import Kernel, Routine
from .._kernels.grid.site import WIDTH, Bounds, Variant
from .._kernels.team import Team

_MARGIN = 2 * WIDTH  # the first and the last lanes of an array look this far beyond it


def _zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """They start on a cache line, and have a margin on both sides."""
    size = math.prod(shape)
    buffer = np.zeros(size + 2 * _MARGIN + 32, dtype)
    start = _MARGIN + (-buffer.ctypes.data % 64) // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


@dataclass(frozen=True)
class Field:
    """`ghosted` has the axes (plane, row, channel, pixel), a ghost plane at each end, and padded rows."""

    ghosted: np.ndarray
    length: int

    @property
    def padded(self) -> np.ndarray:
        return self.ghosted[1:-1]

    @property
    def values(self) -> np.ndarray:
        return self.ghosted[1:-1, ..., : self.length]


@dataclass(frozen=True)
class Grid:
    """Each rank has a run of planes, which may be empty.

    Attributes:
        counts: The number of planes on each rank.
        spacing: Of planes, rows and pixels. It is infinite along the axes that are not smoothed.
    """

    comm: MPI.Comm
    team: Team
    counts: tuple[int, ...]
    rows: int
    channels: int
    length: int
    spacing: tuple[float, ...]
    norm: int

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, step in enumerate(self.spacing) if step < math.inf)

    @cached_property
    def reaches(self) -> tuple[float, ...]:
        return tuple(1 / self.spacing[axis] for axis in self.axes)

    @cached_property
    def planes(self) -> int:
        return self.counts[self.comm.rank]

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """That of the whole grid."""
        return sum(self.counts), self.rows, self.length

    @property
    def size(self) -> int:
        """The values of a field, on all ranks."""
        return math.prod(self.shape) * self.channels

    @cached_property
    def _neighbours(self) -> tuple[int, int]:
        """The ranks whose planes are this one's ghosts."""
        if not self.planes or 0 not in self.axes:
            return MPI.PROC_NULL, MPI.PROC_NULL
        before, after = (
            next((rank for rank in ranks if self.counts[rank]), MPI.PROC_NULL)
            for ranks in (range(self.comm.rank - 1, -1, -1), range(self.comm.rank + 1, len(self.counts)))
        )
        return before, after

    @cached_property
    def halved(self) -> tuple[bool, ...]:
        """The axes that the coarser grid halves: the finest of those that can be, so pixels become cubes."""
        lengths = max(self.counts), self.rows, self.length
        steps = [step if length > 1 else math.inf for step, length in zip(self.spacing, lengths, strict=True)]
        return tuple(step < 1.5 * min(steps) for step in steps)

    def coarser(self) -> "Grid":
        """Aggregates never span two ranks, so the last on each may be thinner."""
        planes, rows, pixels = (1 + half for half in self.halved)
        return replace(
            self,
            counts=tuple(-(-count // planes) for count in self.counts),
            rows=-(-self.rows // rows),
            length=-(-self.length // pixels),
            spacing=tuple(step * (1 + half) for step, half in zip(self.spacing, self.halved, strict=True)),
        )

    @property
    def _pitch(self) -> int:
        pitch = -(-self.length // WIDTH) * WIDTH
        return pitch if pitch % 512 else pitch + WIDTH  # rows a power of two apart would share cache sets

    def new_field(self, dtype: DTypeLike, channels: int | None = None) -> Field:
        shape = self.planes + 2, self.rows, channels or self.channels, self._pitch
        return Field(_zeros(shape, dtype), self.length)

    def new_dual(self, dtype: DTypeLike) -> np.ndarray:
        """With the axes (plane, row, channel, site, entry and lane)."""
        entries = len(self.axes) << len(self.axes)
        shape = self.planes, self.rows, -(-self.length // WIDTH), self.channels, entries * WIDTH
        return _zeros(shape, dtype).swapaxes(2, 3)

    def ones(self) -> Field:
        """A field that takes the memory of one row."""
        row = _zeros((self._pitch,), np.float32)
        row[:] = 1.0
        return Field(np.broadcast_to(row, (self.planes + 2, self.rows, 1, self._pitch)), self.length)

    def kernel(
        self, routine: Routine, *arrays: Field | np.ndarray, transfers: bool = False, scatters: bool = False
    ) -> Kernel:
        """`transfers` says that some of the arrays belong to the coarser grid."""
        before, after = (rank != MPI.PROC_NULL for rank in self._neighbours)
        planes, rows, pixels = self.halved
        bounds = Bounds(
            self.planes, self.rows, self.channels, self.length, -before, self.planes - 1 + after, planes, rows
        )
        # Halving a row of one pixel changes nothing, and saves a compilation.
        variant = Variant(
            self.axes, self.channels > 1, self.norm, not transfers or pixels or self.length == 1
        )
        plain = [array.padded if isinstance(array, Field) else array for array in arrays]
        return Kernel(routine, variant, bounds, self.team, plain, scatters)

    def update_ghosts(self, field: Field) -> None:
        if len(self.counts) > 1:
            planes = field.ghosted
            self._swap((planes[1], planes[-2]), (planes[0], planes[-1]))

    @contextmanager
    def adding_to(self, field: Field) -> Iterator[None]:
        """What the block adds to the ghosts reaches their owners."""
        planes, is_shared = field.ghosted, len(self.counts) > 1 and self.planes and 0 in self.axes
        if is_shared:
            planes[0] = planes[-1] = 0.0
        yield
        if is_shared:
            received = np.zeros_like(planes, shape=(2, *planes.shape[1:]))
            self._swap((planes[0], planes[-1]), tuple(received))
            planes[1] += received[0]
            planes[-2] += received[1]

    def _swap(self, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray]) -> None:
        requests = []
        for rank, sent, received in zip(self._neighbours, outgoing, incoming, strict=True):
            if rank != MPI.PROC_NULL:
                requests += [self.comm.Irecv(received, rank), self.comm.Isend(sent, rank)]
        MPI.Request.Waitall(requests)

    def whole(self) -> "Grid":
        """The same grid with all its planes on every rank."""
        return replace(self, comm=MPI.COMM_SELF, counts=(sum(self.counts),))

    def share_of(self, whole: Field) -> Field:
        """A view of this rank's planes in a field of the `whole` grid. Its ghosts are always current."""
        start = sum(self.counts[: self.comm.rank])
        return Field(whole.ghosted[start : start + self.planes + 2], self.length)

    def complete(self, whole: Field) -> None:
        """Give every rank what the others wrote into their shares."""
        sizes = [count * whole.ghosted[0].size for count in self.counts]
        self.comm.Allgatherv(MPI.IN_PLACE, (whole.padded, (sizes, [0, *accumulate(sizes[:-1])])))
