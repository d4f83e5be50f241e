"""All cells of a space on every rank, with the integrals over each."""

from collections import defaultdict
from functools import cache

import numpy as np
from dolfinx import fem

from tvflow_fenicsx._runtime.compat import geometry_dofmap

from .shapes import Shape

_shape = cache(Shape)


@cache
def _tables(name, degree, is_crouzeix_raviart, count):
    """The weights, the element and the cell's map: at `count` Gauss points an axis, or at the vertices."""
    shape = _shape(name)
    equal_weights = np.full(len(shape.vertices), shape.volume / len(shape.vertices))
    points, weights = shape.gauss(count) if count else (shape.vertices, equal_weights)
    nodes = shape.centres(shape.dimension - 1) if is_crouzeix_raviart else shape.vertices
    return weights, shape.basis(nodes, 1, points), shape.basis(shape.nodes(degree), degree, points)


def _measures(jacobians):
    return np.abs(np.linalg.qr(jacobians, mode="r").diagonal(axis1=-2, axis2=-1).prod(axis=-1))


class Cells:
    """Arrays start with the axes (cell, vertex) or (cell, node). Numbers of nodes and vertices are global.

    Attributes:
        weights: Those of the vertex rule.
        gradients: [cell, vertex, direction, node], tangential on a surface.
        masses: [cell, node, node], the L² products to round-off.
    """

    def __init__(self, space):
        self.domain = domain = space.mesh
        topology, element = domain.topology, space.ufl_element()
        self._owned = topology.index_map(topology.dim).size_local
        self.shape = _shape(topology.cell_type.name)
        self.nodes = self._numbers(space.dofmap.index_map, space.dofmap.list)
        vertices = topology.connectivity(topology.dim, 0).array.reshape(-1, len(self.shape.vertices))
        self.vertices = self._numbers(topology.index_map(0), vertices)
        x = self._everywhere(domain.geometry.x[geometry_dofmap(domain), : domain.geometry.dim])
        self.positions = x[:, : len(self.shape.vertices)]
        self.is_crouzeix_raviart = element.element_family.name == "CR"
        degree = 1 if x.shape == self.positions.shape else 2
        assert x.shape[1] == len(self.shape.nodes(degree)), "the oracle knows geometry of degree 1 and 2"
        self.is_straight_simplex = self.shape.is_simplex and degree == 1
        kind, x = (topology.cell_type.name, degree, self.is_crouzeix_raviart), x - x[:, :1]

        weights, (_, slopes), (_, map_slopes) = _tables(*kind, 0)
        jacobians = np.einsum("qan,cni->cqia", map_slopes, x)
        self._determinants, self._inverses = _measures(jacobians), np.linalg.pinv(jacobians)
        self.weights = weights * self._determinants
        self.gradients = np.einsum("cqai,qan->cqin", self._inverses, slopes)

        # Only on a bent cell in a higher dimension is the measure no polynomial.
        is_root = domain.geometry.dim > topology.dim and not self.is_straight_simplex
        count = 3 if self.is_straight_simplex else 48 // topology.dim if is_root else 5
        weights, (values, _), (_, map_slopes) = _tables(*kind, count)
        measures = weights * _measures(np.einsum("qan,cni->cqia", map_slopes, x))
        self.masses = np.einsum("cq,qij->cij", measures, values[:, :, None] * values[:, None])

    def _everywhere(self, by_cell):
        return np.concatenate(self.domain.comm.allgather(by_cell[: self._owned]))

    def _numbers(self, index_map, local):
        return self._everywhere(index_map.local_to_global(local.ravel()).reshape(local.shape))

    def node_positions(self):
        """On a curved cell these hold only for nodes at the vertices."""
        if not self.is_crouzeix_raviart:
            return self.positions
        return (self.positions.sum(axis=1, keepdims=True) - self.positions) / self.shape.dimension

    def read(self, function):
        """The values at each cell's nodes, of a function of degree 0 or 1."""
        space = function.function_space
        values = self._everywhere(function.x.array.reshape(-1, *function.ufl_shape)[space.dofmap.list])
        return np.broadcast_to(values, self.nodes.shape + function.ufl_shape)

    def at_vertices(self, given):
        """The values of numbers, a `Constant`, a function of one point, or a Lagrange or DG `Function`."""
        if isinstance(given, fem.Function):
            return self.read(given)
        if callable(given) and not isinstance(given, fem.Constant):
            return np.array([[given(x) for x in cell] for cell in self.positions], dtype=float)
        value = np.array(getattr(given, "value", given), dtype=float)
        return np.broadcast_to(value, self.vertices.shape + value.shape)

    def facets(self):
        """By a facet's vertices, its sides: the cell, its corners in that order, and weight × conormal."""
        sides = defaultdict(list)
        for corners, normal in self.shape.facets():
            conormals = np.einsum("cq,cqai,a->cqi", self._determinants, self._inverses, normal)
            for cell, vertices in enumerate(self.vertices.tolist()):
                ordered = sorted(corners, key=vertices.__getitem__)
                sides[tuple(vertices[i] for i in ordered)].append((cell, ordered, conormals[cell, ordered]))
        return sides

    def facet_keys(self, local_facets):
        """The keys of `facets` that any rank names."""
        topology = self.domain.topology
        topology.create_connectivity(topology.dim - 1, 0)
        links, numbers = topology.connectivity(topology.dim - 1, 0).links, topology.index_map(0)
        mine = {tuple(sorted(numbers.local_to_global(links(facet)).tolist())) for facet in local_facets}
        return set().union(*self.domain.comm.allgather(mine))
