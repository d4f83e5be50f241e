"""An HDF5 file that rank 0 writes or reads for all ranks, a slice at a time, so it never holds a field."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._runtime.hdf5 import h5py
from .._runtime.parallel import collectively, on_root

_SLICE = 1 << 16  # rows


class _Forgiving(FileIO):
    """Keeps a write error for later. HDF5 cannot close a file whose writes fail, and may crash at exit."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        while self.error is None and done < len(view):
            try:
                done += super().write(view[done:])
            except OSError as error:
                self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        return super().truncate(size) if self.error is None else 0


@contextmanager
def writing(path: Path, comm: MPI.Comm) -> Iterator[Any]:
    """The open file on rank 0, and None elsewhere. It replaces `path` only once it is whole on disk."""
    raw = file = None
    partial = path.with_name(f".{path.name}.partial")
    try:
        with collectively(comm), _naming(path):
            if comm.rank == 0:
                raw = _Forgiving(partial, "w+")
                file = h5py.File(raw, "w")
        yield file
        with collectively(comm), _naming(path):
            if raw is not None and file is not None:
                file.close()
                if raw.error is not None:
                    raise raw.error
                os.fsync(raw.fileno())
                raw.close()
                partial.replace(path)
                _sync_folder(path.parent)
    finally:
        if raw is not None:
            if file:
                file.close()
            raw.close()
            partial.unlink(missing_ok=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write the checkpoint: {error.strerror}", str(path)) from None


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def reading(path: Path, comm: MPI.Comm) -> Iterator[Any]:
    """The open file on rank 0, and None elsewhere. What is missing or broken in it raises ValueError."""
    with collectively(comm):
        raw = path.open("rb") if comm.rank == 0 else None
    file = None
    try:
        with collectively(comm):
            file = raw and h5py.File(raw, "r")
        yield file
    except (OSError, KeyError, RuntimeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged, or is no checkpoint: {error}") from None
    finally:
        for opened in (file, raw):
            if opened:
                opened.close()


def write_table(
    file: Any, comm: MPI.Comm, name: str, keys: np.ndarray, columns: Mapping[str, np.ndarray]
) -> None:
    """Write the ranks' rows into a group, in the order of their keys."""
    order = np.argsort(keys)
    ordered, columns = keys[order], {"key": keys, **columns}
    count, last = comm.allreduce(len(keys)), comm.allreduce(keys.max(initial=0), op=MPI.MAX)
    with collectively(comm):
        for column, values in columns.items() if file else ():
            checked = {"chunks": (min(count, 4096), *values.shape[1:]), "fletcher32": True} if count else {}
            file.create_dataset(f"{name}/{column}", (count, *values.shape[1:]), values.dtype, **checked)
    written = 0
    for start in range(0, last + 1, _SLICE):
        mine = order[slice(*np.searchsorted(ordered, [start, start + _SLICE]))]
        parts = comm.gather({column: values[mine] for column, values in columns.items()})
        with collectively(comm):
            if parts is not None:
                rows = np.argsort(np.concatenate([part["key"] for part in parts]))
                for column in columns:
                    values = np.concatenate([part[column] for part in parts])[rows]
                    file[name][column][written : written + len(rows)] = values
                written += len(rows)


def read_table(file: Any, comm: MPI.Comm, name: str, keys: np.ndarray) -> dict[str, np.ndarray] | None:
    """This rank's rows of each column, or None on all ranks if the stored keys are other ones."""
    count = on_root(comm, lambda: len(file[name]["key"]))
    if count != comm.allreduce(len(keys)):
        return None
    order = np.argsort(keys)
    ordered = keys[order]
    columns: dict[str, np.ndarray] = {}
    for start in range(0, max(count, 1), _SLICE):
        with collectively(comm):
            part = file and {column: data[start : start + _SLICE] for column, data in file[name].items()}
        part = comm.bcast(part)
        if not count:
            return part
        if not columns:
            columns = {
                key: np.full((len(keys), *data.shape[1:]), -1, data.dtype) for key, data in part.items()
            }
        mine = order[slice(*np.searchsorted(ordered, [part["key"][0], part["key"][-1] + 1]))]
        rows = np.searchsorted(part["key"], keys[mine])
        for column, values in part.items():
            columns[column][mine] = values[rows]
    return columns if comm.allreduce(np.array_equal(columns["key"], keys), op=MPI.LAND) else None
