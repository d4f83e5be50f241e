"""How ranks share an array: each works on a slab along its first axis."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from mpi4py import MPI

import numpy as np

from .._discretisation.grid_operator import GridOperator, slab_rows


class Slabs:
    """The cut of arrays that come from `by_rows`. Collective.

    Args:
        shape: That of the array which this rank holds.
        already_cut: Whether it holds only its slab, which may be empty, and not the whole array.

    Attributes:
        shape: That of the whole array.
        cuts: Where each rank's slab starts, and where the last one stops.
    """

    def __init__(self, comm: MPI.Comm, shape: tuple[int, ...], already_cut: bool = False) -> None:
        self.comm, self._is_whole = comm, not already_cut
        if already_cut and comm.size > 1:
            self.cuts = [0, *accumulate(comm.allgather(shape[0]))]
        else:
            self.cuts = [shape[0] * rank // comm.size for rank in range(comm.size + 1)]
        self.shape = (self.cuts[-1], *shape[1:])
        self.start, self.stop = self.cuts[comm.rank : comm.rank + 2]

    def own(self, array: np.ndarray) -> np.ndarray:
        """A view of this rank's slab."""
        return array[self.start : self.stop] if self._is_whole else array

    def complete(self, target: np.ndarray) -> None:
        """Where ranks hold the whole array, give each what the others wrote into their slabs. Collective."""
        if self._is_whole and self.comm.size > 1:
            for rank, (start, stop) in enumerate(pairwise(self.cuts)):
                part = np.ascontiguousarray(target[start:stop])
                self.comm.Bcast(part, root=rank)
                target[start:stop] = part

    def store(self, owned: np.ndarray, target: np.ndarray) -> None:
        """Write this rank's values, and complete the array. Collective."""
        self.own(target)[...] = owned.reshape(self.own(target).shape)
        self.complete(target)

    def operator(self, spacing: Sequence[float], single: bool, norm: int = 2) -> GridOperator:
        """The operator whose fields own the values of `own(array)`, in their order. Collective."""
        *rows, channels, length = self.shape
        share = slab_rows(tuple(rows), self.start, self.stop)
        return GridOperator(self.comm, share, length, channels, spacing, single, norm)
