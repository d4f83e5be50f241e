"""How the simplices of a mesh meet.

The cell is the last axis of every array, and a component the first. A cell has d + 1 *corners*, and side k
is its facet opposite corner k. A *trace* is one of the d vertices of a side: an array on traces has the axes
[side, vertex of the side, cell].
"""

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, mesh

from .._discretisation.facets import entities_of_cells, facets_of_cells
from .._discretisation.fields import Distribution
from .._discretisation.parts import border_in_middle
from .._discretisation.skeleton import skeleton_of
from .sharing import Sharing


def _sharing_of(domain: mesh.Mesh, dimension: int, entities: np.ndarray) -> Sharing:
    index_map = domain.topology.index_map(dimension)
    return Sharing(Distribution(domain.comm, index_map.size_local, index_map.ghosts, 1), entities)


class Joints:
    """The owned cells, in the order in which the kernels sweep them.

    Attributes:
        cells: Their local indices.
        border: Where those lie among them that have a facet of another rank.
        ends: [side, vertex of the side], the corner at each trace.
        facets: [side, cell], the local index of each side.
        at_vertices: Joins the corners at each vertex of the mesh.
        at_traces: Joins the two traces at each vertex of each facet. Its distribution has a node for each
            cell too, before the traces.
        outer: [side, 1, cell], whether a side lies on the boundary.
        sign: [side, 1, cell], 1 on one side of each facet and −1 on the other.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        domain, self.skeleton = space.mesh, skeleton_of(space)
        self.domain, self.comm = domain, domain.comm
        self.dimension = d = domain.topology.dim
        self.ends = np.array([[corner for corner in range(d + 1) if corner != side] for side in range(d + 1)])
        self._traces_by_corner = np.argsort(self.ends.ravel(), kind="stable").reshape(d + 1, d)
        # An interval's facet k is its corner k, not the opposite one. This is its own inverse.
        self._sides = np.array([1, 0]) if d == 1 else np.arange(d + 1)
        facets = facets_of_cells(domain)[:, self._sides]
        owned_facets = domain.topology.index_map(d - 1).size_local
        self.cells, self.border = border_in_middle((facets >= owned_facets).any(axis=1))
        self.facets = facets[self.cells].T
        corners = entities_of_cells(domain, 0)[self.cells].T
        self.at_vertices = _sharing_of(domain, 0, corners)
        self.at_traces = self._number_traces(corners)

        at_facets = _sharing_of(domain, d - 1, self.facets)
        self.outer = (at_facets.sum(np.ones(self.facets.shape)) == 1)[:, None]
        number = domain.topology.index_map(d).local_range[0] + self.cells.astype(float)
        names = (d + 1) * number + np.arange(d + 1)[:, None]
        self.sign = np.where(at_facets.max(names) == names, 1.0, -1.0)[:, None]

    def _number_traces(self, corners: np.ndarray) -> Sharing:
        """A facet's traces follow the global numbers of its vertices, on which all ranks agree."""
        d, topology, count = self.dimension, self.domain.topology, len(self.cells)
        names = topology.index_map(0).local_to_global(corners.ravel()).reshape(corners.shape)[self.ends]
        position = (names[:, :, None] > names[:, None]).sum(axis=2)
        facet_map = topology.index_map(d - 1)
        cells_up_to = np.cumsum(self.comm.allgather(count))
        ghosts = (cells_up_to[facet_map.owners] + d * facet_map.ghosts)[:, None] + np.arange(d)
        distribution = Distribution(self.comm, count + d * facet_map.size_local, ghosts.ravel(), 1)
        return Sharing(distribution, count + d * self.facets[:, None].astype(np.intp) + position)

    def sides_of(self, cells: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The side and the position in `cells`, for local cells and facets of the reference cell."""
        return self._sides[facets], np.argsort(self.cells)[cells]

    def on_traces(self, values: np.ndarray) -> np.ndarray:
        """The values at the corners, repeated for each trace there."""
        return values.take(self.ends, axis=-2)

    def onto_corners(self, values: np.ndarray) -> np.ndarray:
        """The sum over the traces at each corner."""
        flat = values.reshape(*values.shape[:-3], self.ends.size, len(self.cells))
        total = flat.take(self._traces_by_corner[:, 0], axis=-2).astype(float, copy=False)
        for traces in self._traces_by_corner.T[1:]:
            total += flat.take(traces, axis=-2)
        return total

    def jumps(self, traces: np.ndarray) -> np.ndarray:
        """Each trace's value minus that across the facet, which is zero beyond the boundary. Collective."""
        return self.sign * self.at_traces.sum(self.sign * traces)

    def corner_values(self, function: fem.Function) -> np.ndarray:
        """[component, corner, cell] for a function of degree 0 or 1, from its owned values. Collective."""
        dofmap = function.function_space.dofmap
        if self.comm.size > 1:
            function = function.copy()
            function.x.scatter_forward()
        values = function.x.array.reshape(-1, dofmap.index_map_bs).T[:, dofmap.list[self.cells].T]
        return np.ascontiguousarray(np.broadcast_to(values, (len(values), *self.facets.shape)))

    def cell_function(self, values: np.ndarray, name: str) -> fem.Function:
        """A number for each cell, as a DG0 function. Collective."""
        function = self.skeleton.new_function(self.skeleton.pointwise(0, ()), name)
        function.x.array[function.function_space.dofmap.list[self.cells, 0]] = values
        function.x.scatter_forward()
        return function
