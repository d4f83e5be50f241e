"""Uniform meshes of the examples' domains."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh

from .._runtime.compat import create_mesh
from ._definition import Cube, Sphere


def uniform_mesh(comm: MPI.Comm, domain: Cube | Sphere, resolution: int, simplices: bool) -> mesh.Mesh:
    """A mesh with `resolution` cells along each side."""
    if isinstance(domain, Sphere):
        return _sphere(comm, resolution, simplices)
    if domain.dimension == 1:
        return mesh.create_interval(comm, resolution, np.array([domain.low, domain.high], dtype=float))
    corners = [np.full(domain.dimension, end, dtype=float) for end in (domain.low, domain.high)]
    if domain.dimension == 2:
        cell = mesh.CellType.triangle if simplices else mesh.CellType.quadrilateral
        return mesh.create_rectangle(comm, corners, [resolution] * 2, cell)
    cell = mesh.CellType.tetrahedron if simplices else mesh.CellType.hexahedron
    return mesh.create_box(comm, corners, [resolution] * 3, cell)


def _sphere(comm: MPI.Comm, resolution: int, simplices: bool) -> mesh.Mesh:
    if comm.rank == 0:
        points, cells = _cubed_sphere(resolution)
    else:
        points, cells = np.empty((0, 3)), np.empty((0, 4), dtype=np.int64)
    if simplices:
        cells = cells[:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3)
    geometry = basix.ufl.element("Lagrange", "triangle" if simplices else "quadrilateral", 1, shape=(3,))
    return create_mesh(comm, np.ascontiguousarray(cells), points, ufl.Mesh(geometry))


def _cubed_sphere(resolution: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and quadrilaterals: a cube's faces, cut at equal angles and projected."""
    i, j = np.indices((resolution, resolution)).reshape(2, -1, 1)
    i, j = i + np.array([0, 1, 0, 1]), j + np.array([0, 0, 1, 1])
    opposite_faces = np.stack([np.stack([i, j, np.full_like(i, k)], axis=-1) for k in (0, resolution)])
    corners = np.stack([np.roll(opposite_faces, axis, axis=-1) for axis in range(3)])
    lattice, cells = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    points = np.tan(np.pi / 2 * (lattice / resolution - 0.5))
    return points / np.linalg.norm(points, axis=1, keepdims=True), cells.reshape(-1, 4).astype(np.int64)
