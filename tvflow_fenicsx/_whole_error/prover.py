"""Search, repair and proof in turn, until the bound stops falling."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._energy import TotalVariation
from .._runtime import interrupt
from .._runtime.parallel import everywhere, reduced
from .._terms.certificate import Certificate
from .boundary import HeldFacets
from .coverage import provable_parts
from .patience import Patience
from .proof import Flux, Proof, Variation
from .repair import Repair
from .search import Search
from .shapes import Shapes

_HEAVIEST = 4.0  # λ/t. A larger λ slows the search, and gains little.

type Formula = Callable[[Sequence[float], float], float]
"""The bound, from dt · ε of each state and from the residual. It rises with them all."""


@dataclass(frozen=True)
class Stride:
    """What σ is sought for: it should suit the states, and dt · div σ should be `change`.

    Attributes:
        middle: The mean of the states at the corners.
        noise: For each cell, a bound on the L² norm of the round-off in `change`.
    """

    dt: float
    states: tuple[Variation, ...]
    middle: np.ndarray
    change: np.ndarray
    noise: np.ndarray | float = 0.0

    @property
    def speed(self) -> np.ndarray:
        return self.change / self.dt


@dataclass(frozen=True)
class Finding:
    """What one σ proves.

    Attributes:
        defects: [state, cell], dt · ε(v, σ).
        squares: For each cell, ∫ |dt (speed − div σ)|².
        totals: The sum of `defects` over all ranks, for each state.
        residual: The root of the sum of `squares` over all ranks.
    """

    bound: float
    defects: np.ndarray
    squares: np.ndarray
    totals: np.ndarray
    residual: float

    def shared_out(self, amount: float, solve: Certificate | None) -> tuple[np.ndarray, float]:
        """An amount that is due to the residual: each cell's part of it, and about the solver's."""
        if not 0 < self.residual < math.inf:
            return np.zeros_like(self.squares), 0.0
        of_solver = 0.0 if solve is None else min(solve.residual / self.residual, 1.0) ** 2
        return amount * (self.squares / self.residual / self.residual), amount * of_solver


class Prover:
    """Finds a good σ for one step after another on the same mesh. Collective."""

    def __init__(self, space: fem.FunctionSpace, energy: TotalVariation, bcs: Sequence[Any]) -> None:
        self.joints, coefficient = provable_parts(space, energy)
        self._space, self._held_facets = space, HeldFacets(self.joints, space, bcs)
        self.boundary = self._held_facets.read()
        self.shapes = Shapes(self.joints, coefficient)
        self.proof = Proof(self.shapes, int(energy.norm))
        self.iterations = 0
        self._weight, self._last_count = 0.0, 3 * self.shapes.cells_across

    @cached_property
    def _tools(self) -> tuple[Search, Repair]:
        held = self.boundary.where
        return Search(self.shapes, held, self.proof.norm), Repair(self.proof, held)

    def reread(self, bcs: Sequence[Any]) -> None:
        """Take the present values of conditions that hold the same facets."""
        if not everywhere(self.joints.comm, tuple(bcs) == self._held_facets.given):
            self._held_facets = HeldFacets(self.joints, self._space, bcs)
        self.boundary = self._held_facets.read()

    def best(self, step: Stride, formula: Formula, t: float, dual: fem.Function | None) -> Finding:
        """The least bound found for a step that ends at time t. The solve's `dual` only speeds that up."""
        search, repair = self._tools
        search.aim(step.middle, step.speed, self.boundary)
        is_first = self.iterations == 0
        if is_first and dual is not None:  # it has already carried the flux across the plateaus
            search.start_from(self.joints.corner_values(dual))
        # A step that adds next to nothing is measured by a tenth of what an average one has added.
        inherited = formula([0.0] * len(step.states), 0.0) ** 2 * (1 - 0.1 * step.dt / t)
        noise = 1e-28 * float(reduced(self.joints.comm, self.shapes.squares(step.middle).sum()))
        patience = Patience(self.shapes.cells_across, inherited, noise, dual is not None or not is_first)
        count, pause = 0, patience.first_pause(self._last_count)
        offset = 2 * pause if is_first else 0  # a first search gains from the later, longer steps
        weight = max(self._weight, step.dt)
        best: Finding | None = None
        while True:
            z = search.advance(weight, range(offset + count, offset + pause))
            found = self._judge(step, self.proof.admit(repair(z), self.boundary), formula)
            best = found if best is None or found.bound < best.bound else best
            gain = self._possible_gain(step, found, weight)
            self.iterations += pause - count
            count, pause = pause, patience.next_pause(pause)
            if found.residual > 0:  # the λ at which the search's objective has the slopes of the formula
                weight = min(step.dt * (found.bound / found.residual), _HEAVIEST * t)
            if patience.is_spent(count, found.bound, gain):
                self._weight, self._last_count = weight, count
                return best

    def _possible_gain(self, step: Stride, found: Finding, weight: float) -> float:
        """About how far the bound's square could still fall: the search's duality gap."""
        energy = np.mean([state.energy.sum() for state in step.states])
        slopes = self.shapes.squares(step.change - step.change.mean(axis=1, keepdims=True)).sum()
        least = step.dt * (energy + self._tools[0].least(weight)) + weight / step.dt / 2 * slopes
        reached = found.totals.mean() + weight / step.dt / 2 * found.residual**2
        return 2 * float(reached - reduced(self.joints.comm, least))

    def _judge(self, step: Stride, flux: Flux, formula: Formula) -> Finding:
        defects = step.dt * np.array([self.proof.defects(state, flux) for state in step.states])
        squares = self.proof.residuals(step.change, step.dt, flux, step.noise)
        sums = reduced(self.joints.comm, [*defects.sum(axis=1), squares.sum(), interrupt.requested()])
        if sums[-1]:
            raise interrupt.Interrupted
        totals, residual = sums[:-2], math.sqrt(sums[-2])
        bound = formula(totals.tolist(), residual)
        return Finding(math.inf if math.isnan(bound) else bound, defects, squares, totals, residual)
