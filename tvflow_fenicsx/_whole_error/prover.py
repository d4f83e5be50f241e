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
from .._runtime.parallel import reduced
from .._terms.certificate import Certificate
from .coverage import provable_parts
from .proof import Flux, Proof, Variation
from .repair import Repair
from .search import Search
from .shapes import Shapes

type Formula = Callable[[float, float], float]
"""The bound, from dt times the mean ε of the states and from the residual. It rises with both."""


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
        self.skeleton, coefficient, self.boundary = provable_parts(space, energy, bcs)
        self.shapes = Shapes(self.skeleton, coefficient)
        self.proof = Proof(self.shapes, int(energy.norm))
        self.iterations = 0
        self._weight = 0.0

    @cached_property
    def _tools(self) -> tuple[Search, Repair]:
        held = self.boundary.held
        return Search(self.shapes, held, self.proof.norm), Repair(self.proof, held)

    def best(self, step: "Step", formula: Formula, horizon: float) -> Finding:
        search, repair = self._tools
        search.aim(step.middle, step.speed, self.boundary)
        warm = self._weight > 0
        self._weight = max(self._weight, step.dt)
        count, pause, offset = 0, 50, 10 if warm else 2
        best = last = None
        while True:
            z = search.advance(self._weight, range(count + offset, pause + offset))
            found = self.judge(step, self.proof.admit(repair(z), self.boundary), formula)
            self.iterations += pause - count
            count, pause = pause, 2 * pause
            if best is None or found.bound < best.bound:
                best = found
            if found.residual > 0:
                self._weight = step.dt * min(max(found.bound / found.residual, 1), horizon / step.dt * 10)
            floor = formula(0.0, 0.0)
            if (last is not None and not best.bound - floor < 0.95 * (last - floor)) or count > 20000:
                return best
            last = best.bound

    def judge(self, step: "Step", flux: Flux, formula: Formula) -> Finding:
        defects = step.dt * np.array([self.proof.defects(state, flux) for state in step.states])
        squares = self.proof.residuals(step.change, step.dt, flux, step.noise)
        sums = reduced(self.skeleton.comm, [*defects.sum(axis=1), squares.sum(), interrupt.requested()])
        if sums[-1]:
            raise interrupt.Interrupted
        totals, residual = sums[:-2], math.sqrt(sums[-2])
        return Finding(formula(float(totals.mean()), residual), defects, squares, totals, residual)


@dataclass(frozen=True)
class Step:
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
