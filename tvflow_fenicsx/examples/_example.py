"""An example on a mesh."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import ArrayLike

from .._dirichlet import Dirichlet
from .._energy import TotalVariation
from .._runtime.checks import non_negative, positive_integer
from .._runtime.compat import geometry_dofmap
from .._runtime.parallel import collectively
from .._runtime.scalars import require_real_petsc
from ._catalogue import DEFINITIONS
from ._definition import Disc
from ._gauges import Gauges, gauges_for
from ._meshes import mesh_of

_FAMILIES = {"Q1": "Lagrange", "P1": "Lagrange", "CR": "CR", "DG": "DG"}


class Example:
    """A problem with a known solution, on a mesh. Get one from `create`.

    Attributes:
        name: One of `NAMES`.
        u0: The exact initial data at the nodes. The sets on which they are raised count as open.
            With DG, those sets are the mesh's polygons, and the data jump across their sides.
        bcs: The Dirichlet conditions; empty for the natural condition.
        energy: The energy that the solution belongs to.
        source: The `source` of the flow, or None.
        t_end: A time a little past the last event.
        dt: A time step in proportion to `h`.
        h: The side of a cell; for simplices, of the square or cube that they were cut from.
        events: The exact time of each event, such as "merge" or "extinction", in the order of time.
    """

    def __init__(self, name: str, space: fem.FunctionSpace, h: float) -> None:
        self._definition = definition = DEFINITIONS[name]
        self.name = name
        self.u0 = fem.Function(space, name="u")
        is_discontinuous, jumps = space.ufl_element().discontinuous, definition.solution.jumps
        if is_discontinuous and jumps:
            centres = space.mesh.geometry.x[geometry_dofmap(space.mesh)].mean(axis=1)
            self.u0.x.array[space.dofmap.list] = self.exact(centres.T, 0)[:, None]
        else:
            self.u0.interpolate(lambda x: self.exact(x, 0))
        self.u0.x.scatter_forward()
        self.bcs: tuple[Dirichlet | fem.DirichletBC, ...] = ()
        if definition.dirichlet:
            self.bcs = (
                Dirichlet(0.0 if jumps else self.u0.copy())
                if is_discontinuous
                else _held_at_the_boundary(self.u0),
            )
        self.energy = TotalVariation(norm=definition.norm, diffusion=definition.diffusion)
        self.source: fem.Function | None = None
        if definition.source is not None:
            self.source = fem.Function(space, name="source")
            self.source.x.array[:] = definition.source
        self.t_end = float(definition.t_end)
        self.dt = definition.dt_per_h * h
        self.h = h
        self.events = {key: event.time for key, event in definition.events.items()}
        self._own = self._latest = Gauges(space, definition)

    def exact(self, x: ArrayLike, t: float) -> np.ndarray:
        """The solution at time t ≥ 0, at points of shape (3, n). Coordinates left out are zero."""
        given = np.asarray(x, dtype=np.float64)
        if given.ndim != 2 or not 1 <= len(given) <= 3:
            raise ValueError(f"x must have one row for each of up to 3 coordinates, not shape {given.shape}")
        solution = self._definition.solution
        points = np.pad(given, ((0, 3 - len(given)), (0, 0)))
        return solution.height(solution.locate(points), non_negative("t", t))

    def error(self, u: fem.Function, t: float) -> float:
        """The L² distance from u to the solution at time t, jumps inside cells included. Collective.

        u may lie on a refinement of the example's mesh.
        """
        gauges = self._gauges_for(u)
        with collectively(gauges.space.mesh.comm):
            t, distance = non_negative("t", t), gauges.distance
        return distance(u.x.array, t)

    def reached(self, u: fem.Function) -> set[str]:
        """The events that u has reached: the heights that meet there nearly agree. Collective."""
        levels = self._gauges_for(u).levels.read(u.x.array)
        events = self._definition.events.items()
        return {name for name, e in events if abs(levels[e.upper] - levels[e.lower]) < e.threshold}

    def _gauges_for(self, u: fem.Function) -> Gauges:
        self._latest = gauges_for(u, self._own, self._latest)
        return self._latest


def create(
    name: str, *, resolution: int | None = None, element: str | None = None, comm: MPI.Comm | None = None
) -> Example:
    """Set up a problem with a known solution. Collective.

    Args:
        name: One of `NAMES`.
        resolution: Cells along each side of the domain. Each example has its own default. A mesh that
            follows edges has a whole number between each two, and so may have a few more or fewer.
        element: "Q1" on squares or cubes; "P1" or "CR" (Crouzeix–Raviart) on simplices; "DG" on simplices
            whose facets follow the jumps. The default is "Q1", and for the pipe "P1".
        comm: The mesh's communicator; `MPI.COMM_WORLD` by default.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    require_real_petsc()
    with collectively(comm):
        resolution, element = _checked_settings(name, resolution, element)
    if len(set(comm.allgather((name, resolution, element)))) > 1:
        raise ValueError("name, resolution and element must be the same on all ranks")
    definition = DEFINITIONS[name]
    space = fem.functionspace(mesh_of(comm, definition, resolution, element), (_FAMILIES[element], 1))
    return Example(name, space, definition.domain.side / resolution)


def _checked_settings(name: str, resolution: int | None, element: str | None) -> tuple[int, str]:
    if not isinstance(name, str) or name not in DEFINITIONS:
        raise ValueError(f"there is no example {name!r}; choose from {', '.join(DEFINITIONS)}")
    definition = DEFINITIONS[name]
    if element is None:
        element = "P1" if isinstance(definition.domain, Disc) else "Q1"
    if not isinstance(element, str) or element not in _FAMILIES:
        raise ValueError(f"element must be one of {', '.join(_FAMILIES)}, not {element!r}")
    if element == "CR" and definition.domain.dimension == 1:
        raise ValueError(f"element CR needs triangles or tetrahedra, but the example {name!r} is 1D; use P1")
    if element == "DG" and definition.diffusion is not None:
        raise ValueError(f"element DG cannot carry the diffusion of the example {name!r}; use P1, Q1 or CR")
    resolution = definition.resolution if resolution is None else positive_integer("resolution", resolution)
    if resolution < 2:
        raise ValueError("resolution must be at least 2 cells per side")
    return resolution, element


def _held_at_the_boundary(u0: fem.Function) -> fem.DirichletBC:
    topology = u0.function_space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)  # right on intervals too, as those of DOLFINx have ghosts
    return fem.dirichletbc(
        u0.copy(), fem.locate_dofs_topological(u0.function_space, topology.dim - 1, facets)
    )
