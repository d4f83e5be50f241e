"""The kinds of cell, under their names in DOLFINx, meshio and XDMF."""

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
    meshio_name: str
    xdmf_name: str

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


KINDS = (
    CellKind("interval", 1, 2, 1, 2, "line", "Polyline"),
    CellKind("interval", 1, 2, 2, 3, "line3", "Edge_3"),
    CellKind("triangle", 2, 3, 1, 3, "triangle", "Triangle"),
    CellKind("triangle", 2, 3, 2, 6, "triangle6", "Triangle_6"),
    CellKind("quadrilateral", 2, 4, 1, 4, "quad", "Quadrilateral"),
    CellKind("quadrilateral", 2, 4, 2, 9, "quad9", "Quadrilateral_9"),
    CellKind("tetrahedron", 3, 4, 1, 4, "tetra", "Tetrahedron"),
    CellKind("tetrahedron", 3, 4, 2, 10, "tetra10", "Tetrahedron_10"),
    CellKind("hexahedron", 3, 8, 1, 8, "hexahedron", "Hexahedron"),
    CellKind("hexahedron", 3, 8, 2, 27, "hexahedron27", "Hexahedron_27"),
)

_SHAPES = {"line": "interval", "polyline": "interval", "edge": "interval", "curve": "interval"}
_SHAPES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "tetra": "tetrahedron"}
_SHAPES |= {"hex": "hexahedron"} | {kind.shape: kind.shape for kind in KINDS}


def shape_named(name: str, nodes: int) -> str | None:
    """The supported shape that a cell type of meshio or XDMF has, if any."""
    stem = re.sub(r"^vtk_lagrange_|_?\d+$", "", name.lower())
    return {3: "triangle", 4: "quadrilateral"}.get(nodes) if stem == "polygon" else _SHAPES.get(stem)


def kind_of(shape: str, nodes: int) -> CellKind:
    """The kind with so many nodes, or failing that the straight one."""
    straight, curved = (kind for kind in KINDS if kind.shape == shape)
    return curved if nodes == curved.nodes else straight


def halves(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Two consecutive triangles for each quadrilateral in VTK's order, cut along the better diagonal."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quadrilaterals]
    normals = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    # The product of the two halves' signed areas is negative for a diagonal that runs outside.
    balance = np.einsum("cki,cki->ck", normals[:, :2], normals[:, 2:])
    cut = np.where((balance[:, 1] >= balance[:, 0])[:, None], [0, 1, 2, 0, 2, 3], [0, 1, 3, 1, 2, 3])
    return np.take_along_axis(quadrilaterals, cut, axis=1).reshape(-1, 3)
