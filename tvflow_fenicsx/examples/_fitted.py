"""Points and cells of meshes whose facets follow an example's edges.

Each is a tensor grid with a line on every straight edge. Around a round edge, the grid's concentric squares
or cubes are bent into circles or spheres, so that the edge becomes an inscribed polygon or polyhedron.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ._definition import Cube, Edge, Round


def fitted_cube(
    cube: Cube, edges: Sequence[Edge], resolution: int, simplices: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Intervals; squares, or four triangles for each; or six tetrahedra for each cube."""
    lines = [_grid_lines(cube, edges, axis, cube.side / resolution) for axis in range(cube.dimension)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, cube.dimension)
    numbers = np.arange(len(points)).reshape([len(line) for line in lines])
    ends = itertools.product((slice(-1), slice(1, None)), repeat=cube.dimension)
    cells = np.column_stack([numbers[corner[::-1]].ravel() for corner in ends])
    if simplices and cube.dimension == 2:
        points, cells = _crossed(points, cells)
    elif simplices and cube.dimension == 3:
        cells = _outward_tetrahedra(points, cells)
    for edge in edges:
        if isinstance(edge, Round):
            points = _bent(points, edge)
    return points, cells


def fitted_sphere(
    cube_points: np.ndarray, squares: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Triangles on the unit sphere with a ring at this angle from the pole, from the faces of [−1, 1]³."""
    points, cells = _crossed(cube_points, squares)
    sideways, z = np.abs(points[:, :2]).max(axis=1), points[:, 2]
    from_pole = np.select([z == 1, z == -1], [sideways, 4 - sideways], 2 - z)  # along the cube's faces
    rings = from_pole[: len(cube_points)]
    nearest = rings[np.abs(rings - 4 * angle / np.pi).argmin()]
    polar = np.interp(from_pole, [0, nearest, 4], [0, angle, np.pi])
    return np.column_stack([np.sin(polar)[:, None] * _directions(points[:, :2]), np.cos(polar)]), cells


def _grid_lines(cube: Cube, edges: Sequence[Edge], axis: int, h: float) -> np.ndarray:
    """About h apart, with at least one cell between two edges."""
    knots = np.sort([cube.low, cube.high, *(place for edge in edges for place in edge.crossings(axis))])
    gaps = [
        np.linspace(low, high, max(int((high - low) / h + 0.5 + 1e-9), 1) + 1)[1:]
        for low, high in itertools.pairwise(knots)
        if high - low > 1e-9
    ]
    return np.concatenate([[cube.low], *gaps], dtype=float)


def _crossed(points: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each square along both diagonals, which favours no direction."""
    sides = squares[:, [[0, 1], [1, 3], [3, 2], [2, 0]]].reshape(-1, 2)
    centres = np.repeat(len(points) + np.arange(len(squares)), 4)
    return np.vstack([points, points[squares].mean(axis=1)]), np.column_stack([sides, centres])


def _outward_tetrahedra(points: np.ndarray, cubes: np.ndarray) -> np.ndarray:
    """Six around each cube's diagonal that points away from the origin, so that none lies within a sphere."""
    paths = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations((1, 2, 4))])
    innermost = (points[cubes].mean(axis=1) < 0) @ np.array([1, 2, 4])
    return np.take_along_axis(cubes, innermost[:, None] ^ paths.ravel(), axis=1).reshape(-1, 4)


def _bent(points: np.ndarray, edge: Round) -> np.ndarray:
    centre = np.array(edge.centre[: points.shape[1]])
    offsets = points - centre
    radii = np.abs(offsets).max(axis=1, keepdims=True)
    outermost = max(edge.radii)
    share = np.interp(radii, [outermost, edge.reach], [1, 0]) if edge.reach > outermost else 1.0
    return points + share * (radii * _directions(offsets) - offsets)


def _directions(offsets: np.ndarray) -> np.ndarray:
    """Unit vectors, at equal angles for points that are equally spaced on a square. Zero at the origin."""
    radii = np.abs(offsets).max(axis=1, keepdims=True)
    spread = np.tan(np.pi / 4 * offsets / np.where(radii > 1e-12, radii, np.inf))
    return spread / np.maximum(np.linalg.norm(spread, axis=1, keepdims=True), 0.5)
