"""Flows with a closed form, whose data lie exactly on the mesh. Each holds up to T_END.

They are posed on the unit interval, square or cube, which may then be turned or folded without stretching.
In all of them the minimiser for alpha is the flow at t = 1/alpha.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, mesh
from meshes import WORLD, box, from_arrays

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime.compat import geometry_dofmap

T_END = 0.05
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])
CELLS = {"turned": "triangle", "folded": "triangle"}


class Sheet:
    """A mesh that remembers its flat coordinates. Formulas take those, and the centre of the point's cell."""

    def __init__(self, kind, n, ghost_mode=mesh.GhostMode.shared_facet):
        cell = CELLS.get(kind, kind)
        self.domain = box(cell, n, ghost_mode=ghost_mode)
        if kind == "folded":
            flat = box(cell, n, MPI.COMM_SELF)
            self.domain = from_arrays(cell, geometry_dofmap(flat), flat.geometry.x)
        self.dimension, x = self.domain.topology.dim, self.domain.geometry.x
        self.corners = x[geometry_dofmap(self.domain)].transpose(2, 0, 1)
        self.centres = self.corners.mean(axis=2, keepdims=True)
        self.ends = np.concatenate([self.facets_at(0, 0), self.facets_at(0, 1)])
        self.volume = 1 / self.domain.topology.index_map(self.dimension).size_global
        if kind == "folded":
            beyond = np.maximum(x[:, 0] - 0.5, 0)
            x[:, 0], x[:, 2] = x[:, 0] - 1.6 * beyond, 0.8 * beyond
        if kind in ("turned", "folded"):
            x[:, :2] = x[:, :2] @ TURN.T

    def facets_at(self, axis, place):
        return mesh.locate_entities_boundary(
            self.domain, self.dimension - 1, lambda x: np.isclose(x[axis], place)
        )

    def _values(self, formula, x):
        """[cell, point, component]."""
        values = formula(x, self.centres)
        parts = values if isinstance(values, list) else [values]
        return np.stack([np.broadcast_to(part, x[0].shape) for part in parts], axis=-1)

    def function(self, formula, family="DG", degree=1):
        values = self._values(formula, self.corners if degree else self.centres)
        shape = values.shape[2:] if values.shape[2] > 1 else ()
        function = fem.Function(fem.functionspace(self.domain, (family, degree, shape)))
        function.x.array.reshape(-1, values.shape[2])[function.function_space.dofmap.list] = values
        return function

    def distance(self, u, formula):
        points, weights = basix.make_quadrature(self.domain.basix_cell(), 12)
        hats = np.column_stack([1 - points.sum(axis=1), points])
        dofmap = u.function_space.dofmap
        values = hats @ u.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list]
        squares = ((values - self._values(formula, self.corners @ hats.T)) ** 2).sum(axis=2) @ weights
        owned = self.domain.topology.index_map(self.dimension).size_local
        return np.sqrt(WORLD.allreduce(squares[:owned].sum() * self.volume / weights.sum()))


@dataclass
class Case:
    """`solution` takes the time, the point and its cell's centre."""

    sheet: Sheet
    solution: Any
    family: str = "DG"
    energy: Any = field(default_factory=tv.TotalVariation)
    bcs: Any = ()

    @cached_property
    def data(self):
        return self.at(0)

    def at(self, t):
        return self.sheet.function(lambda x, c: self.solution(t, x, c), self.family)

    def error(self, u, t):
        return self.sheet.distance(u, lambda x, c: self.solution(t, x, c))

    @property
    def options(self):
        return {"energy": self.energy, "bcs": self.bcs}


def _flattened(x, mass):
    """The ramp x, once it has carried this mass from its upper to its lower end."""
    return np.clip(x[0], np.sqrt(2 * mass), 1 - np.sqrt(2 * mass))


def _levelled(c, mass):
    """The same for a step from one to zero at x = ½."""
    return np.where(c[0] < 0.5, 1 - 2 * mass, 2 * mass)


def ramp(sheet, family="Lagrange"):
    return Case(sheet, lambda t, x, c: _flattened(x, t), family)


