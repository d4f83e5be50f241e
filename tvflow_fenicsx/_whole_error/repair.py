"""Bring the normal components of a dual into agreement. `Proof.admit` checks the outcome."""

import numpy as np

from .._runtime.parallel import everywhere
from .proof import AGREEMENT, Proof
from .shapes import lengths

_ROUNDS = 3


class Repair:
    """Closes the leaks of z: the sums of the fluxes at each trace that is not held. Collective."""

    def __init__(self, proof: Proof, held: np.ndarray) -> None:
        self._proof, self._shapes, self._skeleton, self._free = proof, proof.shapes, proof.skeleton, ~held
        at_traces = self._skeleton.at_traces
        if self._shapes.is_mild:
            # Of the two sides, the one whose z has to move less takes more of a leak.
            ease = _quotient(1.0, lengths(self._shapes.movers) ** 2)
            self._movers = self._shapes.movers * _quotient(ease, at_traces.sum(ease))
        else:
            squares = np.broadcast_to(lengths(self._shapes.normals)[:, None] ** 2, at_traces.places.shape)
            self._inverse_diagonal = _quotient(1.0, at_traces.sum(squares))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        if self._shapes.is_mild:
            # A leak may be far larger than what is left of z, so a second pass closes the first's round-off.
            for _ in range(2):
                z = z - self._skeleton.onto_corners(self._movers * self._leaks(z)[:, None])
            return z
        for _ in range(_ROUNDS):
            z = self._projected(z)
        return z

    def _leaks(self, z: np.ndarray) -> np.ndarray:
        return self._skeleton.at_traces.sum(self._shapes.fluxes(z)) * self._free

    def _projected(self, z: np.ndarray) -> np.ndarray:
        """The nearest z without leaks, by conjugate gradients.

        A singular A cannot change one flux of a corner alone. But each vertex of the mesh still has a small
        system of its own, so each takes its own steps, and ends after about as many as it has facets.
        """
        skeleton, normals = self._skeleton, self._shapes.normals[:, :, None]
        weights = self._inverse_diagonal * np.where(skeleton.outer, 1.0, 0.5)
        enough = (0.1 * AGREEMENT * skeleton.at_vertices.max(self._proof.reach(z))) ** 2
        direction, last = np.zeros_like(z), np.zeros(z[:, 0].shape)
        for _ in range(12 * skeleton.dimension**2):
            leaks = self._leaks(z)
            size = skeleton.at_vertices.sum(skeleton.onto_corners(weights * leaks**2))
            size[size <= enough] = 0.0
            if everywhere(skeleton.comm, not size.any()):
                break
            direction *= _quotient(size, last)[:, None]
            direction += skeleton.onto_corners(normals * (self._inverse_diagonal * leaks)[:, None])
            curvature = skeleton.at_vertices.sum(np.einsum("mric,mric->mic", direction, direction))
            z, last = z - _quotient(size, curvature)[:, None] * direction, size
        return z


def _quotient(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """Zero where `below` is."""
    return np.divide(above, below, out=np.zeros_like(below), where=below > 1e-300)
