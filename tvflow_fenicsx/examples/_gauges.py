"""What measures the functions of one space against an example, and which spaces it can serve."""

from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, mesh

from .._runtime.parallel import collectively, reduced
from ._definition import Definition
from ._distance import Distance
from ._levels import Levels

_NOT_OURS = "u must lie in the space of this example's u0, or on a refinement of its mesh"


class Gauges:
    """Making one is collective."""

    def __init__(self, space: fem.FunctionSpace, definition: Definition) -> None:
        self.space, self.definition = space, definition
        ends = [end for event in definition.events.values() for end in (event.upper, event.lower)]
        self.levels = Levels(space, ends)

    @cached_property
    def distance(self) -> Distance:
        return Distance(self.space, self.definition.solution)


def gauges_for(u: fem.Function, own: Gauges, latest: Gauges) -> Gauges:
    """Those of the example's own space, those that were used last, or new ones. Collective."""
    with collectively(own.space.mesh.comm):
        if not isinstance(u, fem.Function):
            raise TypeError(f"u must be a dolfinx.fem.Function, not {type(u).__name__}")
        space = u.function_space
        known = next((gauges for gauges in (own, latest) if gauges.space == space), None)
        if known is None:
            _check_element(u)
            _check_cells(space.mesh, own.space.mesh)
    if known is None and not np.allclose(_extent(space.mesh), _extent(own.space.mesh), rtol=0, atol=1e-9):
        raise ValueError(f"{_NOT_OURS}, but its domain is another")
    return known or Gauges(space, own.definition)


def _check_element(u: fem.Function) -> None:
    element = u.function_space.ufl_element()
    is_nodal = element.element_family in (basix.ElementFamily.P, basix.ElementFamily.CR)
    if u.ufl_shape or not is_nodal or element.degree > 1 or u.x.array.dtype.kind != "f":
        raise ValueError(f"{_NOT_OURS}, and be a real scalar of degree 1 at most; interpolate it first")


def _check_cells(given: mesh.Mesh, own: mesh.Mesh) -> None:
    is_alike = given.ufl_domain().ufl_coordinate_element() == own.ufl_domain().ufl_coordinate_element()
    can_be_refined = own.topology.cell_type.name in ("interval", "triangle", "tetrahedron")
    shares_ranks = MPI.Comm.Compare(given.comm, own.comm) != MPI.UNEQUAL
    if given.ufl_domain() != own.ufl_domain() and not (is_alike and can_be_refined and shares_ranks):
        raise ValueError(f"{_NOT_OURS}; interpolate it there first")


def _extent(domain: mesh.Mesh) -> np.ndarray:
    x = domain.geometry.x
    return reduced(domain.comm, np.hstack([x, -x]).max(axis=0, initial=-np.inf), MPI.MAX)
