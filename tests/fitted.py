"""The other data terms written independently, and solved by Clarabel."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import clarabel
import numpy as np
import scipy.sparse as sparse
from random_problems.cone_program import ConeProgram, Norms


def pixel_norms(shape, channels=1, spacing=None, norm=2, axes=None):
    """The energy of an array (*shape, channels): at each pixel, the mean over its one-sided gradients."""
    axes = range(len(shape)) if axes is None else axes
    numbers = np.arange(np.prod(shape)).reshape(shape)
    identity = sparse.eye(numbers.size, format="csr")
    rows = []
    for sides in product((-1, 1), repeat=len(axes)):
        steps = zip(axes, sides, spacing or [1] * len(axes), strict=True)
        moved = [(numbers.take(np.arange(shape[a]) + side, a, mode="clip"), h) for a, side, h in steps]
        by_axis = sparse.vstack([(identity[other.ravel()] - identity) / h for other, h in moved], "csr")
        rows.append(by_axis[np.arange(by_axis.shape[0]).reshape(len(axes), -1).T.ravel()])
    matrix = sparse.kron(sparse.vstack(rows) / len(rows), sparse.eye(channels), "csr")
    return Norms(matrix, np.zeros(matrix.shape[0]), len(axes) * channels if norm == 2 else 1)


@dataclass
class Fitted:
    """norms(u) + ½uᵀ·stiffness·u + Σ weights · ρ(forward·u, data), for low ≤ u ≤ high."""

    norms: Norms
    data: np.ndarray
    weights: np.ndarray
    fidelity: str = "l2"
    low: object = -np.inf
    high: object = np.inf
    stiffness: object = None
    forward: object = None

    def __post_init__(self):
        size = self.norms.matrix.shape[1]
        self.weights = np.broadcast_to(self.weights, self.data.shape).astype(float)
        self.data = np.where(self.weights > 0, self.data, 0.0)
        self.low, self.high = (np.broadcast_to(side, size) for side in (self.low, self.high))
        self.low = np.maximum(self.low, 0) if self.fidelity == "poisson" else self.low
        self.stiffness = sparse.csr_matrix((size, size) if self.stiffness is None else self.stiffness)
        self.forward = sparse.csr_matrix(sparse.eye(size) if self.forward is None else self.forward)

    @classmethod
    def on_mesh(cls, oracle, data, alpha, fidelity="l2", low=-np.inf, high=np.inf):
        """With the oracle's energy and conditions, and its lumped mass."""
        low, high = (np.where(np.isnan(oracle.boundary), side, oracle.boundary) for side in (low, high))
        norms = oracle.norms(np.zeros(len(low)))
        return cls(norms, data, oracle.lumped * alpha, fidelity, low, high, oracle.stiffness)

    def objective(self, u):
        image, g = self.forward @ u, self.data
        misfits = {
            "l2": lambda: (image - g) ** 2 / 2,
            "l1": lambda: abs(image - g),
            "poisson": lambda: image - g * np.log(np.where(g > 0, image, 1)),
        }
        return self.norms(u) + u @ self.stiffness @ u / 2 + self.weights @ misfits[self.fidelity]()

    @cached_property
    def minimiser(self):
        size, w, g, forward = len(self.low), self.weights, self.data, self.forward
        hessian, linear, sums = self.stiffness, np.zeros(size), [self.norms.only(self.norms.row_sizes() > 0)]
        counted = np.flatnonzero(g * (self.fidelity == "poisson"))
        if self.fidelity == "l2":
            hessian, linear = hessian + forward.T @ sparse.diags(w) @ forward, -forward.T @ (w * g)
        elif self.fidelity == "l1":
            sums.append(Norms(sparse.diags(w, format="csr"), -w * g, 1).only(w > 0))
        else:  # with further unknowns t ≤ log u
            linear = np.concatenate([w, -(w * g)[counted]])
            hessian = sparse.block_diag([hessian, sparse.csr_matrix((len(counted),) * 2)])
        unknowns = sparse.eye(len(linear), format="csr")
        sums = [Norms(each.matrix @ unknowns[:size], each.offset, each.size) for each in sums]
        program = ConeProgram(hessian, linear, sums)
        for number, node in enumerate(counted):
            rows = sparse.diags([1.0, 0.0, 1.0]) @ unknowns[[size + number, node, node]]
            program.require(rows, np.array([0.0, 1.0, 0.0]), [clarabel.ExponentialConeT()])
        held = np.flatnonzero(self.low == self.high)
        program.require(unknowns[held], -self.low[held], [clarabel.ZeroConeT(len(held))])
        for sign, side in (1, self.low), (-1, self.high):
            nodes = np.flatnonzero(np.isfinite(side) & (self.low < self.high))
            program.require(
                sign * unknowns[nodes], -sign * side[nodes], [clarabel.NonnegativeConeT(len(nodes))]
            )
        return np.clip(program.solve()[0][:size], self.low, self.high)

    def check(self, u, report, mass=1.0):
        """Hold a result to all that its report says. Returns its excess over Clarabel's."""
        assert (self.low <= u).all()
        assert (u <= self.high).all()
        value, least = self.objective(u), self.objective(self.minimiser)
        size = abs(least) + self.norms(u)
        assert abs(report.objective - value) <= 1e-10 * size + 1e-13
        assert -1e-5 * size - 1e-9 <= value - least <= report.gap + 1e-12 * size + 1e-13
        if report.error_bound == np.inf:
            assert report.gap <= report.tolerance
        else:
            distance = np.sqrt(np.sum(mass * (u - self.minimiser) ** 2))
            assert distance - 1e-6 <= report.error_bound <= report.tolerance
        return value - least
