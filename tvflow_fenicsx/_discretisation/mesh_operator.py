"""The fused operator of a DOLFINx function space, built once and kept with the space."""

import zlib
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._energy import TotalVariation
from .._kernels.nodewise import copy_dual
from .._runtime.parallel import everywhere
from .cell_tables import CellTables
from .coefficient import Coefficient, evaluate_coefficient
from .fields import Distribution, Dual
from .forms import Forms
from .geometry import Geometry, owned_cells
from .operator import Blocks, Operator, border_in_middle, in_blocks
from .reference import ReferenceCell

_KEPT = 3  # operators that a space keeps: a loop may alternate between a few energies


class MeshOperator(Operator):
    """B and M on a P1, Q1 or Crouzeix–Raviart space. Each rank sweeps the cells that it owns.

    Attributes:
        dual_space: Discontinuous, with a value at each vertex of each cell, or one for the whole cell.
        workspaces: Linear systems that solvers keep from one call to the next.
    """

    def __init__(self, space: fem.FunctionSpace, coefficient: Coefficient, norm: int, lumped: bool) -> None:
        self._space = space.clone()  # the original holds this operator; a cycle would delay freeing both
        self.coefficient, self.is_lumped = coefficient, lumped
        self.workspaces: dict[str, Any] = {}
        domain, index_map, components = space.mesh, space.dofmap.index_map, space.dofmap.index_map_bs
        self.dimension, self.unknowns = domain.topology.dim, index_map.size_global * components
        self.cell_count = domain.topology.index_map(self.dimension).size_global
        nodes = space.dofmap.list[: len(owned_cells(domain))]
        self._cells, border = border_in_middle(np.any([node >= index_map.size_local for node in nodes.T], 0))
        geometry = Geometry(domain, ReferenceCell(space))
        self.tables = CellTables(domain.comm, geometry, self._cells, coefficient, lumped)
        layout = self.tables.layout(components, norm)
        # Before the large arrays: building a space needs much memory for a moment.
        shape = (*space.ufl_element().reference_value_shape, domain.geometry.dim)
        self.dual_space = fem.functionspace(domain, ("DG", int(self.tables.at_vertices), shape))
        self._dual_rows = self.dual_space.dofmap.list
        shapes, table, mass_range = self.tables.tabulate(layout)
        geometry.release()
        margin = (index_map.size_local + index_map.num_ghosts) * components
        blocks = Blocks(
            in_blocks(nodes.take(self._cells, axis=0) * components, layout.width, margin),
            shapes,
            table,
            range(border.start // layout.width, -(-border.stop // layout.width)),
        )
        distribution = Distribution(domain.comm, index_map.size_local, index_map.ghosts, components)
        super().__init__(distribution, layout, blocks, mass_range)

    @cached_property
    def forms(self) -> Forms:
        return Forms(self._space, self.dual_space, self.coefficient, self.is_lumped)

    def _copy_dual(self, z: Dual, values: np.ndarray, out: bool) -> None:
        points, components, rows = self.layout.dual_shape
        blocks = z.array.reshape(-1, points, components * rows, self.layout.width)
        copy_dual(blocks, self._cells, self._dual_rows, values.reshape(-1, components * rows), out)

    def export_dual(self, z: Dual, values: np.ndarray) -> None:
        """Copy z into the array of a function in `dual_space`, but for its ghosts."""
        self._copy_dual(z, values, out=True)

    def import_dual(self, values: np.ndarray, z: Dual) -> None:
        """The inverse of `export_dual`."""
        self._copy_dual(z, np.ascontiguousarray(values), out=False)


def operator_for(space: fem.FunctionSpace, energy: TotalVariation, lumped: bool) -> MeshOperator:
    """The operator of a space. It is built anew only if the mesh has moved or the energy has changed."""
    domain = space.mesh
    coefficient = evaluate_coefficient(energy, domain, ReferenceCell(space).vertices)
    key = zlib.crc32(domain.geometry.x), energy.norm, lumped, coefficient.is_constant
    kept = vars(space).setdefault("_tvflow_operators", [])
    for old_key, operator in kept:
        same = old_key == key and np.array_equal(operator.coefficient.values, coefficient.values)
        if everywhere(domain.comm, same):
            return operator
    del kept[_KEPT - 1 :]
    kept.insert(0, (key, MeshOperator(space, coefficient, int(energy.norm), lumped)))
    return kept[0][1]
