"""The meshes and data that several benchmarks use."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

ITERATION_MESHES = [
    ("512² Q1", "quadrilateral", 512, 0.0),
    ("512² distorted Q1", "quadrilateral", 512, 0.15),
    ("2·512² triangles", "triangle", 512, 0.0),
    ("6·40³ tetrahedra", "tetrahedron", 40, 0.0),
    ("48³ hexahedra", "hexahedron", 48, 0.0),
    ("48³ distorted hexahedra", "hexahedron", 48, 0.1),
]
"""A name, the cell, the cells along a side, and the wobble."""


def square_and_disc(x: np.ndarray) -> np.ndarray:
    square = np.maximum(abs(x[0] - 0.4), abs(x[1] - 0.4)) < 0.23
    return 1.0 * square + 0.7 * (np.hypot(x[0] - 0.62, x[1] - 0.6) < 0.22)


def shapes(cell: str, n: int, power: int = 1, wobble: float = 0.0) -> fem.Function:
    """A square that overlaps a disc, on the unit square or cube with its coordinates raised to a power."""
    if cell in ("triangle", "quadrilateral"):
        domain = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType[cell])
    else:
        domain = mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n, mesh.CellType[cell])
    x = domain.geometry.x[:, : domain.geometry.dim]
    x[:] = x**power + wobble / n * np.sin(997 * x[:, ::-1] + 613 * x)
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 1)))
    u.interpolate(square_and_disc)
    return u


def cell_count(u: fem.Function) -> int:
    topology = u.function_space.mesh.topology
    return topology.index_map(topology.dim).size_global


def noisy(clean: np.ndarray) -> np.ndarray:
    return clean + 0.1 * np.random.default_rng(0).normal(size=clean.shape)


def photograph(side: int) -> np.ndarray:
    """scikit-image's 512² cameraman, resampled, with noise added after that."""
    from skimage import data, transform

    return noisy(transform.resize(data.camera() / 255, (side, side), order=1))


def ball_and_cube(side: int, dtype: type = np.float64) -> np.ndarray:
    """A noisy volume. It is built plane by plane, so that no large temporary hides what comes after."""
    volume, random = np.empty((side,) * 3, dtype), np.random.default_rng(0)
    line = np.linspace(-1, 1, side)
    for plane, height in zip(volume, line, strict=True):
        x = np.stack(np.broadcast_arrays(height, line[:, None], line))
        clean = 0.5 * (np.linalg.norm(x - 0.2, axis=0) < 0.5) + 0.4 * (np.abs(x + 0.2).max(axis=0) < 0.5)
        plane[...] = clean + 0.1 * random.normal(size=clean.shape)
    return volume


def photograph_on_mesh() -> fem.Function:
    """Every fourth pixel of the cameraman, with noise, on 128² quadrilaterals."""
    from skimage import data

    g, pixels = (
        shapes("quadrilateral", 128),
        noisy(np.pad(data.camera()[::4, ::4] / 255, (0, 1), mode="edge")),
    )
    g.interpolate(lambda x: pixels[tuple(np.rint(128 * x[:2]).astype(int))])
    return g


def forget_set_up(g: fem.Function) -> None:
    """Make the next solve build its operator anew, as a first one does, in this tree or in the release."""
    for kept in ("_tvflow_skeleton", "_tvflow_operators"):
        vars(g.function_space).pop(kept, None)
