"""Write a volume of which each rank holds a slab. Rank 0 writes, and receives a little at a time."""

import math
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..._runtime.parallel import collectively
from .._files import replacing
from .output import Output

_PIECE_BYTES = 2**24

type Piece = tuple[int, np.ndarray]  # the flat index in the file's array, and the values from there on


def write_slabs(output: Output, comm: MPI.Comm) -> None:
    """Collective, and atomic."""
    flat, raster = output.format.flat, output.raster
    assert flat is not None and raster.slab is not None
    with collectively(comm):
        array, axis = flat.arranged(raster)
    shape = (*array.shape[:axis], raster.slab[1], *array.shape[axis + 1 :])
    pieces = _at_root(comm, _pieces(array, axis, raster.slab[0].start, shape))
    with collectively(comm):
        try:
            if comm.rank == 0:
                with output.naming_failures(), replacing(output.path) as scratch:
                    offset, dtype = flat.reserve(scratch, raster, shape)
                    with scratch.open("r+b") as file:
                        for index, values in pieces:
                            file.seek(offset + index * dtype.itemsize)
                            file.write(np.ascontiguousarray(values, dtype).data)
        finally:
            # The other ranks send here; and after a failure, rank 0 takes what they still send.
            for _ in pieces:
                pass


def _pieces(array: np.ndarray, axis: int, start: int, shape: tuple[int, ...]) -> Iterator[Piece]:
    row = math.prod(shape[axis + 1 :])
    step = max(_PIECE_BYTES // (row * array.itemsize), 1)
    for number, outer in enumerate(np.ndindex(shape[:axis])):
        for first in range(0, array.shape[axis], step):
            yield (number * shape[axis] + start + first) * row, array[outer][first : first + step]


def _at_root(comm: MPI.Comm, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """On rank 0, the pieces of all ranks; on the others, none."""
    if comm.rank > 0:
        for piece in pieces:
            comm.ssend(piece, 0)
        comm.ssend(None, 0)
        return
    yield from pieces
    for rank in range(1, comm.size):
        while (piece := comm.recv(source=rank)) is not None:
            yield piece
