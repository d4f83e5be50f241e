"""Small meshes for the tests of files, and what those tests measure."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

COMM = MPI.COMM_WORLD

# Two unit squares side by side, after a point that no cell uses.
POINTS = np.array([[9, 9, 0], [0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
QUADS = np.array([[1, 2, 5, 4], [2, 3, 6, 5]], dtype=np.int32)
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
MESHES = {
    "interval": lambda: mesh.create_unit_interval(COMM, 6),
    "triangle": lambda: mesh.create_unit_square(COMM, 4, 2),
    "quadrilateral": lambda: mesh.create_unit_square(COMM, 4, 2, mesh.CellType.quadrilateral),
    "tetrahedron": lambda: mesh.create_unit_cube(COMM, 2, 2, 1),
    "hexahedron": lambda: mesh.create_unit_cube(COMM, 2, 2, 2, mesh.CellType.hexahedron),
}


def in_parallel(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


def by_rank_0(path, write):
    """The path, once `write` has been called with it."""
    if COMM.rank == 0:
        write(path)
    COMM.barrier()
    return path


def text_file(path, text):
    return by_rank_0(path, lambda file: file.write_text(text))


def linear(x):
    return 1 + 2 * x[0] - 3 * x[1] + 5 * x[2]


def assert_linear(u):
    np.testing.assert_allclose(u.x.array, linear(u.function_space.tabulate_dof_coordinates().T), atol=1e-12)


def integral(integrand, domain=None):
    domain = domain or integrand.function_space.mesh
    return domain.comm.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx(domain))))


def size_of(domain):
    """The numbers of cells and of points."""
    return domain.topology.index_map(domain.topology.dim).size_global, domain.geometry.index_map().size_global


def measure_in_vtk(grid):
    sizes = grid.compute_cell_sizes()
    return next(total for name in ("Volume", "Area", "Length") if (total := np.abs(sizes[name]).sum()))


def stepped(space):
    """The linear function, raised by 10 on the cells to the right of x = ½."""
    x, nodes = space.tabulate_dof_coordinates(), space.dofmap.list
    u = fem.Function(space, name="u")
    u.x.array[nodes] = linear(x.T)[nodes] + 10 * (x[nodes, 0].mean(axis=1, keepdims=True) > 0.5)
    return u
