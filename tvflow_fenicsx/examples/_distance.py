"""The L² distance from a finite element function to an exact solution with jumps."""

import math

import basix
import numpy as np
from dolfinx import fem

from .._runtime.compat import geometry_dofmap
from .._runtime.parallel import reduced
from ._solutions import Solution

# Size and generator of a rank-1 lattice rule, by dimension. No two of its points share a coordinate, so
# it resolves a jump along the mesh lines to 1/size, where a tensor rule gives only its d-th root.
_LATTICES = {1: (2000, (1,)), 2: (610, (1, 377)), 3: (266, (1, 27, 69))}
_SHIFTS = 50 * np.outer(np.arange(1, 32), np.sqrt([2, 3, 5]))  # irrational, so that no point lies on a facet


class Distance:
    """Gauss quadrature on the cells that no jump comes near, and a lattice rule on the others."""

    def __init__(self, space: fem.FunctionSpace, solution: Solution) -> None:
        domain = space.mesh
        owned = domain.topology.index_map(domain.topology.dim).size_local
        vertices = domain.geometry.x[geometry_dofmap(domain)[:owned]]
        dofs = space.dofmap.list[:owned]
        element = space.ufl_element().basix_element
        cut = _near_a_jump(vertices, solution)
        gauss = basix.make_quadrature(element.cell_type, solution.quadrature_degree)
        self._comm = domain.comm
        # On a mesh that follows a curve, every cell has the same thin sliver beside a facet, and one rule
        # would make the same error in all. So the cells take turns with shifted rules.
        shifts = _SHIFTS if space.ufl_element().discontinuous else np.full((1, 3), 0.5)
        turns = np.asarray(domain.topology.original_cell_index)[:owned] % len(shifts)
        rules = [(cut & (turns == n), _lattice_rule(element.cell_type, s)) for n, s in enumerate(shifts)]
        self._parts = [
            _Quadrature(element, solution, vertices[cells], dofs[cells], *rule)
            for cells, rule in ((~cut, gauss), *rules)
        ]

    def __call__(self, values: np.ndarray, t: float) -> float:
        """The distance at time t of the function with these nodal values. Collective."""
        return math.sqrt(reduced(self._comm, sum(part.squared_distance(values, t) for part in self._parts)))


class _Quadrature:
    """One rule on a set of cells, with all that does not depend on time or on the function."""

    def __init__(
        self,
        element: basix.finite_element.FiniteElement,
        solution: Solution,
        vertices: np.ndarray,
        dofs: np.ndarray,
        points: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        geometry = basix.create_element(basix.ElementFamily.P, element.cell_type, 1)
        x, *tangents = (table @ vertices for table in geometry.tabulate(1, points)[..., 0])
        self._weights = (weights * _spanned_volume(tangents)).ravel()
        self._locations = solution.locate(x.reshape(-1, 3).T)
        self._basis = element.tabulate(0, points)[0, :, :, 0].T
        self._dofs = dofs
        self._solution = solution

    def squared_distance(self, values: np.ndarray, t: float) -> float:
        difference = (values[self._dofs] @ self._basis).ravel()
        difference -= self._solution.height(self._locations, t)
        return float(self._weights @ np.square(difference, out=difference))


def _near_a_jump(vertices: np.ndarray, solution: Solution) -> np.ndarray:
    centres = vertices.mean(axis=1)
    radii = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    near = np.zeros(len(vertices), dtype=bool)
    for shape in solution.jumps:
        near |= np.abs(shape(centres.T)) < 1.05 * radii  # the margin is for arcs measured by their chords
    return near


def _lattice_rule(cell: basix.CellType, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners, dimension = basix.geometry(cell).shape
    size, generator = _LATTICES[dimension]
    points = (np.outer(np.arange(size), generator) + shift[:dimension]) % size / size
    if corners == dimension + 1:
        # The gaps between sorted coordinates spread evenly over the simplex.
        points = np.diff(np.sort(points, axis=1), axis=1, prepend=0)
    return points, np.full(size, basix.cell.volume(cell) / size)


def _spanned_volume(tangents: list[np.ndarray]) -> np.ndarray:
    """The length, area or volume that one, two or three vectors in space span."""
    if len(tangents) == 1:
        return np.linalg.norm(tangents[0], axis=-1)
    normal = np.cross(tangents[0], tangents[1])
    if len(tangents) == 2:
        return np.linalg.norm(normal, axis=-1)
    return np.abs(np.sum(normal * tangents[2], axis=-1))
