"""Where the Dirichlet conditions of a space hold, and their present values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from .._dirichlet import Dirichlet
from .._runtime.compat import interpolation_points
from .._runtime.jit import compile_expression
from .._runtime.parallel import anywhere, collectively, everywhere
from .facets import facets_of_cells, times_named
from .reference import ReferenceCell
from .validation import lies_in, require_on_mesh


@dataclass(frozen=True)
class Boundary:
    """Dirichlet values at one moment.

    Attributes:
        fixed: The owned unknowns that are held strongly, at `values`.
        beside: For each of a field's `held` entries, the owned unknown across the facet from it.
        held: The values of those entries.
    """

    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    beside: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    held: np.ndarray = field(default_factory=lambda: np.empty(0))


def in_runs(comm: MPI.Comm, given: Sequence[Any]) -> list[Dirichlet | list[fem.DirichletBC]]:
    """The conditions, with DOLFINx's neighbouring ones in one list. Collective.

    All ranks get the same kinds in the same order, even if some leave out conditions that are empty there.
    """
    runs: list[Any] = [[]]
    for condition in given:
        if isinstance(condition, Dirichlet):
            runs += [condition, []]
        else:
            runs[-1].append(condition)
    return list(compress(runs, anywhere(comm, [bool(run) for run in runs])))


def held_facets(domain: mesh.Mesh, conditions: Sequence[Dirichlet]) -> list[np.ndarray]:
    """For each condition, whether it names each local facet, as all ranks see it. Collective."""
    cell_facets = facets_of_cells(domain)
    on_boundary = times_named(domain, cell_facets) == 1
    masks = []
    for condition in conditions:
        facets = condition.facets
        with collectively(domain.comm):
            if facets is not None and facets.size:
                if facets[0] < 0 or facets[-1] >= len(on_boundary):
                    raise ValueError(
                        f"tv.Dirichlet has facets from {facets[0]} to {facets[-1]}, but rank "
                        f"{domain.comm.rank} has {len(on_boundary)} facets; give local indices of this mesh"
                    )
                if not on_boundary[facets].all():
                    raise ValueError(
                        "tv.Dirichlet holds boundary facets only, but facet "
                        f"{facets[~on_boundary[facets]][0]} of rank {domain.comm.rank} lies inside the mesh"
                        + (
                            "; DOLFINx can take the ends of a rank's intervals for boundary"
                            if domain.topology.dim == 1
                            else ""
                        )
                    )
        masks.append(on_boundary if facets is None else times_named(domain, facets) > 0)
        if everywhere(domain.comm, not masks[-1].any()):
            raise ValueError(
                "tv.Dirichlet holds nothing: "
                + ("the mesh has no boundary" if facets is None else "its facets are empty on all ranks")
            )
    return masks


def _reader(space: fem.FunctionSpace, value: Any, nodes: np.ndarray) -> Callable[[], np.ndarray]:
    """Gives the value at some nodes, as [node, component] or to be broadcast to that. Collective."""
    domain, components = space.mesh, space.dofmap.index_map_bs
    shape = tuple(space.ufl_element().reference_value_shape)

    def require_shape(given: tuple[int, ...]) -> None:
        if given not in ((), shape):
            raise ValueError(
                f"tv.Dirichlet has a value of shape {given}, but the data have the shape {shape}"
            )

    if isinstance(value, ufl.core.expr.Expr) and not isinstance(value, fem.Constant):
        with collectively(domain.comm):
            require_on_mesh("the value of tv.Dirichlet", value, domain)
            require_shape(value.ufl_shape)
        if everywhere(domain.comm, isinstance(value, fem.Function) and lies_in(value, space)):
            return lambda: value.x.array.reshape(-1, components)[nodes]
        full = value if value.ufl_shape == shape else ufl.as_vector([value] * components)
        code, scratch = compile_expression(full, interpolation_points(space), domain), fem.Function(space)

        def interpolated() -> np.ndarray:
            scratch.interpolate(code)
            return scratch.x.array.reshape(-1, components)[nodes]

        return interpolated
    if callable(value) and not isinstance(value, fem.Constant):
        x = np.ascontiguousarray(space.tabulate_dof_coordinates()[nodes].T)

        def called() -> np.ndarray:
            values = np.asarray(value(x.copy()) if len(nodes) else 0.0)
            if values.dtype.kind not in "biuf" or values.shape not in (
                (),
                (len(nodes),),
                (components, len(nodes)),
            ):
                raise ValueError(
                    f"the value of tv.Dirichlet must return {components} real number(s) for each point, "
                    f"but gave {values.dtype} of shape {values.shape}"
                )
            return np.atleast_2d(values).T

        return called

    def numbers() -> np.ndarray:
        values = np.asarray(value.value if isinstance(value, fem.Constant) else value)
        require_shape(values.shape)
        return values

    return numbers


class Conditions:
    """Checked conditions, located on a space. Where two overlap, the later one holds. Collective.

    Attributes:
        held: A row (cell, facet of the cell) for each facet that is held weakly.
    """

    def __init__(self, space: fem.FunctionSpace, given: Sequence[Any]) -> None:
        self._space, self.given = space, tuple(given)
        self.held, self._beside = np.empty((0, 2), int), np.empty(0, int)
        self._readers: dict[int, tuple[np.ndarray, Callable[[], np.ndarray]]] = {}
        own = {number: c for number, c in enumerate(given) if isinstance(c, Dirichlet)}
        if not own:
            return
        domain, dofmap, reference = space.mesh, space.dofmap, ReferenceCell(space)
        masks, dimension = held_facets(domain, list(own.values())), domain.topology.dim
        if reference.is_discontinuous:
            facets = facets_of_cells(domain)
            self.held = np.argwhere(np.any(masks, axis=0)[facets])
            corners = reference.facets()[0]
            self._beside = dofmap.list[self.held[:, :1], corners[self.held[:, 1]]].ravel()
        for (number, condition), mask in zip(own.items(), masks, strict=True):
            if reference.is_discontinuous:
                places = np.flatnonzero(np.repeat(mask[facets[tuple(self.held.T)]], corners.shape[1]))
                nodes = self._beside[places]
            else:
                domain.topology.create_connectivity(dimension - 1, dimension)
                nodes = fem.locate_dofs_topological(
                    space, dimension - 1, np.flatnonzero(mask).astype(np.int32)
                )
                places = nodes = nodes[nodes < dofmap.index_map.size_local]
            self._readers[number] = places, _reader(space, condition.value, nodes)

    def read(self) -> Boundary:
        """The values as they are now. Collective."""
        components, owned = self._space.dofmap.index_map_bs, self._space.dofmap.index_map.size_local
        strong = np.full((owned if self.given else 0, components), np.nan)
        weak = np.zeros((len(self._beside), components))
        with collectively(self._space.mesh.comm):
            for number, condition in enumerate(self.given):
                if number in self._readers:
                    places, read = self._readers[number]
                    target = weak if self._space.ufl_element().discontinuous else strong
                    target[places] = read()
                    values = target[places]
                else:
                    condition.set(strong.reshape(-1))
                    unknowns = condition.dof_indices()[0]  # DOLFINx 0.9 miscounts the owned ones of vectors
                    values = strong.reshape(-1)[unknowns[unknowns < strong.size]]
                if not np.isfinite(values).all():
                    raise ValueError(f"bcs[{number}] must be finite, but holds NaN or infinity")
        fixed = np.flatnonzero(~np.isnan(strong))
        beside = (self._beside[:, None] * components + np.arange(components)).ravel()
        return Boundary(fixed, strong.reshape(-1)[fixed], beside, weak.ravel())
