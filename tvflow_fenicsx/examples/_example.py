"""An example on a mesh."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import ArrayLike

from .._energy import TotalVariation
from .._runtime.checks import non_negative, positive_integer
from .._runtime.parallel import collectively
from ._catalogue import DEFINITIONS
from ._distance import Distance
from ._levels import Levels
from ._meshes import uniform_mesh

_FAMILIES = {"Q1": "Lagrange", "P1": "Lagrange", "CR": "CR"}


class Example:
    """A problem with a known solution, on a mesh. Get one from `create`.

    Attributes:
        name: One of `NAMES`.
        u0: The exact initial data at the nodes. The sets on which they are raised count as open.
        bcs: The Dirichlet conditions; empty for the natural condition.
        energy: The energy that the solution belongs to.
        t_end: A time a little past the last event.
        dt: A time step in proportion to `h`.
        h: The side of a cell; for simplices, of the square or cube that they were cut from.
        events: The exact time of each event, such as "merge" or "extinction", in the order of time.
    """

    def __init__(self, name: str, space: fem.FunctionSpace, h: float) -> None:
        self._definition = definition = DEFINITIONS[name]
        self._space = space
        self.name = name
        self.u0 = fem.Function(space, name="u")
        self.u0.interpolate(lambda x: self.exact(x, 0))
        self.u0.x.scatter_forward()
        self.bcs = (_held_at_the_boundary(self.u0),) if definition.dirichlet else ()
        self.energy = TotalVariation(norm=definition.norm)
        self.t_end = float(definition.t_end)
        self.dt = definition.dt_per_h * h
        self.h = h
        self.events = {key: event.time for key, event in definition.events.items()}
        self._levels = Levels(space, [end for e in definition.events.values() for end in (e.upper, e.lower)])

    def exact(self, x: ArrayLike, t: float) -> np.ndarray:
        """The solution at time t ≥ 0, at points of shape (3, n). Coordinates left out are zero."""
        given = np.asarray(x, dtype=np.float64)
        if given.ndim != 2 or not 1 <= len(given) <= 3:
            raise ValueError(f"x must have one row for each of up to 3 coordinates, not shape {given.shape}")
        solution = self._definition.solution
        points = np.pad(given, ((0, 3 - len(given)), (0, 0)))
        return solution.height(solution.locate(points), non_negative("t", t))

    def error(self, u: fem.Function, t: float) -> float:
        """The L² distance from u to the solution at time t, jumps inside cells included. Collective."""
        with collectively(self._space.mesh.comm):
            values, t = self._values_of(u), non_negative("t", t)
            distance = self._distance
        return distance(values, t)

    def reached(self, u: fem.Function) -> set[str]:
        """The events that u has reached: the heights that meet there nearly agree. Collective."""
        with collectively(self._space.mesh.comm):
            values = self._values_of(u)
        levels = self._levels.read(values)
        events = self._definition.events.items()
        return {name for name, e in events if abs(levels[e.upper] - levels[e.lower]) < e.threshold}

    @cached_property
    def _distance(self) -> Distance:
        return Distance(self._space, self._definition.solution)

    def _values_of(self, u: fem.Function) -> np.ndarray:
        if not isinstance(u, fem.Function):
            raise TypeError(f"u must be a dolfinx.fem.Function, not {type(u).__name__}")
        if u.function_space != self._space:
            raise ValueError("u must lie in the space of this example's u0; interpolate it there first")
        return u.x.array


def create(
    name: str, *, resolution: int | None = None, element: str | None = None, comm: MPI.Comm | None = None
) -> Example:
    """Set up a problem with a known solution. Collective.

    Args:
        name: One of `NAMES`.
        resolution: Cells along each side of the domain. Each example has its own default.
        element: "Q1" (the default) on squares or cubes; "P1" or "CR" (Crouzeix–Raviart) on simplices.
        comm: The mesh's communicator; `MPI.COMM_WORLD` by default.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    with collectively(comm):
        resolution, element = _checked_settings(name, resolution, element)
    if len(set(comm.allgather((name, resolution, element)))) > 1:
        raise ValueError("name, resolution and element must be the same on all ranks")
    domain = DEFINITIONS[name].domain
    cells = uniform_mesh(comm, domain, resolution, simplices=element != "Q1")
    return Example(name, fem.functionspace(cells, (_FAMILIES[element], 1)), domain.side / resolution)


def _checked_settings(name: str, resolution: int | None, element: str | None) -> tuple[int, str]:
    if not isinstance(name, str) or name not in DEFINITIONS:
        raise ValueError(f"there is no example {name!r}; choose from {', '.join(DEFINITIONS)}")
    definition = DEFINITIONS[name]
    element = "Q1" if element is None else element
    if not isinstance(element, str) or element not in _FAMILIES:
        raise ValueError(f"element must be one of {', '.join(_FAMILIES)}, not {element!r}")
    if element == "CR" and definition.domain.dimension == 1:
        raise ValueError(f"element CR needs triangles or tetrahedra, but the example {name!r} is 1D; use P1")
    resolution = definition.resolution if resolution is None else positive_integer("resolution", resolution)
    if resolution < 2:
        raise ValueError("resolution must be at least 2 cells per side")
    return resolution, element


def _held_at_the_boundary(u0: fem.Function) -> fem.DirichletBC:
    topology = u0.function_space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    return fem.dirichletbc(
        u0.copy(), fem.locate_dofs_topological(u0.function_space, topology.dim - 1, facets)
    )
