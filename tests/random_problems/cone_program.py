"""Sums of norms, minimised by Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sparse


@dataclass(frozen=True)
class Norms:
    """Σ |y_q| with y = matrix @ x + offset, in groups of `size` entries."""

    matrix: sparse.csr_matrix
    offset: np.ndarray
    size: int

    def at(self, x):
        return (self.matrix @ x + self.offset).reshape(-1, self.size)

    def __call__(self, x):
        return np.linalg.norm(self.at(x), axis=1).sum()

    def row_sizes(self):
        return (abs(self.matrix) @ np.ones(self.matrix.shape[1])).reshape(-1, self.size).max(axis=1)

    def only(self, groups):
        rows = np.repeat(groups, self.size)
        return Norms(self.matrix[rows], self.offset[rows], self.size)

    def defect(self, x, z):
        """Σ |y| − z·y, in terms that cannot cancel. A z within round-off of the sphere counts as on it."""
        y = self.at(x)
        lengths = np.linalg.norm(y, axis=1)
        directions = y / np.where(lengths > 0, lengths, 1.0)[:, None]
        inside = np.maximum(1 - (z**2).sum(axis=1) - 1e-15, 0.0)
        return lengths @ (((directions - z) ** 2).sum(axis=1) + inside) / 2


class ConeProgram:
    """Minimise ½xᵀHx + cᵀx + Σ norms(x), under further cone constraints."""

    def __init__(self, hessian, linear, sums):
        self._size, self._sums = len(linear), sums
        self._lengths = [norms.row_sizes() for norms in sums]
        count = sum(map(len, self._lengths))
        self._hessian = sparse.triu(hessian, format="csc")
        self._hessian.resize(self._size + count, self._size + count)
        self._linear = np.concatenate([linear, *self._lengths])
        self._rows, self._offsets, self._cones = [], [], []
        first = self._size
        for norms, lengths in zip(sums, self._lengths, strict=True):
            # Each cone is (t, y / length), so that all have rows of size one.
            entries, groups, size = norms.matrix.tocoo(), np.arange(len(lengths)), norms.size
            group = entries.row // size
            rows = np.concatenate([groups * (size + 1), entries.row + group + 1])
            columns = np.concatenate([first + groups, entries.col])
            values = np.concatenate([np.ones(len(groups)), entries.data / lengths[group]])
            shape = len(groups) * (size + 1), len(self._linear)
            offset = np.pad(norms.offset.reshape(-1, size) / lengths[:, None], ((0, 0), (1, 0)))
            cones = [clarabel.SecondOrderConeT(size + 1)] * len(groups)
            self.require(sparse.coo_matrix((values, (rows, columns)), shape), offset.ravel(), cones)
            first += len(groups)

    def require(self, matrix, offset, cones):
        """Keep matrix @ x + offset in these cones."""
        matrix = sparse.coo_matrix(matrix)
        matrix.resize(matrix.shape[0], len(self._linear))
        self._rows.append(-matrix)
        self._offsets.append(offset)
        self._cones += cones

    def solve(self):
        """x, the dual of each sum with |z| ≤ 1, and Clarabel's own estimate of its gap."""
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
        matrix, offsets = sparse.vstack(self._rows, "csc"), np.concatenate(self._offsets)
        found = clarabel.DefaultSolver(
            self._hessian, self._linear, matrix, offsets, self._cones, settings
        ).solve()
        duals, left = [], np.array(found.z)
        for norms, lengths in zip(self._sums, self._lengths, strict=True):
            mine, left = np.split(left, [len(lengths) * (norms.size + 1)])
            z = -mine.reshape(-1, norms.size + 1)[:, 1:] / lengths[:, None]
            duals.append(z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1.0))
        return np.array(found.x[: self._size]), duals, abs(found.obj_val - found.obj_val_dual)
