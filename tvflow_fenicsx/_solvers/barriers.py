"""The data term's side of the interior point method.

It has pairs of a slack and a multiplier, both positive, whose products go to zero as those of the cones do.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._discretisation.fields import Field
from .._runtime.parallel import reduced
from .._terms.fidelities import L1, L2, POISSON
from .._terms.nodewise import Nodewise, at
from .._terms.quadratic import Quadratic
from .cone_rows import ConeRows


class DataSide(ABC):
    """As it stands, a term without pairs.

    Attributes:
        dt: The factor of the energy in Newton's equations.
        held: The unknowns that do not move.
        shares: Each pair's share of the gap on the central path.
        least: The product that each pair keeps in the end.
    """

    def __init__(self, dt: float, held: np.ndarray) -> None:
        self.dt, self.held = dt, held
        self.slack = self.multiplier = self.shares = self.least = np.empty(0)

    @property
    def gap(self) -> float:
        """This rank's share."""
        return float(np.abs(self.slack * self.multiplier - self.least).sum())

    def curvature(self) -> np.ndarray | None:
        """The diagonal that takes the place of M in Newton's matrix, if any."""
        return None

    @abstractmethod
    def force(self, v: Field, work: Field) -> np.ndarray:
        """The negative gradient of the term and of its multipliers."""

    def push(self, aim: np.ndarray) -> np.ndarray | float:
        """What Newton's right side gains if the products are to change by `aim`."""
        return 0.0

    def follow(self, change: np.ndarray, aim: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes of the slacks and the multipliers that go with that of v."""
        return aim, aim

    def settle(self, v: Field) -> None:
        """Undo what round-off has done to v's feasibility."""
        return


class QuadraticSide(DataSide):
    def __init__(self, term: Quadratic, rows: ConeRows, held: np.ndarray) -> None:
        super().__init__(term.dt, held)
        self._load, self._mass = term.load, rows.mass

    def force(self, v: Field, work: Field) -> np.ndarray:
        self._mass.mult(v.vec, work.vec)
        return self._load - work.owned


class NodewiseSide(DataSide):
    """It moves v strictly between the bounds. Collective.

    The first pairs are barriers, with the slack sign · (v − anchor). Poisson's −c log u is one that keeps the
    product c. For L¹, the parts p and n of v − g = p − n follow, with the multipliers mw − y and mw + y.
    """

    def __init__(self, term: Nodewise, v: Field, gap: float) -> None:
        operator, values = term.operator, v.owned
        is_free = np.broadcast_to(np.less(term.low, term.high), values.shape)
        super().__init__(1.0, np.flatnonzero(~is_free))
        self._term, self._measure = term, operator.lumped * term.weight
        spread = term.frame.scale / math.sqrt(operator.volume) or 1.0
        margin = np.minimum(0.1 * spread, np.subtract(term.high, term.low) / 4)
        values[:] = np.clip(values, term.low + margin, term.high - margin)
        # Keeps the matrix regular where there is neither a weight nor an energy.
        self._damping = 1e-13 * operator.lumped * gap / (operator.volume * spread**2)

        counts = self._measure * term.data * is_free if term.fidelity is POISSON else np.zeros(values.size)
        below = np.flatnonzero(is_free & np.isfinite(term.low) & ~((counts > 0) & (term.low == 0)))
        above, counted = np.flatnonzero(is_free & np.isfinite(term.high)), np.flatnonzero(counts)
        self._nodes = np.concatenate([below, above, counted])
        self._signs = np.repeat([1.0, -1.0, 1.0], [below.size, above.size, counted.size])
        anchors = np.concatenate([at(term.low, below), at(term.high, above), np.zeros(counted.size)])
        self._split = np.flatnonzero(is_free & (self._measure > 0) & (term.fidelity is L1))
        owners = np.concatenate([self._nodes, self._split, self._split])
        shares = np.sqrt(operator.lumped[owners])
        self.shares = shares / (float(reduced(operator.comm, shares.sum())) or 1.0)
        self.least = np.zeros(owners.size)
        self.least[self._nodes.size - counted.size : self._nodes.size] = counts[counted]

        products, barriers = gap * self.shares + self.least, slice(self._nodes.size)
        slack = self._signs * (values[self._nodes] - anchors)
        misfit, measure = (values - term.data)[self._split], np.tile(self._measure[self._split], 2)
        parts = np.maximum(np.concatenate([misfit, -misfit]), 0.0) + products[self._nodes.size :] / measure
        self.slack = np.concatenate([slack, parts])
        self.multiplier = np.concatenate([products[barriers] / slack, measure])

    def settle(self, v: Field) -> None:
        self._term.feasible(v.owned, v)

    def _groups(self, pairs: np.ndarray) -> list[np.ndarray]:
        """The entries of the barriers, of p and of n."""
        return np.split(pairs, [self._nodes.size, self._nodes.size + self._split.size])

    def _gathered(self, of_barriers: np.ndarray, of_split: np.ndarray) -> np.ndarray:
        total = np.bincount(self._nodes, of_barriers, self._measure.size).astype(float, copy=False)
        total[self._split] += of_split
        return total

    def curvature(self) -> np.ndarray:
        barriers, p, n = self._groups(self.slack / self.multiplier)
        smooth = self._measure if self._term.fidelity is L2 else 0.0
        return self._gathered(1 / barriers, 1 / (p + n)) + smooth + self._damping

    def force(self, v: Field, work: Field) -> np.ndarray:
        barriers, p, n = self._groups(self.multiplier)
        fidelity = self._term.fidelity
        slope = v.owned - self._term.data if fidelity is L2 else float(fidelity is POISSON)
        return self._gathered(self._signs * barriers, (p - n) / 2) - self._measure * slope

    def push(self, aim: np.ndarray) -> np.ndarray:
        _, p, n = self._groups(self.slack / self.multiplier)
        _, of_p, of_n = self._groups(aim / self.multiplier)
        return self._gathered(self._signs * self._groups(aim / self.slack)[0], (of_p - of_n) / (p + n))

    def follow(self, change: np.ndarray, aim: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        barriers, p, n = self._groups(self.slack / self.multiplier)
        of_barriers, of_p, of_n = self._groups(aim / self.multiplier)
        moves, y = self._signs * change[self._nodes], (change[self._split] - of_p + of_n) / (p + n)
        slack = np.concatenate([moves, of_p + p * y, of_n - n * y])
        return slack, np.concatenate([(of_barriers - moves) / barriers, -y, y])
