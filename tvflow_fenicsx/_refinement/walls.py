"""Dirichlet conditions as values on whole facets, which is how they pass to a finer mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._dirichlet import Dirichlet
from .._discretisation.conditions import Conditions, held_facets, in_runs
from .._discretisation.facets import facets_of_cells, times_named
from .._discretisation.reference import ReferenceCell
from .._discretisation.skeleton import skeleton_of
from .._runtime.parallel import everywhere
from .lineage import Descendant, corner_values


@dataclass(frozen=True)
class Wall:
    """One condition on some cells.

    Attributes:
        held: [cell, facet, component], or with one entry that stands for all components.
        values: [cell, corner, component]. Only those on held facets count.
        jumps: Whether the values jump from one facet to the next.
    """

    held: np.ndarray
    values: np.ndarray
    jumps: bool = False

    def on(self, fine: Descendant, space: fem.FunctionSpace) -> list[Any]:
        """The conditions in that space, if the rows are those of its cells' roots. Collective."""
        values = fine.function(_discontinuous(space) if self.jumps else space, self.values)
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


def read_walls(space: fem.FunctionSpace, given: Sequence[Any]) -> Iterator[Wall]:
    """One for each `Dirichlet`, and then one for all of DOLFINx's own, as they are now. Collective."""
    domain, facets, ends = space.mesh, facets_of_cells(space.mesh), ReferenceCell(space).facets()[0]
    is_outer = times_named(domain, facets)[facets, None] == 1
    components, nodal = space.dofmap.index_map_bs, fem.Function(space)
    overruled = np.zeros((*facets.shape, components), bool)  # where a `Dirichlet` has the last word
    nodal.x.array[:] = np.nan

    def whole_facets(values: np.ndarray) -> np.ndarray:
        at_corners = values.reshape(-1, components)[space.dofmap.list[: len(facets)]]
        return is_outer & ~np.isnan(at_corners)[:, ends].any(axis=2)

    for run in in_runs(domain.comm, given):
        if isinstance(run, Dirichlet):
            yield (wall := _named_wall(space, run))
            overruled |= wall.held
        else:
            alone = np.full_like(nodal.x.array, np.nan)
            for condition in run:
                condition.set(alone)
                condition.set(nodal.x.array)
            overruled &= ~whole_facets(alone)
    nodal.x.scatter_forward()
    held = whole_facets(nodal.x.array) & ~overruled
    if everywhere(domain.comm, not held.any()):
        return
    if everywhere(domain.comm, (held == held[:, :, :1]).all()):
        held = held[:, :, :1]
    elif space.ufl_element().discontinuous:
        raise ValueError(
            "refine cannot hold single components on discontinuous elements; use tv.Dirichlet, which holds "
            "them all, or ('Lagrange', 1)"
        )
    yield Wall(held, np.nan_to_num(corner_values(nodal)))


def _named_wall(space: fem.FunctionSpace, condition: Dirichlet) -> Wall:
    domain = space.mesh
    held = held_facets(domain, [condition])[0][facets_of_cells(domain)][:, :, None]
    nodal = np.nan_to_num(_at_corners(space, condition))
    if space.ufl_element().discontinuous:
        return Wall(held, nodal)
    exact = _at_corners(_discontinuous(space), condition)
    exact = np.where(np.isnan(exact), nodal, exact)
    is_continuous = everywhere(
        domain.comm, np.allclose(exact, nodal, 1e-14, 1e-14 * np.abs(nodal).max(initial=0))
    )
    return Wall(held, nodal) if is_continuous else Wall(held, exact, jumps=True)


def _discontinuous(space: fem.FunctionSpace) -> fem.FunctionSpace:
    return skeleton_of(space).pointwise(1, tuple(space.ufl_element().reference_value_shape))


def _at_corners(space: fem.FunctionSpace, condition: Dirichlet) -> np.ndarray:
    """NaN where no value is given."""
    function, boundary = fem.Function(space), Conditions(space, [condition]).read()
    function.x.array[:] = np.nan
    function.x.array[boundary.beside] = boundary.held
    function.x.array[boundary.fixed] = boundary.values
    return corner_values(function)
