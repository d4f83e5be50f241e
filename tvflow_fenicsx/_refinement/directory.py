"""Rows of a table that any rank can ask for by key, while no rank holds them all."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

type Columns = dict[str, np.ndarray]


class Directory:
    """A row is kept by the rank whose number is its key modulo the number of ranks. Collective."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        self._comm = comm
        parcels = self._by_keeper(keys)
        keys = np.concatenate(comm.alltoall([keys[rows] for rows in parcels]))
        order = np.argsort(keys)
        self._keys = keys[order]
        self._columns = {
            name: np.concatenate(comm.alltoall([values[rows] for rows in parcels]))[order]
            for name, values in columns.items()
        }

    def _by_keeper(self, keys: np.ndarray) -> list[np.ndarray]:
        keepers = keys % self._comm.size
        order = np.argsort(keepers, kind="stable")
        return np.split(order, np.searchsorted(keepers[order], range(1, self._comm.size)))

    def fetch(self, keys: np.ndarray) -> Columns:
        """A row for each key. Raises KeyError on all ranks if one is unknown."""
        comm, (wanted, repeats) = self._comm, np.unique(keys, return_inverse=True)
        parcels = self._by_keeper(wanted)
        requests = comm.alltoall([wanted[rows] for rows in parcels])
        if comm.allreduce(not np.isin(np.concatenate(requests), self._keys).all(), op=MPI.LOR):
            raise KeyError("a key is not in the directory")
        places = [np.searchsorted(self._keys, request) for request in requests]
        back = np.argsort(np.concatenate(parcels))[repeats]
        return {
            name: np.concatenate(comm.alltoall([values[rows] for rows in places]))[back]
            for name, values in self._columns.items()
        }
