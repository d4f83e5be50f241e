"""Meshes of the examples' domains."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh

from .._runtime.compat import create_mesh
from .._runtime.parallel import collectively
from ._definition import Definition, Disc, Round, Sphere
from ._fitted import fitted_cube, fitted_sphere

_SIMPLICES = ("interval", "triangle", "tetrahedron")
_BOXES = ("interval", "quadrilateral", "hexahedron")


def mesh_of(comm: MPI.Comm, definition: Definition, resolution: int, element: str) -> mesh.Mesh:
    """A mesh with `resolution` cells along each side. For DG it follows the jumps."""
    domain, simplices = definition.domain, element != "Q1"
    shape = (_SIMPLICES if simplices else _BOXES)[domain.dimension - 1]
    if isinstance(domain, Sphere | Disc) or element == "DG":
        ambient = domain.dimension + isinstance(domain, Sphere)
        geometry = basix.ufl.element("Lagrange", shape, 1, shape=(ambient,))
        points, cells = np.empty((0, ambient)), np.empty((0, geometry.dim // ambient))
        with collectively(comm):
            if comm.rank == 0:
                points, cells = _points_and_cells(definition, resolution, element)
        return create_mesh(comm, np.ascontiguousarray(cells, dtype=np.int64), points, ufl.Mesh(geometry))
    if domain.dimension == 1:
        return mesh.create_interval(comm, resolution, np.array([domain.low, domain.high], dtype=float))
    corners = [np.full(domain.dimension, end, dtype=float) for end in (domain.low, domain.high)]
    create = mesh.create_rectangle if domain.dimension == 2 else mesh.create_box
    return create(comm, corners, [resolution] * domain.dimension, mesh.CellType[shape])


def _points_and_cells(definition: Definition, resolution: int, element: str) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(definition.domain, Sphere):
        return fitted_cube(definition.domain, definition.edges, resolution, simplices=element != "Q1")
    lattice, squares = _faces_of_cube(resolution)
    if element == "DG":
        (cap,) = definition.edges
        assert isinstance(cap, Round)
        return fitted_sphere(2 * lattice - 1, squares, *cap.radii)
    points = np.tan(np.pi / 2 * (lattice - 0.5))  # cut at equal angles
    cells = squares if element == "Q1" else squares[:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3)
    return points / np.linalg.norm(points, axis=1, keepdims=True), cells


def _faces_of_cube(resolution: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and squares on the faces of [0, 1]³."""
    i, j = np.indices((resolution, resolution)).reshape(2, -1, 1)
    i, j = i + np.array([0, 1, 0, 1]), j + np.array([0, 0, 1, 1])
    opposite_faces = np.stack([np.stack([i, j, np.full_like(i, k)], axis=-1) for k in (0, resolution)])
    corners = np.stack([np.roll(opposite_faces, axis, axis=-1) for axis in range(3)])
    lattice, cells = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return lattice / resolution, cells.reshape(-1, 4)
