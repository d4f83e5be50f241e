"""Collective helpers: reductions, and errors that reach every rank."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. The block itself must not communicate."""
    if comm.size == 1:  # no call to MPI, so threads and forked workers may come here
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
    try:
        raise failure if failure is not None and comm.rank == first else shared
    finally:
        del failure, shared  # a frame that holds its own exception is freed late, and out of step


def _portable(error: Exception | None) -> Exception:
    """The error in a form that survives the trip to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its error."""
    with collectively(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def reduced(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Combine the ranks' numbers entry by entry, in one message."""
    combined = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, combined.reshape(-1), op=op)
    return combined


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of the lower ranks' counts."""
    return sum(comm.allgather(int(count))[: comm.rank])


def everywhere(comm: MPI.Comm, condition: object) -> bool:
    """Whether the condition holds on all ranks."""
    return bool(condition) if comm.size == 1 else comm.allreduce(bool(condition), op=MPI.LAND)


def anywhere(comm: MPI.Comm, conditions: list[bool]) -> list[bool]:
    """For each condition, whether it holds on any rank."""
    return conditions if comm.size == 1 else (reduced(comm, conditions) > 0).tolist()


def require_agreement(comm: MPI.Comm, **settings: object) -> None:
    """Refuse settings that differ between ranks: they would take different branches, and hang."""
    if comm.size == 1:
        return
    on_first = comm.bcast(settings)
    with collectively(comm):
        for name, value in settings.items():
            if value != on_first[name]:
                raise ValueError(
                    f"{name} must be the same on all ranks, but is {on_first[name]} on rank 0 "
                    f"and {value} on rank {comm.rank}"
                )
