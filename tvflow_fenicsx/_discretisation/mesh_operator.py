"""The fused operator of a DOLFINx function space, built once and kept with the space."""

from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._energy import TotalVariation
from .._kernels.nodewise import copy_dual
from .._runtime.parallel import everywhere
from .coefficient import Coefficient, evaluate_coefficient
from .fields import Distribution, Dual
from .forms import Forms
from .geometry import cell_keys
from .jumps import jump_part
from .operator import Operator
from .parts import Blocks, Part, covering
from .skeleton import Skeleton, skeleton_of

_KEPT = 3  # operators that a space keeps: a loop may alternate between a few energies
_NO_FACETS = np.empty((0, 2), int)


class MeshOperator(Operator):
    """B and M on a P1, Q1, Crouzeix–Raviart or discontinuous space. Each rank sweeps the cells that it owns.

    Attributes:
        diffusion: κ, or None.
        held: A row (cell, facet of the cell) for each facet with weak Dirichlet values.
        dual_space: Discontinuous, with a value at each vertex of each cell, or one for the whole cell.
        workspaces: What solvers keep from one call to the next.
    """

    def __init__(
        self,
        skeleton: Skeleton,
        coefficient: Coefficient,
        diffusion: Coefficient | None,
        norm: int,
        lumped: bool,
        held: np.ndarray,
    ) -> None:
        self._space = space = skeleton.space
        self.coefficient, self.diffusion, self.is_lumped, self.held = coefficient, diffusion, lumped, held
        self.is_discontinuous = skeleton.reference.is_discontinuous
        self.workspaces: dict[str, Any] = {}
        domain, index_map, components = space.mesh, space.dofmap.index_map, space.dofmap.index_map_bs
        self.dimension, self.unknowns = domain.topology.dim, index_map.size_global * components
        self.cell_count = domain.topology.index_map(self.dimension).size_global
        self._cells = cells = skeleton.cells
        self.tables = skeleton.tables(coefficient, lumped)
        # Before the large arrays: building a space needs much memory for a moment.
        shape = (*space.ufl_element().reference_value_shape, domain.geometry.dim)
        self.dual_space = skeleton.pointwise(int(self.tables.at_vertices), shape)
        self._dual_rows = self.dual_space.dofmap.list.view()
        self._dual_rows.flags.writeable = (
            False  # as DOLFINx has it, but on an empty rank: one kernel for both
        )

        share = (
            0.5 if self.is_discontinuous or diffusion is not None else 1.0
        )  # of M_L, for each part's steps
        tabulated = {"cells": skeleton.tabulate(coefficient, norm, lumped, share)}
        if diffusion is not None:
            tabulated["viscous"] = skeleton.tabulate(diffusion, norm, lumped, 1 - share, viscous=True)
        distribution, more = Distribution(domain.comm, index_map.size_local, index_map.ghosts, components), []
        if self.is_discontinuous:
            jumps, distribution = jump_part(skeleton, coefficient, norm, held, 1 - share)
            more.append(jumps)
        skeleton.geometry.release()
        layout, table = tabulated["cells"]
        self._mass_degree = table.mass_degree
        nodes, border = (
            skeleton.nodes(layout.width, distribution.idle),
            covering(skeleton.border, layout.width),
        )
        parts = [
            Part(
                name,
                kind,
                Blocks(nodes, own.shapes, own.geometry, border),
                len(cells),
                lambda: cell_keys(domain)[cells],
            )
            for name, (kind, own) in tabulated.items()
        ]
        super().__init__(distribution, layout, parts[0].blocks, table.mass_range, parts + more)

    @cached_property
    def forms(self) -> Forms:
        """They assemble on the mesh as it then is, so use them before it can move."""
        return Forms(self._space, self.dual_space, self.coefficient, self.is_lumped, self._mass_degree)

    def _copy_dual(self, z: Dual, values: np.ndarray, out: bool) -> None:
        points, components, rows = self.layout.dual_shape
        blocks = self.slices(z)[0].reshape(-1, points, components * rows, self.layout.width)
        copy_dual(blocks, self._cells, self._dual_rows, values.reshape(-1, components * rows), out)

    def export_dual(self, z: Dual, values: np.ndarray) -> None:
        """Copy the cells' part of z into the array of a function in `dual_space`, but for its ghosts."""
        self._copy_dual(z, values, out=True)

    def import_dual(self, values: np.ndarray, z: Dual) -> None:
        """The inverse of `export_dual`."""
        self._copy_dual(z, np.ascontiguousarray(values), out=False)


def operator_for(
    space: fem.FunctionSpace, energy: TotalVariation, lumped: bool, held: np.ndarray = _NO_FACETS
) -> MeshOperator:
    """The operator of a space. Only what the mesh's moving or the energy's change has outdated is built."""
    skeleton = skeleton_of(space)
    domain, vertices, norm = space.mesh, skeleton.reference.vertices, int(energy.norm)
    if energy.diffusion is not None and skeleton.reference.is_discontinuous:
        raise ValueError(
            "diffusion has no meaning on discontinuous elements, as a jump has infinite viscous energy; "
            "use ('Lagrange', 1) or ('CR', 1)"
        )
    coefficient = evaluate_coefficient(energy, domain, vertices)
    diffusion = (
        None if energy.diffusion is None else evaluate_coefficient(energy, domain, vertices, "diffusion")
    )
    skeleton.follow_mesh()
    kept = skeleton.operators
    for operator in kept:
        old = operator.diffusion
        same = (
            (operator.layout.norm, operator.is_lumped) == (norm, lumped)
            and operator.coefficient.equals(coefficient)
            and (old is diffusion if old is None or diffusion is None else old.equals(diffusion))
            and np.array_equal(operator.held, held)
        )
        if everywhere(domain.comm, same):
            return operator
    del kept[_KEPT - 1 :]
    kept.insert(0, MeshOperator(skeleton, coefficient, diffusion, norm, lumped, held))
    return kept[0]
