"""Random meshes of a few dozen cells, and functions on them that do not depend on the partition."""

from itertools import permutations, product

import numpy as np
from dolfinx import fem, mesh
from meshes import from_arrays

from tvflow_fenicsx._runtime.compat import _VERSION

from .shapes import Shape


def lattice_cells(shape, counts):
    """[cell, vertex, axis]: the boxes of a lattice, each cut into the simplices around its diagonal."""
    d = shape.dimension
    in_a_box = shape.vertices[None]
    if shape.is_simplex:
        paths = [np.vstack([np.zeros(d), np.eye(d)[list(axes)]]) for axes in permutations(range(d))]
        in_a_box = np.cumsum(paths, axis=1)
    boxes = np.array(list(product(*map(range, counts))))
    return (boxes[:, None, None] + in_a_box).reshape(-1, *shape.vertices.shape)


def _renumbered(shape, cell, random):
    """The same cell, with its vertices in another valid order."""
    if shape.is_simplex:
        return random.permutation(cell)
    turned = abs(random.permutation(shape.vertices, axis=1) - random.integers(2, size=shape.dimension))
    return cell[(turned @ 2 ** np.arange(shape.dimension)).astype(int)]


def _points(dice, family, nodes, counts):
    """Where the lattice's nodes lie: graded, distorted, bent into more dimensions, turned and scaled."""
    random, d = dice.random, len(counts)
    grading = dice.pick("grading", 1, 1, 10, 1000 if d == 1 else 50)
    shifts = (
        {"distorted": 0.25, "curved": 0.08}.get(family.geometry, 0) / d * random.uniform(-1, 1, nodes.shape)
    )
    x = np.zeros((len(nodes), family.dimension))
    for axis, count in enumerate(counts):
        widths = grading ** random.random(count)
        widths /= widths.sum()
        beside = [np.clip(nodes[:, axis] + side, 0, count - 0.5).astype(int) for side in (-0.25, 0.25)]
        x[:, axis] = np.interp(nodes[:, axis], np.arange(count + 1), np.cumsum([0, *widths]))
        x[:, axis] += shifts[:, axis] * widths[beside].min(axis=0)
    if family.geometry in ("distorted", "curved"):
        for axis in range(d, family.dimension):
            x[:, axis] = 0.3 * np.sin(x[:, :d] @ random.uniform(-2.5, 2.5, d) + random.uniform(0, 7))
    if family.geometry != "aligned":
        x[:, 0] += random.uniform(-0.5, 0.5) * x[:, -1]
        x = x @ np.linalg.qr(random.normal(size=(family.dimension,) * 2))[0]
    return dice.power("length", -4, 4) * (x + dice.pick("origin", 0, 0, 0, 100))


