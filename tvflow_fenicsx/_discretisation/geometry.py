"""Jacobians of a mesh's cells, a batch at a time. The cell is the last axis of every array."""

from collections.abc import Iterator
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import mesh

from .._runtime.compat import geometry_dofmap
from .._runtime.parallel import everywhere
from .reference import ReferenceCell

_BATCH = 4096  # small enough to stay in cache, and a multiple of every block width
_EPSILON = np.finfo(float).eps


def batches(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH))


def owned_cells(domain: mesh.Mesh) -> np.ndarray:
    return np.arange(domain.topology.index_map(domain.topology.dim).size_local, dtype=np.int32)


def cell_keys(domain: mesh.Mesh) -> np.ndarray:
    """Each owned cell's place in the mesh's input. A submesh gets its own numbers. Collective."""
    index_map = domain.topology.index_map(domain.topology.dim)
    try:
        keys = np.array(domain.topology.original_cell_index[: index_map.size_local], dtype=np.int64)
    except RuntimeError:
        keys = np.empty(0, np.int64)
    if everywhere(domain.comm, len(keys) == index_map.size_local):
        return keys
    return np.arange(*index_map.local_range, dtype=np.int64)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...ic,...ic->...c", vectors, vectors))


def cofactors(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For J[point, axis, direction]: det J · J⁻ᵀ in the same axes, and det J. On surfaces det J > 0."""
    dimension, ambient = jacobian.shape[1:3]
    first = jacobian[:, 0]
    if dimension == 1:
        determinant = first[:, 0] if ambient == 1 else _length(first)
        return jacobian / determinant[:, None, None], determinant
    second = jacobian[:, 1]
    if ambient == 2:
        turn = np.array([1.0, -1.0])[:, None]
        result = np.stack([second[:, ::-1] * turn, first[:, ::-1] * -turn], axis=1)
    else:
        normal = np.cross(first, second, axis=1)
        third = jacobian[:, 2] if dimension == 3 else normal / _length(normal)[:, None]
        columns = [np.cross(second, third, axis=1), np.cross(third, first, axis=1), normal]
        result = np.stack(columns[:dimension], axis=1)
    return result, np.einsum("qic,qic->qc", result[:, 0], first)


class Geometry:
    """The maps from the reference cell to the cells of a mesh."""

    def __init__(self, domain: mesh.Mesh, reference: ReferenceCell) -> None:
        self.reference = reference
        self.ambient = domain.geometry.dim
        self._domain, self._x = domain, domain.geometry.x

    @cached_property
    def _nodes(self) -> np.ndarray:
        return geometry_dofmap(self._domain)

    def release(self) -> None:
        """Drop the table of nodes until it is needed again. DOLFINx may have handed out a copy."""
        vars(self).pop("_nodes", None)

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        """[geometry node, direction, cell]."""
        nodes = self._nodes.take(cells, axis=0).T
        return np.ascontiguousarray(self._x.take(nodes, axis=0).transpose(0, 2, 1)[:, : self.ambient])

    def jacobians(self, coordinates: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[point, axis, direction, cell]."""
        table = self.reference.geometry_derivatives(points)
        return np.einsum("qan,nic->qaic", table, coordinates - coordinates[0])

    def measures(self, coordinates: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weights of a quadrature rule on the cells: [point, cell]."""
        if self.reference.is_simplex and not self.reference.is_curved:
            points = points[:1]
        return weights[:, None] * np.abs(cofactors(self.jacobians(coordinates, points))[1])

    def masses(self, coordinates: np.ndarray) -> tuple[np.ndarray, int, float]:
        """The mass matrices [i, j, cell], the degree of the rule that they took, and their relative error.

        Where no rule is exact, the degree is doubled on each cell until it makes no difference.
        """
        degree = self.reference.mass_degree
        masses, error = self._masses(coordinates, degree), 0.0
        open_cells = np.arange(coordinates.shape[2] if self.reference.has_rooted_measure else 0)
        while open_cells.size:
            finer = self._masses(coordinates[:, :, open_cells], 2 * degree)
            errors = np.abs(finer - masses[:, :, open_cells]).max(axis=(0, 1)) / np.abs(finer).max(
                axis=(0, 1)
            )
            masses[:, :, open_cells] = finer
            if errors.max() <= 1e-12:
                break
            degree, open_cells = 2 * degree, open_cells[errors > 1e-12]
            if degree**self.reference.dimension > (500 if self.reference.dimension == 1 else 10_000):
                error = errors.max() ** 2  # Gauss rules gain as many digits again with twice the points
                break
        return masses, degree, error

    def _masses(self, coordinates: np.ndarray, degree: int) -> np.ndarray:
        points, weights = self.reference.gauss_rule(degree)
        basis = self.reference.basis(points)
        products = basis[:, :, None] * basis[:, None, :]
        pieces = np.array_split(coordinates, 1 + len(points) * coordinates.shape[2] // 500_000, axis=2)
        return np.concatenate(
            [np.einsum("qij,qc->ijc", products, self.measures(piece, points, weights)) for piece in pieces], 2
        )

    def survey(self, cells: np.ndarray) -> tuple[bool, bool, bool]:
        """Whether the cells are affine, all alike, and axis-aligned, but for the coordinates' rounding."""
        affine = alike = aligned = not self.reference.is_curved
        aligned = aligned and self.ambient == self.reference.dimension
        points = self.reference.vertices[: 1 if self.reference.is_simplex else None]
        first = self.jacobians(self.coordinates(cells[:1]), points[:1])
        off_diagonal = ~np.eye(self.reference.dimension, self.ambient, dtype=bool)
        reach = max(self._x.max(initial=0.0), -self._x.min(initial=0.0))
        for batch in batches(len(cells)):
            if not affine:
                break
            jacobian = self.jacobians(self.coordinates(cells[batch]), points)
            shortest = _length(jacobian[0]).min(axis=0)
            noise = np.minimum(8 * _EPSILON * reach, 1e-11 * shortest)
            if alike and (np.abs(jacobian - first) <= noise).all():
                jacobian = first
            else:
                alike = False
                affine = bool((np.abs(jacobian - jacobian[0]) <= noise).all())
            aligned = aligned and bool((np.abs(jacobian[0, off_diagonal]) <= noise).all())
        return affine, alike, affine and aligned

    def require_sound(self, coordinates: np.ndarray, points: np.ndarray) -> None:
        """Refuse cells that are flat at one of the points, or turn inside out between two of them."""
        with np.errstate(all="ignore"):
            jacobian = self.jacobians(coordinates, points)
            determinant = cofactors(jacobian)[1]
            if self.reference.dimension == self.ambient:
                oriented = determinant * np.sign(determinant[0])
            else:
                tangents = jacobian[:, 0]
                if self.reference.dimension == 2:
                    tangents = np.cross(tangents, jacobian[:, 1], axis=1)
                oriented = determinant * np.sign(np.einsum("qic,ic->qc", tangents, tangents.sum(axis=0)))
            sound = (oriented > 64 * _EPSILON * _length(jacobian).prod(axis=1)).all(axis=0)
        if not sound.all():
            centre = coordinates[:, :, np.argmin(sound)].mean(axis=0)
            raise ValueError(
                f"the mesh has a degenerate cell near ({', '.join(f'{x:.6g}' for x in centre)}): it is flat, "
                "folded or not convex at a vertex, or its coordinates are not finite; repair the mesh"
            )