def vector_ramp(sheet, norm):
    """Under the Frobenius norm the components share one flux. Under norm 1 each has its own."""

    def solution(t, x, c):
        return [slope * _flattened(x, t / (5 if norm == 2 else abs(slope))) for slope in (3, -4)]

    return Case(sheet, solution, "Lagrange", tv.TotalVariation(norm=norm))


def step(sheet, coefficient=None, norm=2, flux=1):
    return Case(sheet, lambda t, x, c: _levelled(c, flux * t), energy=tv.TotalVariation(coefficient, norm))


def layered_step(sheet):
    """The jump costs what the softer side asks, and the quarter without a coefficient takes no part."""
    coefficient = sheet.function(lambda x, c: np.select([c[0] < 0.5, c[0] < 0.75], [1e3, 1.0]), degree=0)

    def solution(t, x, c):
        return np.select([c[0] < 0.5, c[0] < 0.75], [1 - 2 * t, 4 * t])

    return Case(sheet, solution, energy=tv.TotalVariation(coefficient))


def fibres(sheet, along):
    """A singular matrix lets each line along x flow by itself."""
    return Case(
        sheet,
        lambda t, x, c: _levelled(c, t) + (c[0] < 0.5) * x[1],
        energy=tv.TotalVariation(np.outer(along, along)),
    )


def walls(sheet, family="DG"):
    """A plateau sinks between two walls that are held at zero. It jumps to them, whatever the element."""
    return Case(sheet, lambda t, x, c: 1 - 2 * t, family, bcs=[tv.Dirichlet(0.0, sheet.ends)])


def walls_for_one_component(sheet):
    case = Case(sheet, lambda t, x, c: [1.0, 1 - 2 * t], "Lagrange")
    second = case.data.function_space.sub(1)
    sheet.domain.topology.create_connectivity(sheet.dimension - 1, sheet.dimension)
    case.bcs = [
        fem.dirichletbc(0.0, fem.locate_dofs_topological(second, sheet.dimension - 1, sheet.ends), second)
    ]
    return case


CASES = {
    "P1 interval": lambda n: ramp(Sheet("interval", n)),
    "P1 triangles": lambda n: ramp(Sheet("turned", n)),
    "P1 surface": lambda n: ramp(Sheet("folded", n)),
    "P1 tetrahedra": lambda n: ramp(Sheet("tetrahedron", n // 2)),
    "P1 walls": lambda n: walls(Sheet("turned", n), "Lagrange"),
    "P1 vector": lambda n: vector_ramp(Sheet("turned", n), 2),
    "P1 vector, norm 1": lambda n: vector_ramp(Sheet("interval", n), 1),
    "P1 vector, one component held": lambda n: walls_for_one_component(Sheet("turned", n)),
    "DG ramp": lambda n: ramp(Sheet("turned", n, mesh.GhostMode.none), "DG"),
}

# DG holds these solutions exactly, and BDM1 their fluxes, so the bound must be small on any mesh.
EXACT_CASES = {
    "interval": lambda n: step(Sheet("interval", n)),
    "surface": lambda n: step(Sheet("folded", n)),
    "walls": lambda n: walls(Sheet("turned", n, mesh.GhostMode.none)),
    "walls in 3D": lambda n: walls(Sheet("tetrahedron", n // 2)),
    "layers": lambda n: layered_step(Sheet("turned", 2 * n)),
    "matrix": lambda n: step(Sheet("turned", n), TURN @ np.diag([2, 0.5]) @ TURN.T, flux=2),
    "thin matrix": lambda n: step(Sheet("turned", n), np.diag([2, 1e-4]) @ TURN.T, flux=2),
    "singular matrix": lambda n: fibres(Sheet("turned", 2 * n), TURN[:, 0]),
    "singular matrix in 3D": lambda n: fibres(Sheet("tetrahedron", n), [1, 0, 0]),
    "norm 1": lambda n: step(Sheet("turned", n), np.array([[1, 1], [1, -1]]) @ TURN.T, norm=1, flux=2),
}
