"""What the operators of one space share, whatever their coefficients."""

import weakref
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from .._kernels.layout import Layout
from .._kernels.nodewise import checksum
from .._kernels.scaling import scale_table
from .._runtime.parallel import everywhere, reduced
from .cell_tables import CellTables, Table
from .coefficient import Coefficient
from .fields import Anchor, padded_zeros
from .geometry import Geometry, owned_cells
from .parts import border_in_middle, in_blocks
from .reference import ReferenceCell


class Skeleton:
    """The order of the cells, the spaces of the dual, and the geometry for a coefficient of one.

    Attributes:
        cells: The owned cells in the order of the sweep. Only those in `border` touch ghosts.
        operators: The last few that were built on it.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.space = space.clone()  # the original holds this object; a cycle would delay freeing both
        self.comm, self.reference = space.mesh.comm, ReferenceCell(space)
        if "_tvflow_anchor" not in vars(space.mesh):
            vars(space.mesh)["_tvflow_anchor"] = Anchor(self.comm)
        nodes = space.dofmap.list[: len(owned_cells(space.mesh))]
        owned = space.dofmap.index_map.size_local
        self.cells, self.border = border_in_middle(np.any([node >= owned for node in nodes.T], 0))
        self.geometry = Geometry(space.mesh, self.reference)
        self.operators: list = []
        self.position: int | None = None
        self._spaces: dict[tuple[int, tuple[int, ...]], fem.FunctionSpace] = {}
        self._vectors: dict[object, weakref.WeakSet[la.Vector]] = {}
        self._nodes: dict[int, np.ndarray] = {}
        self._unit_tables: dict[tuple[bool, ...], tuple[Layout, Table]] = {}

    def present_position(self) -> int:
        """A checksum of this rank's coordinates."""
        return checksum(self.space.mesh.geometry.x.reshape(-1).view(np.uint64))

    def follow_mesh(self) -> None:
        """Forget what depends on the coordinates, if they have changed. Collective."""
        position = self.present_position()
        if not everywhere(self.comm, position == self.position):
            self.position = position
            self.operators.clear()
            self._unit_tables.clear()
            vars(self).pop("_survey", None)

    @cached_property
    def _survey(self) -> tuple[bool, bool, bool]:
        with np.errstate(all="ignore"):
            affine, alike, aligned = self.geometry.survey(self.cells)
        affine, aligned = map(bool, reduced(self.comm, [affine, aligned], MPI.MIN))
        return affine, alike, aligned

    def pointwise(self, degree: int, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """A discontinuous space. Each holds communicators, of which MPI has few, so it is made once."""
        if (degree, shape) not in self._spaces:
            self._spaces[degree, shape] = fem.functionspace(self.space.mesh, ("DG", degree, shape))
        return self._spaces[degree, shape]

    def new_function(self, space: fem.FunctionSpace, name: str) -> fem.Function:
        """On this space or a pointwise one. A copied vector shares communicators; a new one takes two."""
        is_pointwise = any(space is other for other in self._spaces.values())
        living = self._vectors.setdefault((is_pointwise, space.ufl_element()), weakref.WeakSet())
        model = next(iter(living), None)
        if everywhere(self.comm, model is not None) and model is not None:
            function = fem.Function(space, la.Vector(type(model._cpp_object)(model._cpp_object)), name=name)
            function.x.array[:] = 0.0
        else:
            living.clear()
            function = fem.Function(space, name=name)
        living.add(function.x)
        return function

    def nodes(self, width: int, idle: int) -> np.ndarray:
        if idle not in self._nodes:
            dofmap = self.space.dofmap
            places = dofmap.list.take(self.cells, axis=0) * dofmap.index_map_bs
            self._nodes = {idle: in_blocks(places, width, idle)}
        return self._nodes[idle]

    def tables(self, coefficient: Coefficient, lumped: bool, viscous: bool = False) -> CellTables:
        return CellTables(self.comm, self.geometry, self.cells, self._survey, coefficient, lumped, viscous)

    def tabulate(
        self, coefficient: Coefficient, norm: int, lumped: bool, share: float, viscous: bool = False
    ) -> tuple[Layout, Table]:
        """The tables of a term, with this share of the dual step. A scalar only scales the kept ones."""
        components = self.space.dofmap.index_map_bs
        if coefficient.is_matrix:
            tables = self.tables(coefficient, lumped)
            layout = tables.layout(components, norm)
            table = tables.tabulate(layout)
            table.geometry[:, -1] *= share
            return layout, table
        tables = self.tables(Coefficient(np.ones((1, 1)), True, coefficient.is_cellwise), lumped, viscous)
        key = coefficient.is_cellwise, lumped, viscous
        if key not in self._unit_tables:
            layout = tables.layout(components, norm)
            self._unit_tables[key] = layout, tables.tabulate(layout)
        layout, unit = self._unit_tables[key]
        layout = layout if viscous else replace(layout, norm=norm)
        if coefficient.is_constant and coefficient.values.item() == share == 1:
            return layout, unit
        shapes = unit.shapes if coefficient.is_constant else np.arange(len(unit.shapes), dtype=np.int32)
        sources = np.arange(len(unit.geometry), dtype=np.int32) if coefficient.is_constant else unit.shapes
        geometry = padded_zeros(len(sources) * layout.slots * layout.width)
        geometry = geometry.reshape(-1, layout.slots, layout.width)
        values = coefficient.values
        if not (tables.at_vertices or coefficient.is_cellwise):
            values = np.einsum("cv->c", values)[:, None] / values.shape[1]
        cells = np.zeros(1, np.int32) if coefficient.is_constant else self.cells
        points = np.array([min(entry[0], values.shape[1] - 1) for entry in tables.metric_entries], np.int32)
        values = np.sqrt(values) if viscous else np.ascontiguousarray(values)
        scale_table(unit.geometry, sources, values, cells, points, share, geometry)
        return layout, replace(unit, shapes=shapes, geometry=geometry)


def skeleton_of(space: fem.FunctionSpace) -> Skeleton:
    """It stays with the space. Collective."""
    if "_tvflow_skeleton" not in vars(space):
        vars(space)["_tvflow_skeleton"] = Skeleton(space)
    return vars(space)["_tvflow_skeleton"]
