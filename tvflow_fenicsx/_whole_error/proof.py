"""The certificate. It trusts nothing about the dual that it is given, and all of the bound rests on it."""

from dataclasses import dataclass

import numpy as np

from .boundary import Held
from .shapes import Shapes, lengths

AGREEMENT = 1e-12  # two fluxes that differ by less, relative to their size, agree but for round-off


@dataclass(frozen=True)
class Flux:
    """A dual that `Proof.admit` has let through.

    Attributes:
        mean: [component, row, cell], the mean of z.
        normal: σ·n |F|/d at the traces.
        divergence: [component, 1, cell].
        doubt: For each cell, a bound on what round-off hides of the divergence.
    """

    mean: np.ndarray
    normal: np.ndarray
    divergence: np.ndarray
    doubt: np.ndarray


@dataclass(frozen=True)
class Variation:
    """What ε(v, σ) needs of v.

    Attributes:
        gradients: [component, row, cell], |T| A∇v.
        moments: What a flux is multiplied by to give this side's part of ∫ σ·n [v].
        energy: For each cell, no less than its part of Ψ(v), with room for round-off.
    """

    gradients: np.ndarray
    moments: np.ndarray
    energy: np.ndarray


class Proof:
    """The terms of the bound, cell by cell. `admit` and `variation` are collective."""

    def __init__(self, shapes: Shapes, norm: int) -> None:
        self.shapes, self.joints, self.norm = shapes, shapes.joints, norm
        at_traces, d = self.joints.at_traces, self.joints.dimension
        self.widths = at_traces.max(np.broadcast_to(shapes.spans[:, None], at_traces.places.shape))
        own = np.broadcast_to(self._length(shapes.normals)[:, None], at_traces.places.shape)
        self._jump_costs = -at_traces.max(-own)  # the smaller |An| |F|/d of the two sides
        self._shares = np.where(self.joints.outer, 1.0, 0.5)
        # Closing the disagreements that `admit` overlooks would move z by less than this, relatively.
        self._margin = 8 * d * AGREEMENT * shapes.distortion

    def _length(self, vectors: np.ndarray) -> np.ndarray:
        """The energy's norm along the first axis."""
        return lengths(vectors) if self.norm == 2 else np.abs(vectors).sum(axis=0)

    def reach(self, z: np.ndarray) -> np.ndarray:
        """The dual norm of z at each corner."""
        entries = z.reshape(z.shape[0] * z.shape[1], *z.shape[2:])
        return lengths(entries) if self.norm == 2 else np.abs(entries).max(axis=0)

    def admit(self, z: np.ndarray, boundary: Held) -> Flux:
        """Make any z feasible, by one factor at each vertex of the mesh.

        Every condition on σ binds only corners at one vertex. The factor brings them into the ball, and is
        zero if their normal components disagree, or cross a part of the boundary that is not held.
        """
        shapes, joints = self.shapes, self.joints
        z = np.where(np.abs(z) < 1e100, z, 0.0)
        reach = joints.at_vertices.max(self.reach(z) * (1 + self._margin))
        leaks = np.where(boundary.where, 0.0, joints.at_traces.sum(shapes.fluxes(z)))
        sound = np.abs(leaks).sum(axis=0) <= AGREEMENT * self.widths * joints.on_traces(reach)
        spoilt = joints.at_vertices.max(joints.onto_corners(~sound)) > 0
        factors = np.where(spoilt, 0.0, 1 / np.maximum(reach, 1.0))
        z *= factors
        fluxes = shapes.fluxes(z)
        through = np.einsum("sc,svc->c", shapes.spans, joints.on_traces(reach * factors))
        divergence = fluxes.sum(axis=(1, 2))[:, None] / shapes.volumes
        return Flux(z.mean(axis=2), fluxes, divergence, self._margin * through / shapes.volumes)

    def variation(self, v: np.ndarray, boundary: Held) -> Variation:
        """For v[component, corner, cell]. Jumps are taken by the vertex rule, which can only overestimate."""
        joints = self.joints
        traces = joints.on_traces(v)
        outer_jumps = np.where(boundary.where, traces - boundary.values, 0.0)
        jumps = np.where(joints.outer, outer_jumps, joints.jumps(traces)) * self._shares
        gradients = self.shapes.gradients(v)
        sizes = self._length(jumps)
        energy = self._length(gradients.reshape(len(v) * gradients.shape[1], v.shape[-1]))
        energy += (self._jump_costs * sizes).sum(axis=(0, 1))
        rises = self._length(v[:, :1] - v[:, 1:])
        magnitude = (self.shapes.spans[1:] * rises).sum(axis=0)
        magnitude += (self.widths * sizes).sum(axis=(0, 1))
        return Variation(gradients, moments(jumps), energy + self._margin * magnitude)

    def defects(self, v: Variation, flux: Flux) -> np.ndarray:
        """ε(v, σ) on each cell: ∫ |A∇v| − σ·∇v, and its share of ∫ a_F |[v]| + σ·n [v] on its sides."""
        inside = np.einsum("mrc,mrc->c", v.gradients, flux.mean)
        on_sides = np.einsum("msvc,msvc->c", v.moments, flux.normal)
        return np.maximum(v.energy - inside + on_sides, 0.0)

    def residuals(self, change: np.ndarray, dt: float, flux: Flux, noise: np.ndarray | float) -> np.ndarray:
        """∫ |change − dt div σ|² on each cell. `noise` bounds the norm of the round-off in `change` there."""
        norms = np.sqrt(self.shapes.squares(change - dt * flux.divergence))
        return ((1 + self._margin) * norms + noise + dt * flux.doubt * np.sqrt(self.shapes.volumes)) ** 2


def moments(traces: np.ndarray) -> np.ndarray:
    """The μ with ∫ σ·n w = Σ flux · μ on each side, for the linear w that has these values at the traces."""
    return (traces + traces.sum(axis=-2, keepdims=True)) / (traces.shape[-2] + 1)
