"""The geometry of the cells together with the coefficient A: all that turns a dual z into fluxes."""

import math

from mpi4py import MPI

import numpy as np

from .._discretisation.coefficient import Coefficient
from .._discretisation.geometry import cofactors
from .._runtime.compat import geometry_dofmap
from .._runtime.parallel import everywhere, reduced
from .joints import Joints

_MILD = 8.0  # the condition of A up to which one cell can change a flux at little cost
_SEVERE = 1e3


def lengths(vectors: np.ndarray) -> np.ndarray:
    """The Euclidean length along the first axis."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


class Shapes:
    """A dual z has the axes [component, row, corner, cell], and stands for the linear field σ = Aᵀz.

    On a surface or a curve σ is the tangential part of that, and n is the cell's own conormal.

    Attributes:
        volumes: |T|.
        normals: [row, side, cell], A·n times the weight |F|/d of a trace. That is −|T| A∇φ, with φ the hat
            function of the opposite corner.
        spans: [side, cell], ‖A‖ |F|/d. The round-off in a flux is relative to it.
        movers: [row, side, vertex of the side, cell], the change in z at a trace's corner that adds one to
            its flux, and nothing to any other. That holds where A is regular, and they are zero where A is.
        distortion: By how much a relative change of a flux can grow in z.
        cells_across: About how many lie along the longest way through the mesh.
        is_mild: Whether A is zero or well conditioned on each cell of each rank.
    """

    def __init__(self, joints: Joints, coefficient: Coefficient) -> None:
        self.joints = joints
        domain, d = joints.domain, joints.dimension
        nodes = geometry_dofmap(domain)[joints.cells]
        x = np.ascontiguousarray(domain.geometry.x[:, : domain.geometry.dim][nodes].T)
        cofactor, determinant = cofactors((x[:, 1:] - x[:, :1]).transpose(1, 0, 2)[None])
        self.volumes = np.abs(determinant[0]) / math.factorial(d)
        slopes = cofactor[0].transpose(1, 0, 2) * (np.sign(determinant[0]) / math.factorial(d))
        normals = np.concatenate([slopes.sum(axis=1, keepdims=True), -slopes], axis=1)
        # The edge from a trace's corner to the corner opposite its side lies in all other sides there.
        movers = (joints.on_traces(x) - x[:, :, None]) / self.volumes
        self.distortion = (lengths(normals)[:, None] * lengths(movers)).max(axis=(0, 1))
        self.cells_across = _cells_across(joints, x, lengths(normals).max(axis=0), self.volumes)
        values = coefficient.at(joints.cells, at_vertices=True)[:, 0]
        if coefficient.is_matrix:
            inverse, condition = _inverse_on_tangents(values, slopes)
            self.normals = _times(values, normals)
            self.spans = np.linalg.norm(values, axis=(1, 2)) * lengths(normals)
            self.movers = _times(inverse, movers)
            self.distortion *= np.minimum(condition, _SEVERE)
            self.is_mild = everywhere(joints.comm, (condition <= _MILD).all())
        else:
            self.normals = values * normals
            self.spans = values * lengths(normals)
            self.movers = np.divide(movers, values, out=np.zeros_like(movers), where=values > 1e-140)
            self.is_mild = True

    def fluxes(self, z: np.ndarray) -> np.ndarray:
        """σ·n |F|/d at the traces. Over a cell they sum to ∫ div σ."""
        return np.einsum("rsc,mrsvc->msvc", self.normals, self.joints.on_traces(z))

    def gradients(self, v: np.ndarray) -> np.ndarray:
        """[component, row, cell]: |T| A∇v, from the values at the corners."""
        return np.einsum("rsc,msc->mrc", self.normals[:, 1:], v[:, :1] - v[:, 1:])

    def squares(self, v: np.ndarray) -> np.ndarray:
        """∫ |v|² over each cell, exactly, from the values at the corners."""
        corners = v.shape[1]
        total = v.sum(axis=1)
        squares = np.einsum("mic,mic->c", v, v) + np.einsum("mc,mc->c", total, total)
        return squares * self.volumes / (corners * (corners + 1))


def _cells_across(joints: Joints, x: np.ndarray, widest: np.ndarray, volumes: np.ndarray) -> int:
    """The mesh's extent over its cells' mean height, or more if it is graded. `widest` is |T|/height."""
    ends = reduced(joints.comm, [(sign * x).max(axis=(1, 2), initial=-np.inf) for sign in (1, -1)], MPI.MAX)
    count, volume, heights = reduced(joints.comm, [len(volumes), volumes.sum(), volumes @ (volumes / widest)])
    along = min(ends.sum(axis=0).max() * volume / heights, count)
    return int(max(along, count ** (1 / joints.dimension)))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """matrices[cell or 1] · vectors[:, ..., cell]."""
    each = np.broadcast_to(matrices, (vectors.shape[-1], *matrices.shape[1:]))
    return np.ascontiguousarray(np.einsum("crs,s...c->r...c", each, vectors))


def _inverse_on_tangents(matrices: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse of z ↦ the tangential part of Aᵀz, and its condition, which is one if A is zero."""
    ambient, dimension = tangents.shape[:2]
    basis = np.eye(ambient)[None] if dimension == ambient else np.linalg.qr(tangents.transpose(2, 0, 1))[0]
    left, values, right = np.linalg.svd(matrices @ basis, full_matrices=False)
    regular = values > np.maximum(1e-14 * values[:, :1], 1e-140)
    reciprocals = np.divide(1.0, values, out=np.zeros_like(values), where=regular)
    condition = np.where(regular[:, -1], values[:, 0] * reciprocals[:, -1], np.inf)
    inverse = (left * reciprocals[:, None]) @ right @ basis.transpose(0, 2, 1)
    return inverse, np.where(regular[:, 0], condition, 1.0)
