"""Dirichlet conditions as values on whole facets, which is how they pass to a finer mesh."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._dirichlet import Dirichlet
from .._discretisation.conditions import Boundary, Conditions, held_facets
from .._discretisation.facets import facets_of_cells, times_named
from .._discretisation.reference import ReferenceCell
from .._runtime.parallel import everywhere
from .lineage import Descendant, corner_values


@dataclass(frozen=True)
class Wall:
    """One condition on some cells.

    Attributes:
        held: [cell, facet, component], or with one entry that stands for all components.
        values: [cell, corner, component]. Only those on held facets count.
    """

    held: np.ndarray
    values: np.ndarray

    def on(self, fine: Descendant, space: fem.FunctionSpace) -> list[Any]:
        """The conditions in that space, if the rows are those of its cells' roots. Collective."""
        values = fine.function(space, self.values)
        if self.held.shape[2] == 1:
            return [Dirichlet(values, fine.facets_on(self.held[:, :, 0]))]
        conditions = []
        for component in range(self.held.shape[2]):
            facets = np.flatnonzero(times_named(fine.domain, fine.facets_on(self.held[:, :, component])))
            if not everywhere(fine.domain.comm, facets.size == 0):
                part, dimension = values.sub(component).collapse(), fine.domain.topology.dim
                fine.domain.topology.create_connectivity(dimension - 1, dimension)
                spaces = space.sub(component), part.function_space
                nodes = fem.locate_dofs_topological(spaces, dimension - 1, facets.astype(np.int32))
                conditions.append(fem.dirichletbc(part, nodes, spaces[0]))
        return conditions


def read_walls(space: fem.FunctionSpace, conditions: Conditions) -> Iterator[Wall]:
    """One for each `Dirichlet`, and then one for all of DOLFINx's own, as they are now. Collective."""
    domain, facets = space.mesh, facets_of_cells(space.mesh)
    for condition in conditions.given:
        if isinstance(condition, Dirichlet):
            values = _at_corners(space, Conditions(space, [condition]).read())
            yield Wall(held_facets(domain, [condition])[0][facets][:, :, None], np.nan_to_num(values))
    native = [condition for condition in conditions.given if not isinstance(condition, Dirichlet)]
    is_held = ~np.isnan(_at_corners(space, Conditions(space, native).read()))
    if everywhere(domain.comm, not is_held.any()):
        return
    is_outer = times_named(domain, facets)[facets] == 1
    held = is_held[:, ReferenceCell(space).facets()[0]].all(axis=2) & is_outer[:, :, None]
    if everywhere(domain.comm, (held == held[:, :, :1]).all()):
        held = held[:, :, :1]
    elif space.ufl_element().discontinuous:
        raise ValueError(
            "refine cannot hold single components on discontinuous elements; use tv.Dirichlet, which holds "
            "them all, or ('Lagrange', 1)"
        )
    yield Wall(held, np.nan_to_num(_at_corners(space, conditions.read())))


def _at_corners(space: fem.FunctionSpace, boundary: Boundary) -> np.ndarray:
    """NaN where no value is given."""
    function = fem.Function(space)
    function.x.array[:] = np.nan
    function.x.array[boundary.beside] = boundary.held
    function.x.array[boundary.fixed] = boundary.values
    return corner_values(function)
