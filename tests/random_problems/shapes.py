"""Reference cells, shape functions and Gauss rules from first principles. Only the numbering is DOLFINx's."""

import math
from itertools import combinations, product

import numpy as np

_DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


class Shape:
    """The unit simplex or cube."""

    def __init__(self, name):
        self.dimension = d = _DIMENSIONS[name]
        self.is_simplex = name in ("interval", "triangle", "tetrahedron")
        corners = np.array(list(product((0.0, 1.0), repeat=d)))[:, ::-1]
        self.vertices = corners[corners.sum(axis=1) <= 1] if self.is_simplex else corners
        self.volume = 1 / math.factorial(d) if self.is_simplex else 1.0

    def entities(self, dimension):
        """The vertices of each vertex, edge, face or cell."""
        numbers = range(len(self.vertices))
        if self.is_simplex:
            return list(combinations(numbers, dimension + 1))[:: -1 if dimension else 1]
        groups = combinations(numbers, 2**dimension)
        return [g for g in groups if np.ptp(self.vertices[list(g)], axis=0).sum() == dimension]

    def centres(self, dimension):
        return np.array([self.vertices[list(entity)].mean(axis=0) for entity in self.entities(dimension)])

    def facets(self):
        """Each facet's vertices, and a normal whose length is the weight of one of them."""
        d = self.dimension
        for facet in self.entities(d - 1):
            edges = self.vertices[list(facet[1:d])] - self.vertices[facet[0]]
            normal = [(-1) ** axis * np.linalg.det(np.delete(edges, axis, axis=1)) for axis in range(d)]
            yield facet, np.array(normal) / (math.factorial(d - 1) if self.is_simplex else 1) / len(facet)

    def nodes(self, degree):
        """The points of the Lagrange element."""
        assert degree in (1, 2), "the oracle knows geometry of degree 1 and 2"
        highest = 0 if degree == 1 else 1 if self.is_simplex else self.dimension
        return np.vstack([self.centres(dimension) for dimension in range(highest + 1)])

    def basis(self, nodes, degree, points):
        """The nodal polynomials as [point, node], and their derivatives as [point, axis, node]."""
        powers = np.array(list(product(range(degree + 1), repeat=self.dimension)))
        powers = powers[powers.sum(axis=1) <= degree] if self.is_simplex else powers

        def monomials(x, exponents):
            return np.prod(x[:, None, :] ** np.maximum(exponents, 0), axis=2)

        factors = np.linalg.inv(monomials(nodes, powers))
        slopes = [powers @ axis * monomials(points, powers - axis) for axis in np.eye(self.dimension)]
        return monomials(points, powers) @ factors, np.stack(slopes, axis=1) @ factors

    def gauss(self, count):
        """The product rule with `count` points along each axis, collapsed if the cell is a simplex."""
        line, weights = np.polynomial.legendre.leggauss(count)
        points = np.array(list(product((line + 1) / 2, repeat=self.dimension)))
        weights = np.prod(list(product(weights / 2, repeat=self.dimension)), axis=1)
        for axis in range(1, self.dimension if self.is_simplex else 0):
            left = 1 - points[:, :axis].sum(axis=1)
            points[:, axis] *= left
            weights *= left
        return points, weights
