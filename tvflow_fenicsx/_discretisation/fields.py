"""PETSc vectors over arrays that the kernels can sweep."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

_MARGIN = 32  # zeros on both sides, which the idle lanes of a block read and add zero to


def padded_zeros(size: int, beyond: int = 0) -> np.ndarray:
    """Zeros that start on a cache line, with a margin before and after, and `beyond` more at the end."""
    buffer = np.zeros(size + beyond + 2 * _MARGIN + 8)
    start = _MARGIN + (-buffer.ctypes.data // 8) % 8
    return buffer[start : start + size]


@dataclass(frozen=True)
class Distribution:
    """Which nodes a rank holds: `owned` of them, then the `ghosts`, each with `block_size` values.

    After these come `held` nodes outside the domain, which carry weak Dirichlet values.
    """

    comm: MPI.Comm
    owned: int
    ghosts: np.ndarray
    block_size: int
    held: int = 0

    @property
    def idle(self) -> int:
        """The place in a field of a node in its margin, for idle lanes to point at."""
        return (self.owned + len(self.ghosts) + self.held) * self.block_size


class Field:
    """A ghosted PETSc vector. `local` is its whole array, and `owned` the part without ghosts.

    `held` follows `local` in `whole`, so the kernels reach it, but PETSc does not.
    PETSc does not notice writes to them, so what it remembers of `vec`, such as its norm, may be stale.
    """

    def __init__(self, distribution: Distribution) -> None:
        size = distribution.owned * distribution.block_size
        self.whole = padded_zeros(distribution.idle, beyond=distribution.block_size)
        self.local, self.held = np.split(
            self.whole, [size + len(distribution.ghosts) * distribution.block_size]
        )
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


class Anchor(Field):
    """Keeps PETSc's inner communicator alive.

    PETSc frees it with its last object, and makes a new one, collectively, for the next. Ranks whose
    garbage collectors have run at different times would disagree on that, and hang.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__(Distribution(comm, 1, np.empty(0, int), 1))


class Dual:
    """The dual of a rank's own cells, in the order of the kernels. It never travels between ranks."""

    def __init__(self, size: int, single: bool) -> None:
        storage = padded_zeros(size // 2 if single else size)
        self.vec = PETSc.Vec().createWithArray(storage, comm=PETSc.COMM_SELF)
        self.array = self.vec.array.view(np.float32 if single else np.float64)
