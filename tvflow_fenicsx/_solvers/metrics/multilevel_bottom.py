"""The exact solve on a cycle's smallest graph, which every rank repeats."""

from mpi4py import MPI  # noqa: F401

import numpy as np

from ..._discretisation.fields import Distribution
from ..._runtime.parallel import reduced


class Bottom:
    """A dense inverse. Held nodes have neither edges nor mass, and do not move."""

    def __init__(
        self, distribution: Distribution, edges: np.ndarray, ground: int, is_free: np.ndarray
    ) -> None:
        self._comm, self._is_free = distribution.comm, is_free
        first, self._size = (
            self._comm.exscan(distribution.owned) or 0,
            self._comm.allreduce(distribution.owned),
        )
        self._own = slice(first, first + distribution.owned)
        numbers = np.full(ground + 1, self._size)
        local = np.concatenate([np.arange(first, self._own.stop), distribution.ghosts])
        numbers[: len(local)] = local
        self._ends = numbers[edges].T

    def renew(self, edge_weights: np.ndarray, mass: np.ndarray) -> None:
        matrix = np.zeros((self._size + 1, self._size + 1))
        np.add.at(matrix, tuple(self._ends), -edge_weights)
        matrix += matrix.T
        diagonal = -matrix.sum(axis=1)
        diagonal[self._own] += mass * self._is_free
        matrix = reduced(self._comm, (matrix + np.diag(diagonal))[:-1, :-1])
        diagonal = matrix.diagonal()
        root = np.divide(1.0, np.sqrt(diagonal), out=np.zeros(self._size), where=diagonal > 0)
        scaled = root[:, None] * matrix * root + np.diag(np.where(diagonal > 0, 1e-12, 1.0))
        self._rows = (root[:, None] * np.linalg.inv(scaled) * root)[self._own]

    def solve(self, b: np.ndarray, out: np.ndarray) -> None:
        if self._comm.size > 1:
            whole = np.zeros(self._size)
            whole[self._own] = b
            b = reduced(self._comm, whole)
        np.dot(self._rows, b, out=out)
