"""The kinds of cell, and the numbers by which VTK knows them."""

import re
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, mesh


@dataclass(frozen=True)
class CellKind:
    """A straight or quadratic cell. Files list its nodes in VTK's order, with the corners first."""

    shape: str
    dimension: int
    corners: int
    degree: int
    nodes: int

    @property
    def from_vtk(self) -> np.ndarray:
        """The columns that put cells in VTK's order into DOLFINx's."""
        return np.asarray(cpp.io.perm_vtk(mesh.to_type(self.shape), self.nodes))

    @property
    def to_vtk(self) -> np.ndarray:
        """The columns that put cells in DOLFINx's order into VTK's."""
        return np.argsort(self.from_vtk)

    @property
    def straight(self) -> "CellKind":
        """The same shape with only its corners."""
        return kind_of(self.shape, self.corners)

    def domain(self, space_dimension: int) -> ufl.Mesh:
        """The UFL domain of a mesh of such cells."""
        return ufl.Mesh(basix.ufl.element("Lagrange", self.shape, self.degree, shape=(space_dimension,)))


# For each shape: its dimension, VTK's types by their numbers of nodes, and VTK's further types.
# A solve takes the first two types of the first five shapes. The first further type has any degree.
_SHAPES: dict[str, tuple[int, dict[int, int], tuple[int, ...]]] = {
    "interval": (1, {2: 3, 3: 21}, (68, 35)),
    "triangle": (2, {3: 5, 6: 22}, (69, 34)),
    "quadrilateral": (2, {4: 9, 9: 28, 8: 23}, (70, 30)),
    "tetrahedron": (3, {4: 10, 10: 24}, (71,)),
    "hexahedron": (3, {8: 12, 27: 29, 20: 25}, (72, 33)),
    "vertex": (0, {1: 1}, (2, 0)),
    "polygon": (2, {}, (7, 36)),
    "wedge": (3, {6: 13, 15: 26, 18: 32}, (73, 31)),
    "pyramid": (3, {5: 14, 13: 27}, (74, 37)),
    "polyhedron": (3, {}, (42, 41, 15, 16)),
    "Bézier curve": (1, {}, (75,)),
    "Bézier face": (2, {}, (76, 77)),
    "unknown": (3, {}, (99,)),
}
SOLVABLE = tuple(_SHAPES)[:5]
GMSH_ORDER = 100  # added to the type of a cell above degree 2 whose nodes are in Gmsh's order

_ALIASES = {"line": "interval", "polyline": "interval", "edge": "interval", "polyvertex": "vertex"}
_ALIASES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "tetra": "tetrahedron"}
_ALIASES |= {"hex": "hexahedron"}
_SHAPE_OF = {code: shape for shape, (_, fixed, more) in _SHAPES.items() for code in (*fixed.values(), *more)}


def shape_of(code: int) -> str:
    """The shape of a type of cell."""
    return _SHAPE_OF.get(code % GMSH_ORDER, "unknown")


DIMENSIONS = np.array([_SHAPES[shape_of(code)][0] for code in range(256)], dtype=np.int8)


def type_named(name: str, nodes: int) -> int:
    """VTK's type for a shape, also under its name in meshio or XDMF."""
    stem = re.sub(r"_?\d+$", "", name.lower())
    shape = (
        {3: "triangle", 4: "quadrilateral"}.get(nodes, stem)
        if stem == "polygon"
        else _ALIASES.get(stem, stem)
    )
    _, fixed, more = _SHAPES.get(shape, _SHAPES["unknown"])
    return fixed.get(nodes, more[0])


def corners_of(shape: str) -> int:
    """The number of a shape's corners."""
    return next(iter(_SHAPES[shape][1]))


def kind_of(shape: str, nodes: int) -> CellKind:
    """The kind with so many nodes, or failing that the straight one."""
    dimension, (corners, curved, *_), _ = _SHAPES[shape]
    return CellKind(shape, dimension, corners, *((2, curved) if nodes == curved else (1, corners)))


def halves(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Two consecutive triangles for each quadrilateral in VTK's order, cut along the better diagonal."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quadrilaterals]
    normals = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    # The product of the two halves' signed areas is negative for a diagonal that runs outside.
    balance = np.einsum("cki,cki->ck", normals[:, :2], normals[:, 2:])
    cut = np.where((balance[:, 1] >= balance[:, 0])[:, None], [0, 1, 2, 0, 2, 3], [0, 1, 3, 1, 2, 3])
    return np.take_along_axis(quadrilaterals, cut, axis=1).reshape(-1, 3)
