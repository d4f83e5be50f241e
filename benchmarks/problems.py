"""The meshes and data that several benchmarks use."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh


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
