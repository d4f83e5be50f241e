"""The reference cell of a space: its vertex rule, its mass rule and its basis functions at them."""

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
from dolfinx import fem


def _tidy(table: np.ndarray) -> np.ndarray:
    """Remove the round-off from entries that are whole numbers."""
    whole = np.round(table)
    return np.where(np.abs(table - whole) < 1e-13, whole, table) + 0.0


class ReferenceCell:
    """Tables on the reference cell, for a space and the geometry of its mesh."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        self._element = space.ufl_element().basix_element
        self._coordinate_element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
        self.cell = self._element.cell_type
        self.vertices = basix.geometry(self.cell)
        self.volume = basix.cell.volume(self.cell)
        self.dimension = self.vertices.shape[1]
        self.is_simplex = len(self.vertices) == self.dimension + 1
        self.is_conforming = self._element.family == basix.ElementFamily.P
        self.is_discontinuous = self._element.discontinuous
        degree = self._coordinate_element.degree
        self.is_curved = degree > 1
        # Exact for u·v·det J wherever det J is a polynomial.
        self.mass_degree = 2 + self.dimension * (degree - 1 if self.is_simplex else degree)
        is_embedded = space.mesh.geometry.dim > self.dimension
        self.has_rooted_measure = is_embedded and (self.is_curved or not self.is_simplex)
        if self.has_rooted_measure:  # det J is a square root, which no rule integrates exactly
            self.mass_degree += 8

    def rule(self, at_vertices: bool) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights of the vertex rule, or of the midpoint rule that can stand in for it."""
        points = self.vertices if at_vertices else self.vertices.mean(axis=0, keepdims=True)
        return points, np.full(len(points), self.volume / len(points))

    def facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of each facet, and its normal times the vertex rule's weight, of either sign."""
        corners = np.array(basix.topology(self.cell)[self.dimension - 1])
        edges = self.vertices[corners[:, 1:]] - self.vertices[corners[:, :1]]
        if self.dimension == 1:
            normals = np.ones((2, 1))
        elif self.dimension == 2:
            normals = edges[:, 0, ::-1] * [1.0, -1.0]
        else:
            normals = np.cross(edges[:, 0], edges[:, 1]) / (2 if self.is_simplex else 1)
        return corners, normals / corners.shape[1]

    def gauss_rule(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and positive weights that integrate polynomials up to the degree."""
        return basix.make_quadrature(self.cell, degree, rule=basix.QuadratureType.gauss_jacobi)

    def basis(self, points: np.ndarray) -> np.ndarray:
        """[point, node]."""
        return self._element.tabulate(0, points)[0, :, :, 0]

    def derivatives(self, points: np.ndarray) -> np.ndarray:
        """[point, axis, node]."""
        return _tidy(self._element.tabulate(1, points)[1:, :, :, 0].transpose(1, 0, 2))

    def geometry_basis(self, points: np.ndarray) -> np.ndarray:
        """[point, geometry node]."""
        return _tidy(self._coordinate_element.tabulate(0, points)[0, :, :, 0])

    def geometry_derivatives(self, points: np.ndarray) -> np.ndarray:
        """[point, axis, geometry node]."""
        return _tidy(self._coordinate_element.tabulate(1, points)[1:, :, :, 0].transpose(1, 0, 2))

    def mass(self) -> np.ndarray:
        """The mass matrix of an affine cell of volume one."""
        points, weights = self.gauss_rule(2)
        basis = self.basis(points)
        matrix = np.einsum("q,qi,qj->ij", weights / self.volume, basis, basis)
        # The entries are multiples of 1/2160. Exact ones give each machine the same kernel.
        return np.round(matrix * 2160) / 2160 + 0.0
