"""Small meshes of every kind, and data on them that do not depend on the partition."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from tvflow_fenicsx._runtime.compat import create_mesh, geometry_dofmap

WORLD = MPI.COMM_WORLD
FLAT = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
EMBEDDED = ["curve", "triangle surface", "quadrilateral surface"]
KINDS = [*FLAT, *EMBEDDED, "curved triangle"]


def box(cell, n, comm=WORLD, ghost_mode=mesh.GhostMode.shared_facet):
    """The unit interval, square or cube."""
    if cell == "interval":
        return mesh.create_unit_interval(comm, n, ghost_mode=ghost_mode)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(comm, n, n, mesh.CellType[cell], ghost_mode=ghost_mode)
    return mesh.create_unit_cube(comm, n, n, n, mesh.CellType[cell], ghost_mode=ghost_mode)


def from_arrays(cell, cells, points, comm=WORLD, degree=1, partitioner=None):
    points, cells = np.array(points, dtype=float), np.array(cells, dtype=np.int64)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, degree, shape=(points.shape[1],)))
    mine = slice(None if comm.rank == 0 else 0)
    return create_mesh(comm, cells[mine], points[mine], domain, partitioner)


def _wobble(x, amount):
    return x + amount * np.sin(7 * x + 5 * x[:, ::-1] + 3 * np.roll(x, 1, axis=1) + np.arange(x.shape[1]))


def distorted(kind, comm=WORLD):
    """A mesh of a few dozen cells, no two of them alike."""
    if kind in FLAT:
        n = {"interval": 19, "tetrahedron": 2, "hexahedron": 3}.get(kind, 5)
        domain = box(kind, n, comm)
        x = domain.geometry.x[:, : domain.geometry.dim]
        x[:] = _wobble(x, 0.12 / n)
        return domain
    cell = next((name for name in FLAT if name in kind), "interval")
    flat = box(cell, 13 if cell == "interval" else 4, MPI.COMM_SELF)
    if kind == "curved triangle":
        nodes = fem.functionspace(flat, ("Lagrange", 2))
        points = _wobble(nodes.tabulate_dof_coordinates()[:, :2], 0.03)
        return from_arrays(cell, nodes.dofmap.list, points, comm, degree=2)
    x = flat.geometry.x.copy()
    x[:, 2] = 0.3 * np.sin(3 * x[:, 0] + 2 * x[:, 1])
    return from_arrays(cell, geometry_dofmap(flat), _wobble(x, 0.02), comm)


def field(domain, formula, family="Lagrange", shape=None):
    function = fem.Function(fem.functionspace(domain, (family, 1, shape) if shape else (family, 1)))
    function.interpolate(formula)
    return function


def rough(domain, seed=0, family="Lagrange", shape=None):
    """A jump plus short waves."""
    waves = np.random.default_rng(seed).normal(size=(shape[0] if shape else 1, 3))

    def formula(x):
        return (x[0] + 0.3 * x[1] > 0.53) + 0.4 * np.sin(17 * waves @ x + seed)

    return field(domain, formula, family, shape)


def square_and_disc(x):
    """Data whose flow is not exact after one implicit step."""
    square = np.maximum(abs(x[0] - 0.4), abs(x[1] - 0.4)) < 0.23
    return 1.0 * square + 0.7 * (np.hypot(x[0] - 0.62, x[1] - 0.6) < 0.22)


def boundary_condition(space, formula=None):
    """Dirichlet values on the whole boundary: zero, or those of a formula."""
    domain, values = space.mesh, fem.Function(space)
    if formula is not None:
        values.interpolate(formula)
    facet_dimension = domain.topology.dim - 1
    domain.topology.create_connectivity(facet_dimension, facet_dimension + 1)
    facets = mesh.exterior_facet_indices(domain.topology)
    return fem.dirichletbc(values, fem.locate_dofs_topological(space, facet_dimension, facets))


def gathered(function):
    """All values in the global numbering, on every rank."""
    dofmap = function.function_space.dofmap
    owned = function.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs]
    return np.concatenate(function.function_space.mesh.comm.allgather(owned))


def by_position(function):
    """All values in an order that does not depend on the partition."""
    space = function.function_space
    x = np.vstack(
        space.mesh.comm.allgather(space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local])
    )
    return gathered(function).reshape(len(x), -1)[np.argsort(x @ [1.0, np.pi, np.e**2])]
