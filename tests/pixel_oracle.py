"""The energy of a pixel grid from sparse matrices, and its minimiser from Clarabel."""

from itertools import product

import numpy as np
from random_problems.cone_program import ConeProgram, Norms
from scipy import sparse


def variation(shape, spacing, norm=2):
    """TV as `Norms`, for arrays of this shape with the channels last. An infinite spacing drops its axis."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    axes = [axis for axis, step in enumerate(spacing) if step < np.inf]
    own, weight = sparse.eye(numbers.size, format="csr"), 0.5 ** len(axes)

    def difference(axis, side):
        neighbours = np.take(numbers, np.arange(shape[axis]) + side, axis, mode="clip").ravel()
        return (own[neighbours] - own) * (side * weight / spacing[axis])

    quadrants = []
    for sides in product((-1, 1), repeat=len(axes)):
        rows = sparse.vstack([difference(axis, side) for axis, side in zip(axes, sides, strict=True)], "csr")
        quadrants.append(rows[np.arange(rows.shape[0]).reshape(len(axes), -1).T.ravel()])
    matrix = sparse.vstack(quadrants, "csr")
    norms = Norms(matrix, np.zeros(matrix.shape[0]), shape[-1] * len(axes) if norm == 2 else 1)
    return norms.only(norms.row_sizes() > 0)


def minimiser(image, weight, spacing, norm=2):
    """The minimiser, a proved bound on its own error, and the objective as a function."""
    tv, data = variation(image.shape, spacing, norm), image.ravel().astype(float)
    u, (z,), _ = ConeProgram(sparse.eye(data.size) / weight, -data / weight, [tv]).solve()
    residual = u - data + weight * (tv.matrix.T @ z.ravel())
    error = np.sqrt(2 * weight * tv.defect(u, z) + residual @ residual)

    def objective(v):
        return np.sum((v.ravel() - data) ** 2) / 2 + weight * tv(v.ravel().astype(float))

    return u.reshape(image.shape), error, objective
