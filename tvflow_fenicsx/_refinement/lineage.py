"""Meshes whose cells know where they lie in the cells of the user's mesh."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from .._discretisation.facets import entities_of_cells, facets_of_cells
from .._discretisation.geometry import cell_keys, owned_cells
from .._runtime import compat
from .._runtime.parallel import everywhere
from .directory import Columns, Directory


def _nodes(domain: mesh.Mesh) -> np.ndarray:
    return compat.geometry_dofmap(domain)[: len(owned_cells(domain))]


def corners(domain: mesh.Mesh) -> np.ndarray:
    """[owned cell, corner, direction]."""
    return domain.geometry.x[_nodes(domain), : domain.geometry.dim]


def corner_values(function: fem.Function) -> np.ndarray:
    """[owned cell, corner, component], with one corner for degree 0, from the owned values. Collective."""
    space, function = function.function_space, function.copy()
    function.x.scatter_forward()
    nodes = space.dofmap.list[: len(owned_cells(space.mesh))]
    return function.x.array.reshape(-1, space.dofmap.index_map_bs)[nodes]


def cell_count(domain: mesh.Mesh) -> int:
    return domain.topology.index_map(domain.topology.dim).size_global


def owned_points(domain: mesh.Mesh) -> np.ndarray:
    return domain.geometry.x[: domain.geometry.index_map().size_local, : domain.geometry.dim]


@dataclass(frozen=True)
class Descendant:
    """A mesh of straight simplices that is spread evenly over the ranks. Every method is collective.

    Attributes:
        roots: For each owned cell, the key of the cell of the user's mesh that it lies in.
        weights: [cell, corner, corner of the root], the barycentric coordinates there. As they come from
            halving, they are exact.
    """

    domain: mesh.Mesh
    roots: np.ndarray
    weights: np.ndarray

    @classmethod
    def copy_of(cls, domain: mesh.Mesh) -> "Descendant":
        keys = cell_keys(domain)
        return cls._spread(domain, keys, np.tile(np.eye(domain.topology.dim + 1), (len(keys), 1, 1)))

    @classmethod
    def _spread(cls, domain: mesh.Mesh, roots: np.ndarray, weights: np.ndarray) -> "Descendant":
        nodes = _nodes(domain)
        vertices = domain.geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)
        cells = {"vertices": vertices, "root": roots, "weights": weights}
        return cls.from_tables(domain, cells, owned_points(domain))

    @classmethod
    def from_tables(cls, model: mesh.Mesh, cells: Columns, points: np.ndarray) -> "Descendant":
        """From `table` and the points, each in the order of its keys, with a stretch of them on each rank."""
        comm, element = model.comm, model.ufl_domain().ufl_coordinate_element()
        domain = compat.create_mesh(comm, cells["vertices"], np.ascontiguousarray(points), ufl.Mesh(element))
        first = comm.scan(len(cells["root"])) - len(cells["root"])
        moved = Directory(comm, first + np.arange(len(cells["root"])), cells).fetch(cell_keys(domain))
        # DOLFINx is free to turn a cell.
        now = domain.geometry.input_global_indices[_nodes(domain)]
        turn = (now[:, :, None] == moved["vertices"][:, None, :]).argmax(axis=2)
        return cls(domain, moved["root"], np.take_along_axis(moved["weights"], turn[:, :, None], axis=1))

    def table(self) -> Columns:
        vertices = self.domain.geometry.input_global_indices[_nodes(self.domain)]
        return {"vertices": vertices.astype(np.int64), "root": self.roots, "weights": self.weights}

    def refined(self, marked: np.ndarray) -> "Descendant":
        """With all edges of the marked cells halved, and as many others as keep the mesh conforming."""
        domain, dimension = self.domain, self.domain.topology.dim
        edges = marked
        if dimension > 1:
            domain.topology.create_entities(1)
            domain.topology.create_connectivity(dimension, 1)
            edges = np.unique(entities_of_cells(domain, 1)[marked])
        # The parents are known only while the cells stay on their ranks, and in the order of their making.
        fine, parents, _ = mesh.refine(
            domain, edges.astype(np.int32), partitioner=None, option=mesh.RefinementOption.parent_cell
        )
        parents = np.asarray(parents, int)[
            cell_keys(fine) - fine.topology.index_map(dimension).local_range[0]
        ]
        inside = _in_halves(corners(fine), corners(domain)[parents], domain.comm)
        return self._spread(fine, self.roots[parents], inside @ self.weights[parents])

    def function(self, space: fem.FunctionSpace, values: np.ndarray) -> fem.Function:
        """Of degree 0 or 1, from [cell, corner of the root, component], or from one value for each root."""
        function = fem.Function(space)
        if values.shape[1] > 1:
            values = self.interpolate(values)
        function.x.array.reshape(-1, values.shape[2])[space.dofmap.list[: len(self.roots)]] = values
        function.x.scatter_forward()
        return function

    def facets_on(self, of_roots: np.ndarray) -> np.ndarray:
        """The facets that lie in those of the roots for which [cell, facet of the root] is true."""
        ends = np.array(basix.topology(self.domain.basix_cell())[-2])
        opposite = ends.shape[0] * (ends.shape[0] - 1) // 2 - ends.sum(axis=1)
        lies_in = (self.weights[:, :, opposite] == 0)[:, ends].all(axis=2)  # [cell, facet, facet of the root]
        return facets_of_cells(self.domain)[(lies_in & of_roots[:, None]).any(axis=2)]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From [cell, corner of the root, component] to the cell's own corners. Constants stay exact."""
        nearest = np.take_along_axis(values, self.weights.argmax(axis=2)[:, :, None], axis=1)
        result = nearest.copy()
        for corner in range(values.shape[1]):
            result += self.weights[:, :, corner, None] * (values[:, corner, None] - nearest)
        return result


def _in_halves(children: np.ndarray, parents: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The barycentric coordinates of corners that are each a corner of the parent, or halve an edge of it."""
    unit = np.eye(parents.shape[1])
    first, second = np.triu_indices(len(unit))
    candidates = (parents[:, first] + parents[:, second]) / 2
    noise = 8 * np.spacing(np.abs(parents).max(axis=(1, 2), initial=0.0))
    choices, is_found = [], True
    for corner in range(len(unit)):
        misses = np.abs(candidates - children[:, corner, None]).max(axis=2)
        choices.append(misses.argmin(axis=1))
        is_found &= bool((misses.min(axis=1) <= noise).all())
    if not everywhere(comm, is_found):
        raise RuntimeError("DOLFINx's refinement gave a cell that does not lie in its parent")
    return ((unit[first] + unit[second]) / 2)[np.stack(choices, axis=1)]