class Lattice:
    """A mesh with its cells in the order of the input.

    Attributes:
        unit: [cell, vertex, axis], where the vertices lay in the unit box before the mesh was deformed.
    """

    def __init__(self, comm, name, cells, points, unit, degree=1, ghosts="none"):
        self.name, self.cells, self.points, self.unit = name, cells, points, unit
        links = (2,) if _VERSION >= (0, 11) else ()
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode[ghosts], *links) if comm.size > 1 else None
        self.domain = from_arrays(name, cells, points, comm, degree, partitioner)
        self.inputs = np.array(self.domain.topology.original_cell_index, dtype=int)

    def space(self, family, degree=1, shape=()):
        return fem.functionspace(self.domain, (family, degree, shape) if shape else (family, degree))

    def paint(self, function, values):
        """Set a function from values[cell, node, ...]. Where cells share a node, the last one counts."""
        dofmap, comm = function.function_space.dofmap, self.domain.comm
        numbers = dofmap.index_map.local_to_global(
            np.arange(len(function.x.array) // dofmap.index_map_bs, dtype=np.int32)
        )
        nodes = np.empty((len(self.cells), dofmap.list.shape[1]), int)
        for inputs, theirs in comm.allgather((self.inputs, numbers[dofmap.list])):
            nodes[inputs] = theirs
        vector = np.empty((dofmap.index_map.size_global, dofmap.index_map_bs))
        vector[nodes] = values[:, : nodes.shape[1]].reshape(*nodes.shape, -1)
        function.x.array[:] = vector[numbers].ravel()
        return function

    def function(self, space, values):
        return self.paint(fem.Function(space), values)

    def read(self, function):
        """values[cell, vertex, ...] of a Lagrange or DG function."""
        values = np.empty(self.unit.shape[:2] + function.ufl_shape)
        mine = function.x.array.reshape(-1, *function.ufl_shape)[function.function_space.dofmap.list]
        for inputs, theirs in self.domain.comm.allgather((self.inputs, mine)):
            values[inputs] = theirs
        return values

    def boundary_facets(self, of_cells):
        """This rank's boundary facets of the cells that are marked."""
        topology = self.domain.topology
        keys = np.sort(self.cells[:, Shape(self.name).entities(topology.dim - 1)])
        _, facets, counts = np.unique(np.vstack(keys), axis=0, return_inverse=True, return_counts=True)
        wanted = (counts[facets].reshape(keys.shape[:2]) == 1) & of_cells[:, None]
        topology.create_connectivity(topology.dim, topology.dim - 1)
        topology.create_connectivity(topology.dim - 1, topology.dim)
        local = topology.connectivity(topology.dim, topology.dim - 1).array.reshape(-1, keys.shape[1])
        return np.sort(local[wanted[self.inputs]])


class Refined(Lattice):
    """A mesh of straight simplices, with each edge cut into `parts`."""

    def __init__(self, coarse, parts):
        self._coarse, shape = coarse, Shape(coarse.name)
        # The lattice's simplices that lie in parts ≥ x₀ ≥ x₁ ≥ … ≥ 0, in whole barycentric coordinates.
        x = lattice_cells(shape, [parts] * shape.dimension).astype(int)
        children = -np.diff(x, axis=2, prepend=parts, append=0)
        children = children[(children >= 0).all(axis=(1, 2))]
        # Neighbours cut a facet alike if all take their vertices in the same order.
        ranks = coarse.cells.argsort().argsort()
        weights = np.vstack(np.moveaxis(children[:, :, ranks], 2, 0))
        self.parents = np.repeat(np.arange(len(coarse.cells)), len(children))
        self._weights = weights / parts
        mixtures = weights @ np.eye(len(coarse.points), dtype=int)[coarse.cells[self.parents]]
        mixtures, cells = np.unique(np.vstack(mixtures), axis=0, return_inverse=True)
        points, unit = mixtures / parts @ coarse.points, self._weights @ coarse.unit[self.parents]
        super().__init__(coarse.domain.comm, coarse.name, cells.reshape(weights.shape[:2]), points, unit)

    def carry(self, given, space=None):
        """The same function or number on this mesh."""
        if not isinstance(given, fem.Function):
            return fem.Constant(self.domain, given.value.copy()) if isinstance(given, fem.Constant) else given
        values, degree = self._coarse.read(given)[self.parents], given.ufl_element().degree
        rises = np.einsum("cij,cj...->ci...", self._weights, values - values[:, :1])
        return self.function(space or self.space("DG", degree, given.ufl_shape), values[:, :1] + rises)


def draw_lattice(dice, family, comm):
    shape, random = Shape(family.cell), dice.random
    most = {1: 24, 2: 4 if shape.is_simplex else 5, 3: 2}[shape.dimension]
    counts = random.integers(1, most + 1, shape.dimension)
    if family.subject == "plain" and dice.about("size").chance("large", 0.06):  # enough for coarser levels
        counts += {1: 100, 2: 7, 3: 1}[shape.dimension]
    dice.notes["boxes"] = counts.tolist()
    cells = lattice_cells(shape, counts)
    if dice.chance("holes", 0.2):
        cells = cells[np.append(True, random.random(len(cells) - 1) > 0.25)]
    if family.geometry != "aligned":
        cells = np.array([_renumbered(shape, cell, random) for cell in random.permutation(cells)])
    degree = 2 if family.geometry == "curved" else 1
    nodes = np.round(2 * shape.basis(shape.vertices, 1, shape.nodes(degree))[0] @ cells) / 2 + 0.0
    nodes, numbers = np.unique(nodes.reshape(-1, shape.dimension), axis=0, return_inverse=True)
    points, ghosts = _points(dice, family, nodes, counts), dice.pick("ghosts", "none", "shared_facet")
    return Lattice(comm, family.cell, numbers.reshape(len(cells), -1), points, cells / counts, degree, ghosts)


def pattern(dice, name, x, components):
    """Values of size one at the points x[cell, node, axis] of the unit box. Components come last."""
    random, size = dice.random, max(components, 1)
    kind = dice.pick(name, "noise", "jump", "noisy jump", "stairs", "ramp", "wave")
    along = x @ random.normal(size=(x.shape[-1], size))
    along -= np.median(along, axis=(0, 1))
    noise = random.normal(size=along.shape)
    return {
        "noise": noise,
        "jump": 1.0 * (along > 0),
        "noisy jump": (along > 0) + 0.1 * noise,
        "stairs": np.floor(4 * along) / 4,
        "ramp": along,
        "wave": np.sin(6 * along + 1),
    }[kind]
