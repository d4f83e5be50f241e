"""The whole error of a flow, step by step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._energy import TotalVariation
from .._runtime.parallel import reduced
from .._terms.certificate import Certificate
from .estimate import Estimate, estimate_from
from .prover import Prover, Stride

_ROUNDING = 8 * math.ulp(1.0)
_PIECES = 8


def _grown(bound: float, defects: Sequence[float], residual: float) -> float:
    """E ← (E² + 2 ∫ ε dt)^½ + ∫ ‖v̇ − f − div σ‖ dt, over one piece of a step after another.

    ε is convex in v, so it stays below the line between its values at the two ends. Pieces are sharper than
    the whole step, as early residuals then meet an E that is still small.
    """
    start, end = defects
    for piece in range(_PIECES):
        passed = (piece + 0.5) / _PIECES
        defect = (1 - passed) * start + passed * end
        bound = math.hypot(bound, math.sqrt(2 * defect / _PIECES)) + residual / _PIECES
    return bound


@dataclass(frozen=True)
class _Account:
    """The state v at time t, its bound, and the parts of bound² due to cells, steps and solver."""

    v: np.ndarray
    parts: np.ndarray
    bound: float
    t: float = 0.0
    time_part: float = 0.0
    solver_part: float = 0.0


class FlowError:
    """Bounds the distance from any sequence of states to the flow from u0 in BV, at the ends of the steps.

    All but `accept` is collective, and only `accept` and `restore` change the bound.
    """

    def __init__(
        self, u0: fem.Function, v0: fem.Function, energy: TotalVariation, bcs: Sequence[Any]
    ) -> None:
        self._prover = prover = Prover(v0.function_space, energy, bcs)
        v = prover.joints.corner_values(v0)
        parts = prover.shapes.squares(v - prover.joints.corner_values(u0))
        self._account = self._attempted = _Account(v, parts, (1 + _ROUNDING) * math.sqrt(self._sum(parts)))

    @property
    def bound(self) -> float:
        return self._account.bound

    def attempt(
        self,
        u: fem.Function,
        dt: float,
        source: fem.Function | None = None,
        bcs: Sequence[Any] | None = None,
        certificate: Certificate | None = None,
        dual: fem.Function | None = None,
    ) -> float:
        """The bound after a step to u, during which the source and the conditions held as they are now.

        Without `bcs` the last ones hold on. The solve's `certificate` serves only to tell the solver's share,
        and its `dual` to start the first search.
        """
        prover, old = self._prover, self._account
        if bcs is not None:
            prover.reread(bcs)
        v = prover.joints.corner_values(u)
        states = tuple(prover.proof.variation(end, prover.boundary) for end in (old.v, v))
        step = Stride(dt, states, old.v / 2 + v / 2, v - old.v)
        push = None if source is None else dt * prover.joints.corner_values(source)
        if push is not None:
            noise = _ROUNDING * np.sqrt(prover.shapes.squares(push))
            step = replace(step, change=step.change - push, noise=noise)
        new = self._leap(step, push)
        if new.bound > (1 + 1e-9) * old.bound:
            new = min(new, self._glide(step, certificate, dual), key=lambda account: account.bound)
        self._attempted = replace(new, v=v, t=old.t + dt)
        return new.bound

    def accept(self) -> None:
        self._account = self._attempted

    def _glide(self, step: Stride, solve: Certificate | None, dual: fem.Function | None) -> _Account:
        """Along the straight line between the states."""
        old = self._account
        found = self._prover.best(step, partial(_grown, old.bound), old.t + step.dt, dual)
        of_residual = (found.bound - old.bound) * (found.bound + old.bound) - float(found.totals.sum())
        parts, solver = found.shared_out(max(of_residual, 0.0), solve)
        if solve is not None:
            solver += 2 * step.dt * solve.defect
        return replace(
            old,
            parts=old.parts + parts + found.defects.sum(axis=0),
            bound=found.bound,
            # An implicit step suits σ to its end, so what the start has more is due to the step's length.
            time_part=old.time_part + float(found.totals[0] - found.totals[1]),
            solver_part=old.solver_part + solver,
        )

    def _leap(self, step: Stride, push: np.ndarray | None) -> _Account:
        """With σ = 0, along a path that leaps to vᵏ⁺¹ − dt f at once. It suits long steps to a flat state."""
        prover, old = self._prover, self._account
        squares = (np.sqrt(prover.shapes.squares(step.change)) * (1 + _ROUNDING) + step.noise) ** 2
        energies = 2 * step.states[1].energy
        if push is not None:  # Ψ(v − dt f) ≤ Ψ(v) + Ψ₀(dt f), where Ψ₀ holds the boundary at zero
            at_zero = replace(prover.boundary, values=np.zeros_like(prover.boundary.values))
            energies += prover.proof.variation(push, at_zero).energy
        leap = math.sqrt(self._sum(squares))
        of_energy = math.sqrt(step.dt) * math.sqrt(self._sum(energies))
        # Short leaps sum to as much as a long one. Only one that ends flat is the fault of the step.
        of_time = leap * (2 * old.bound + leap) if of_energy < 0.1 * leap else 0.0
        parts = step.dt * energies + (squares * (2 * old.bound / leap + 1) if leap else 0.0)
        bound = math.hypot(old.bound + leap, of_energy)
        return replace(old, parts=old.parts + parts, bound=bound, time_part=old.time_part + of_time)

    def _sum(self, values: np.ndarray) -> float:
        return float(reduced(self._prover.joints.comm, values.sum()))

    def estimate(self) -> Estimate:
        """The bound, with the shares of all steps so far."""
        now = self._account
        return estimate_from(self._prover.shapes, now.bound, now.parts, now.time_part, now.solver_part)

    def state(self) -> tuple[dict[str, float], fem.Function]:
        """What a checkpoint must hold beside the solution."""
        numbers = {name: getattr(self._account, name) for name in ("bound", "t", "time_part", "solver_part")}
        return numbers, self._prover.joints.cell_function(self._account.parts, "parts")

    def restore(self, numbers: Mapping[str, float], parts: fem.Function, u: fem.Function) -> None:
        """Go on from what `state` gave when the solution was u, on any number of ranks."""
        joints = self._prover.joints
        v, cells = joints.corner_values(u), joints.corner_values(parts)[0, 0]
        self._account = self._attempted = _Account(v, cells, **numbers)
