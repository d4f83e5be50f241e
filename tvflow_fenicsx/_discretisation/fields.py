"""PETSc vectors over arrays that the kernels can sweep."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

_MARGIN = 32  # zeros on both sides, which the idle lanes of a block read and add zero to


def padded_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line, with a margin before and after."""
    buffer = np.zeros(size + 2 * _MARGIN + 8)
    start = _MARGIN + (-buffer.ctypes.data // 8) % 8
    return buffer[start : start + size]


@dataclass(frozen=True)
class Distribution:
    """Which nodes a rank holds: `owned` of them, then the `ghosts`, each with `block_size` values."""

    comm: MPI.Comm
    owned: int
    ghosts: np.ndarray
    block_size: int


class Field:
    """A ghosted PETSc vector. `local` is its whole array, and `owned` the part without ghosts.

    PETSc does not notice writes to them, so what it remembers of `vec`, such as its norm, may be stale.
    """

    def __init__(self, distribution: Distribution) -> None:
        size = distribution.owned * distribution.block_size
        self.local = padded_zeros(size + len(distribution.ghosts) * distribution.block_size)
        self.owned = self.local[:size]
        self.vec = PETSc.Vec().createGhostWithArray(
            distribution.ghosts.astype(PETSc.IntType),
            self.local,
            size=(size, None),
            bsize=distribution.block_size,
            comm=distribution.comm,
        )

    def __del__(self) -> None:
        if hasattr(self, "vec"):
            self.vec.destroy()


class Dual:
    """The dual of a rank's own cells, in the order of the kernels. It never travels between ranks."""

    def __init__(self, size: int, single: bool) -> None:
        storage = padded_zeros(size // 2 if single else size)
        self.vec = PETSc.Vec().createWithArray(storage, comm=PETSc.COMM_SELF)
        self.array = self.vec.array.view(np.float32 if single else np.float64)
