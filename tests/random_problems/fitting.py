"""Data terms that are taken node by node: weights, holes, L¹, Poisson and bounds."""

import math
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sparse
from oracle import Oracle

from .cone_program import ConeProgram, Norms
from .ledger import require, require_held


@dataclass(frozen=True)
class Fit:
    """Ψ(u) + Σ measure · ρ(u, g) between `low` and `high`.

    Attributes:
        unit: The size of the data's variation.
        seen: With the fidelity "operator", the K and d of the term ½‖Ku − d‖².
    """

    oracle: Oracle
    fidelity: str
    g: np.ndarray
    measure: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unit: float
    seen: tuple[np.ndarray, np.ndarray] | None = None

    def _terms(self, u):
        if self.fidelity == "operator":
            return (self.seen[0] @ u - self.seen[1]) ** 2 / 2
        if self.fidelity == "poisson":
            counted = self.measure * self.g > 0
            return self.measure * (u - self.g * np.log(np.where(counted, np.maximum(u, 1e-300), 1.0)))
        return self.measure * (abs(u - self.g) if self.fidelity == "l1" else (u - self.g) ** 2 / 2)

    def objective(self, u):
        return self.oracle.energy(u) + self._terms(u).sum()

    def round_off(self, u):
        """Of `objective`."""
        steepness = self.oracle.norms(u).row_sizes().sum()
        if self.fidelity == "operator":
            steepness += abs(self.seen[0] @ u - self.seen[1]) @ abs(self.seen[0]).sum(axis=1)
        else:
            steepness += self.measure @ (abs(u - self.g) if self.fidelity == "l2" else np.ones_like(u))
        return (
            1e-14 * abs(u).max() * steepness
            + 1e-11 * self.oracle.energy(u)
            + 1e-14 * abs(self._terms(u)).sum()
        )

    def _box(self):
        low = np.maximum(self.low, 0.0) if self.fidelity == "poisson" else self.low
        return self.oracle.constrained(low), self.oracle.constrained(self.high)

    def solve(self, near):
        """A state that meets all constraints, its dual, and Clarabel's estimate of its gap.

        `near` is only the origin of Clarabel's unknowns.
        """
        (low, high), oracle, unit = self._box(), self.oracle, self.unit
        centre, free = np.clip(near, low, high), low < high
        norms, size = oracle.norms(centre), np.count_nonzero(free)
        y = norms.at(0 * centre)
        z = y / np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-300)
        if size == 0:
            return centre, z, 0.0
        norms = Norms(norms.matrix[:, free], norms.offset / unit, norms.size)
        moving, measure, miss = norms.row_sizes() > 0, self.measure[free], (centre - self.g)[free]
        cost = norms.row_sizes().sum() or measure.sum() or 1.0
        sums = [Norms(norms.matrix / cost, norms.offset / cost, norms.size).only(moving)]
        hessian, linear = oracle.stiffness[free][:, free] * unit, -oracle.viscous_force(centre)[free]
        counted = np.flatnonzero(measure * self.g[free] > 0) if self.fidelity == "poisson" else []
        if self.fidelity == "l2":
            hessian, linear = hessian + sparse.diags(measure * unit), linear + measure * miss
        elif self.fidelity == "operator":
            matrix, data = self.seen
            hessian = hessian + sparse.csr_matrix(unit * matrix[:, free].T @ matrix[:, free])
            linear = linear + (matrix @ centre - data) @ matrix[:, free]
        elif self.fidelity == "l1":
            sums.append(
                Norms(sparse.diags(measure / cost, format="csr"), measure * miss / unit / cost, 1).only(
                    measure > 0
                )
            )
        else:  # further unknowns s ≤ log(u/g)
            linear = np.concatenate([linear + measure, -(measure * self.g[free])[counted] / unit])
        program, identity = (
            ConeProgram(hessian / cost, linear / cost, sums),
            sparse.eye(len(linear), format="csr"),
        )
        for sign, room in (1, (centre - low)[free]), (-1, (high - centre)[free]):
            bounded = np.flatnonzero(np.isfinite(room))
            program.require(
                sign * identity[bounded], room[bounded] / unit, [clarabel.NonnegativeConeT(len(bounded))]
            )
        if len(counted):
            g, rows = self.g[free][counted], 3 * np.arange(len(counted))
            entries = (
                np.append(np.ones(len(g)), unit / g),
                (np.append(rows, rows + 2), np.append(size + rows // 3, counted)),
            )
            offsets = np.column_stack([0 * g, np.ones(len(g)), centre[free][counted] / g]).ravel()
            program.require(sparse.coo_matrix(entries), offsets, [clarabel.ExponentialConeT()] * len(g))
        x, (z[moving], *_), gap = program.solve()
        centre[free] += unit * np.nan_to_num(x[:size])
        return np.clip(centre, low, high), z, gap * cost * unit

    def proved_gap(self, u, z):
        """The duality gap, for squares without holes."""
        norms = self.oracle.norms(u)
        slope = norms.matrix.T @ z.ravel() - self.oracle.viscous_force(u)
        best = np.clip(self.g - slope / self.measure, *self._box())
        return (
            norms.defect(0 * u, z)
            + abs((u - best) * (self.measure * (u + best - 2 * self.g) / 2 + slope)).sum()
        )

    def check(self, ledger, call, u, report, converged, factor=1.0, rounding=0.0):
        """Hold a result to its report, whose objective is `factor` times this one.

        Its variation may be that of a state from which u differs by the share `rounding`.
        """
        require(((self.low <= u) & (u <= self.high)).all(), "u breaks its bounds")
        require_held(self.oracle, u, self.unit)
        objective, noise = self.objective(u), self.round_off(u)
        claimed = report.objective / factor
        rounded = rounding * abs(u).max() * self.oracle.norms(u).row_sizes().sum()
        require(
            abs(claimed - objective) <= 1e-7 * abs(objective) + noise + rounded,
            f"the objective is {objective}, not {claimed}",
        )
        # No state lies below the minimum, so Clarabel's error can hide a false gap, but never feign one.
        truth, z, estimate = self.solve(u)
        kind = f"{call}, {self.fidelity}: "
        ledger.hold(kind + "gap", objective - self.objective(truth), noise, report.gap / factor, np.inf)
        ledger.undecided[kind + "gap"] += not estimate <= 0.05 * report.gap / factor + 1e3 * noise
        has_distance = math.isfinite(report.error_bound)
        if has_distance:
            require(
                self.fidelity == "l2" and self.measure.all(), "error_bound is finite, but no distance follows"
            )
            lumped = self.oracle.lumped
            doubt = math.sqrt(2 * self.proved_gap(truth, z) / (self.measure / lumped).min())
            size = self.unit * math.sqrt(lumped.sum())
            distance = math.sqrt(lumped @ (u - truth) ** 2)
            ledger.hold(kind + "error_bound", distance, doubt + 1e-12 * size, report.error_bound, 1e-5 * size)
        if converged:
            reached = report.error_bound if has_distance else report.gap
            require(reached <= report.tolerance, f"{reached} exceeds the tolerance {report.tolerance}")


def draw_bounds(dice, level, unit, varying):
    """(low, high) as users give them. `varying(offset)` makes a field near that offset."""
    kind = dice.pick("bounds", "none", "none", "low", "high", "both", "fields", "far")
    if kind == "fields":
        return varying(level - 0.6 * unit), varying(level + 0.6 * unit)
    reach = unit * (1e3 if kind == "far" else dice.random.uniform(0.05, 0.8))
    return (
        level - reach if kind in ("low", "both", "far") else None,
        level + reach if kind in ("high", "both", "far") else None,
    )


def draw_operator(dice, size):
    """A matrix with a norm of about one, that may see only a part of u."""
    kind, random = dice.pick("operator", "blur", "few sums", "random", "samples"), dice.random
    rows = max(size // 2, 1)
    if kind == "blur":
        return 0.4 * np.exp(-0.5 * (np.arange(size) - np.arange(size)[:, None]) ** 2)
    if kind == "few sums":
        return (0.05 + (random.random((rows, size)) < 0.3)) / (0.3 * size)
    if kind == "random":
        return random.normal(size=(size + 2, size)) / math.sqrt(size)
    return np.eye(size)[random.permutation(size)[:rows]]
