"""The exact solve on a cycle's smallest graph, which every rank repeats."""

from mpi4py import MPI  # noqa: F401

import numpy as np

from ..._discretisation.fields import Distribution
from ..._runtime.parallel import offset, reduced


class Bottom:
    """A banded Cholesky factorisation. Held nodes have neither edges nor mass, and do not move."""

    def __init__(
        self, distribution: Distribution, edges: np.ndarray, ground: int, is_free: np.ndarray
    ) -> None:
        from scipy import linalg, sparse  # here, as most runs never need them
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self._comm, self._is_free, self._lapack = distribution.comm, is_free, linalg.lapack
        first, size = offset(self._comm, distribution.owned), self._comm.allreduce(distribution.owned)
        local = np.concatenate([np.arange(first, first + distribution.owned), distribution.ghosts])
        numbers = np.full(ground + 1, size)
        numbers[: len(local)] = local
        ends = numbers[edges]
        self._inner = np.flatnonzero((ends < size).all(axis=1))
        links = np.concatenate(self._comm.allgather(ends[self._inner]))
        graph = sparse.csr_matrix((np.ones(len(links)), links.T), (size, size))
        places = np.append(np.argsort(reverse_cuthill_mckee(graph)), size)
        self._size, self._own, self._ends = size, places[first : first + distribution.owned], places[ends]
        self._height = int(np.abs(np.diff(places[links])).max(initial=0)) + 1
        low, high = np.sort(self._ends[self._inner], axis=1).T
        self._entries = low * self._height + high - low

    def renew(self, edge_weights: np.ndarray, mass: np.ndarray) -> None:
        band = np.zeros((self._size, self._height))
        band.ravel()[:] = -np.bincount(self._entries, edge_weights[self._inner], band.size)
        band[:, 0] = np.bincount(self._ends.ravel(), np.repeat(edge_weights, 2), self._size + 1)[:-1]
        band[self._own, 0] += mass * self._is_free
        band = reduced(self._comm, band)
        self._moves = band[self._own, 0] > 0
        band[:, 0] = np.where(band[:, 0] > 0, band[:, 0] * (1 + 1e-12), 1.0)
        self._factor = self._lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[0]

    def solve(self, b: np.ndarray, out: np.ndarray) -> None:
        whole = np.zeros(self._size)
        whole[self._own] = b
        solution = self._lapack.dpbtrs(self._factor, reduced(self._comm, whole), lower=True)[0]
        np.multiply(solution[self._own], self._moves, out=out)
