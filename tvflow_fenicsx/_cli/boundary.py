"""The conditions that --dirichlet asks for. They are kept as functions, which a run's folder can store."""

from argparse import Namespace
from collections.abc import Iterator, Mapping

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
from dolfinx import fem, mesh

from .._dirichlet import Dirichlet
from .._discretisation.facets import facets_of_cells, times_named
from ..io._meshes.source import Source
from .arguments import UsageError


def boundary_functions(
    datum: fem.Function, options: Namespace, source: Source | None
) -> dict[str, fem.Function]:
    """One of two functions. Collective.

    "boundary" has the values at the nodes that are held, and NaN at the others. Where it matters which
    facets are held, "held" has for each side of each cell the place of its condition in the option, or −1.
    """
    domain, conditions = datum.function_space.mesh, options.dirichlet
    groups = list(_facets(domain, [group for group, _ in conditions], source))
    if options.element == "DG" or options.mesh_error or options.refine:
        is_inner = times_named(domain, facets_of_cells(domain)) > 1
        for facets, (group, _) in zip(groups, conditions, strict=True):
            if domain.comm.allreduce(np.count_nonzero(is_inner[facets])):
                raise ValueError(
                    f"--dirichlet: the group {group!r} has facets inside the mesh, but with --element DG, "
                    "--mesh-error or --refine only the boundary can be held"
                )
        return {"held": _places(domain, groups)}
    space, boundary = datum.function_space, fem.Function(datum.function_space)
    own, values = (u.x.array.reshape(-1, space.dofmap.index_map_bs) for u in (datum, boundary))
    values[:] = np.nan
    for facets, (_, value) in zip(groups, conditions, strict=True):
        held = fem.locate_dofs_topological(space, domain.topology.dim - 1, facets)
        values[held] = own[held] if value is None else value
    boundary.x.scatter_forward()
    return {"boundary": boundary}


def conditions_of(
    functions: Mapping[str, fem.Function], options: Namespace
) -> list[Dirichlet | fem.DirichletBC]:
    """The conditions that `boundary_functions` stored among these."""
    if (boundary := functions.get("boundary")) is not None:
        values = boundary.copy()
        held = ~np.isnan(values.x.array[:: boundary.function_space.dofmap.index_map_bs])
        np.nan_to_num(values.x.array, copy=False)
        return [fem.dirichletbc(values, np.flatnonzero(held).astype(np.int32))]
    space = functions["held"].function_space
    sides = _sides(space.mesh)
    places = functions["held"].x.array.reshape(-1, sides.shape[1])[space.dofmap.list[:, 0]]
    return [
        Dirichlet(functions["datum"] if value is None else value, np.unique(sides[places == place]))
        for place, (_, value) in enumerate(options.dirichlet)
        if space.mesh.comm.allreduce(np.count_nonzero(places == place))  # a later one may cover it all
    ]


def _facets(domain: mesh.Mesh, groups: list[str | None], source: Source | None) -> Iterator[np.ndarray]:
    domain.topology.create_connectivity(domain.topology.dim - 1, domain.topology.dim)
    for group in groups:
        if group is None:
            # Not DOLFINx's own list: on intervals, that has the ends of each rank's piece.
            facets = np.flatnonzero(times_named(domain, facets_of_cells(domain)) == 1).astype(np.int32)
        elif source is not None:
            facets = source.facets(group)
        else:
            raise UsageError(f"--dirichlet names the group {group!r}, but an example has no groups")
        if domain.comm.allreduce(len(facets)) == 0:
            raise UsageError(
                f"--dirichlet: the mesh has no {'boundary' if group is None else f'facet in {group!r}'}"
            )
        yield facets


def _places(domain: mesh.Mesh, groups: list[np.ndarray]) -> fem.Function:
    sides = _sides(domain)
    held = fem.Function(fem.functionspace(domain, ("DG", 0, sides.shape[1:])))
    places = np.full(sides.shape, -1)
    for place, facets in enumerate(groups):
        places[np.isin(sides, facets)] = place
    held.x.array.reshape(sides.shape)[held.function_space.dofmap.list[:, 0]] = places
    held.x.scatter_forward()
    return held


def _sides(domain: mesh.Mesh) -> np.ndarray:
    """The facets of each local cell."""
    topology = domain.topology
    topology.create_connectivity(topology.dim, topology.dim - 1)
    count = len(basix.topology(domain.basix_cell())[topology.dim - 1])
    return topology.connectivity(topology.dim, topology.dim - 1).array.reshape(-1, count)
