"""Arrays of which each rank holds a block of consecutive rows, in the order of the ranks."""

import math

from mpi4py import MPI

import numpy as np


def share_of(comm: MPI.Comm, rows: int) -> slice:
    """This rank's block in an even split."""
    return slice(rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size)


def fetch(comm: MPI.Comm, block: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted rows of the whole array, as doubles. An empty block may have any shape."""
    if comm.size == 1:
        return block[wanted].astype(np.float64)
    shapes = comm.allgather(block.shape)
    starts = np.cumsum([0] + [shape[0] for shape in shapes])
    row = max(shapes)[1:]
    rows, back = np.unique(wanted.ravel(), return_inverse=True)
    asked = np.diff(np.searchsorted(rows, starts))
    asking = np.array(comm.alltoall(asked.tolist()))
    requests = _exchange(comm, rows.astype(np.int64), asked, asking)
    replies = block[requests - starts[comm.rank]].astype(np.float64).ravel()
    received = _exchange(comm, replies, asking * math.prod(row), asked * math.prod(row))
    return received.reshape(len(rows), *row)[back].reshape(*wanted.shape, *row)


def _exchange(comm: MPI.Comm, data: np.ndarray, outgoing: np.ndarray, incoming: np.ndarray) -> np.ndarray:
    received = np.empty(incoming.sum(), dtype=data.dtype)
    comm.Alltoallv([data, outgoing], [received, incoming])
    return received


def gather(comm: MPI.Comm, block: np.ndarray) -> np.ndarray:
    """The whole array on rank 0, and none of its rows elsewhere."""
    if comm.size == 1:
        return block
    counts = np.array(comm.gather(len(block)) or [0])
    whole = np.empty((counts.sum(), *block.shape[1:]), dtype=block.dtype)
    sizes = counts * math.prod(block.shape[1:])
    comm.Gatherv(np.ascontiguousarray(block).ravel(), (whole.reshape(-1), sizes) if comm.rank == 0 else None)
    return whole


def equal_row_labels(*tables: np.ndarray) -> list[np.ndarray]:
    """For each table, a label for each row. Rows that hold the same set of numbers get the same label."""
    rows = np.sort(np.concatenate(tables), axis=1)
    order = np.lexsort(rows.T)
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(is_new) - 1
    return np.split(labels, np.cumsum([len(table) for table in tables[:-1]], dtype=int))
