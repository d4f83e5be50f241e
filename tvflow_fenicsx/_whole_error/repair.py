"""Bring the normal components of a dual into agreement. `Proof.admit` checks the outcome."""

import numpy as np

from .._runtime.parallel import everywhere
from .proof import AGREEMENT, Proof
from .shapes import lengths

# A facet that nearly lies along the range of a singular A has a normal that is mostly round-off. Only the
# last round, which serves the vertices that are left, scales such a facet up to the others.
_FLOORS = 1e-2, 1e-2, 1e-12


class Repair:
    """Closes the leaks of z: the sums of the fluxes at each trace that is not held. Collective."""

    def __init__(self, proof: Proof, held: np.ndarray) -> None:
        self._proof, self._shapes, self._joints, self._free = proof, proof.shapes, proof.joints, ~held
        at_traces = self._joints.at_traces
        if self._shapes.is_mild:
            # Of the two sides, the one whose z has to move less takes more of a leak.
            ease = _quotient(1.0, lengths(self._shapes.movers) ** 2)
            self._movers = self._shapes.movers * _quotient(ease, at_traces.sum(ease))
        else:
            squares = np.broadcast_to(lengths(self._shapes.normals)[:, None] ** 2, at_traces.places.shape)
            self._diagonal = at_traces.sum(squares)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        if self._shapes.is_mild:
            # A leak may be far larger than what is left of z, so a second pass closes the first's round-off.
            for _ in range(2):
                z = z - self._joints.onto_corners(self._movers * self._leaks(z)[:, None])
            return z
        for floor in _FLOORS:
            z = self._projected(z, _quotient(1.0, self._diagonal + (floor * self._proof.widths) ** 2))
        return z

    def _leaks(self, z: np.ndarray) -> np.ndarray:
        return self._joints.at_traces.sum(self._shapes.fluxes(z)) * self._free

    def _projected(self, z: np.ndarray, scaling: np.ndarray) -> np.ndarray:
        """The nearest z without leaks, by conjugate gradients.

        A singular A cannot change one flux of a corner alone. But each vertex of the mesh still has a small
        system of its own, so each takes its own steps, and ends after about as many as it has facets.
        """
        joints, normals = self._joints, self._shapes.normals[:, :, None]
        weights = scaling * np.where(joints.outer, 1.0, 0.5)
        reach = joints.at_vertices.max(self._proof.reach(z))
        allowed = 0.25 * AGREEMENT / len(z) * self._proof.widths * joints.on_traces(reach)
        direction, last = np.zeros_like(z), np.zeros(z[:, 0].shape)
        for _ in range(12 * joints.dimension**2):
            leaks = self._leaks(z)
            size, failing = joints.at_vertices.sum(
                joints.onto_corners(np.array([weights * leaks**2, np.abs(leaks) > allowed]))
            )
            size *= failing > 0
            if everywhere(joints.comm, not size.any()):
                break
            direction *= _quotient(size, last)[:, None]
            direction += joints.onto_corners(normals * (scaling * leaks)[:, None])
            curvature = joints.at_vertices.sum(np.einsum("mric,mric->mic", direction, direction))
            z, last = z - _quotient(size, curvature)[:, None] * direction, size
        return z


def _quotient(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """Zero where `below` is."""
    return np.divide(above, below, out=np.zeros_like(below), where=below > 1e-300)
