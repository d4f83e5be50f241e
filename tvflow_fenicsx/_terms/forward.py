"""The data term ½‖Au − d‖² of a linear operator A, and its duality gap.

A dual is a pair (y, z) with Aᵀy + weight · Bᵀz = 0, but for what active bounds take up. The residual Au − d
and the solver's z nearly are one. A Laplace solve makes them one exactly, and both are then scaled back.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from .._discretisation.fields import Dual, Field
from .._runtime.parallel import reduced
from .gap import NOISE, GapCertificate, GapTolerance
from .nodewise import Nodewise
from .pieces import Pieces
from .repair import Linear, Repair
from .statistics import value_range

_ENERGY_SHARE = 500.0  # the gap is of first order in the error here, and far above the true excess


class Forward(ABC):
    """A, on the unknowns that a rank owns and on its share of the data. All of it is collective.

    Attributes:
        precision: The relative round-off of a product.
    """

    comm: MPI.Comm
    data: np.ndarray
    precision: float = math.ulp(1.0)

    @abstractmethod
    def apply(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, y: np.ndarray) -> np.ndarray: ...

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(reduced(self.comm, a @ b))

    def require_adjoint(self, size: int, name: str) -> None:
        """The proof rests on y·Au = u·Aᵀy, so try that on random vectors. `size` is this rank's of u."""
        random = np.random.default_rng(self.comm.rank)
        u, y = random.random(size) - 0.5, random.random(self.data.size) - 0.5
        image, back = self.apply(u), self.adjoint(y)
        left, right = self.dot(y, image), self.dot(u, back)
        if not math.isfinite(left + right):
            raise ValueError(f"operator or its adjoint ({name}) gives NaN or infinity for finite input")
        usual = math.sqrt((self.dot(image, image) + self.dot(back, back)) / 12)
        if abs(left - right) > max(1e-6, 1e3 * self.precision) * usual:
            raise ValueError(
                f"operator has a wrong adjoint: for random u and y, y·Au is {left:.9g} but u·Aᵀy is "
                f"{right:.9g}. Its {name} must be the exact transpose, without a mass matrix or a filter, "
                "and any linear solves inside must be tight"
            )


class Levels:
    """What A makes of a constant on each piece. The energy is blind to these, so the data must fix them."""

    def __init__(self, forward: Forward, pieces: Pieces) -> None:
        self._forward, self.pieces = forward, pieces
        self.images = np.array([forward.apply(1.0 * (pieces.labels == k)) for k in range(pieces.count)])
        self.gradients = np.array([forward.adjoint(image) for image in self.images])
        self.gram = np.array([pieces.sums(gradient) for gradient in self.gradients]).T

    def solve(self, right: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The levels of some pieces whose gradient has these sums over them."""
        levels = np.zeros(self.pieces.count)
        levels[among] = np.linalg.lstsq(self.gram[np.ix_(among, among)], right[among])[0]
        return levels

    def seen(self, masses: np.ndarray, steepest: float) -> np.ndarray:
        """The pieces whose level changes the data, where `steepest` is about the largest ‖Au‖²/‖u‖²."""
        return np.flatnonzero(np.diag(self.gram) > (100 * self._forward.precision) ** 2 * steepest * masses)


@dataclass(frozen=True)
class State:
    """u as measured from the frame's level, with its residual Au − d and the gradient Aᵀ(Au − d)."""

    v: np.ndarray
    residual: np.ndarray
    gradient: np.ndarray

    def beyond(self, earlier: "State", factor: float) -> "State":
        """The state that lies `factor` times the last move further on."""
        pairs = zip(vars(self).values(), vars(earlier).values(), strict=True)
        return State(*(new + factor * (new - old) for new, old in pairs)) if factor else self


class ForwardProof:
    """Certifies the iterates of one solve of ½‖Au − d‖² + weight · Ψ(u). Its energies include the weight.

    Args:
        box: Has the frame and the bounds.
        seen: The pieces whose level the data see.
        inverse: A preconditioner for the Laplace solve.

    Attributes:
        can_repair: Whether the last Laplace solve in full had a solution.
        round_off: The square of the error that a residual may have.
    """

    def __init__(
        self,
        forward: Forward,
        weight: float,
        box: Nodewise,
        levels: Levels,
        seen: np.ndarray,
        inverse: Linear,
        reference: Field,
        tolerances: tuple[float, float],
    ) -> None:
        self.forward, self.weight, self.box, self.reference = forward, weight, box, reference
        self._operator, self._levels, self._inverse = box.operator, levels, inverse
        self._repair, self._lower_bound = Repair(box.operator), 0.0
        self.can_repair = True
        floating = levels.pieces.floating(box.frame.boundary)
        self._floating = np.intersect1d(floating, seen)
        self._is_blind = np.isin(levels.pieces.labels, np.setdiff1d(floating, seen))
        self.reference_residual = self.residual(reference.owned)
        at_reference = self.measured(reference, self._operator.new_dual(), self.reference_residual)
        self._of_reference = replace(at_reference, is_level=True)
        best = self._of_reference.distance
        size = box.frame.scale + float(np.linalg.norm(box.frame.level)) * math.sqrt(self._operator.volume)
        resolution = NOISE * weight * size * self._operator.steepness
        self.round_off = (100 * forward.precision) ** 2 * forward.dot(forward.data, forward.data)
        self.tolerance = GapTolerance(
            *tolerances,
            best,
            best,
            True,
            _ENERGY_SHARE,
            0.0,
            resolution + self.round_off,
            self._of_reference.energy,
        )

    def residual(self, v: np.ndarray) -> np.ndarray:
        u = np.empty_like(v)
        self.box.frame.restore(v, u)
        return self.forward.apply(u) - self.forward.data

    def measured(self, v: Field, z: Dual, residual: np.ndarray | None = None) -> GapCertificate:
        """The objective at v, with no gap yet."""
        residual = self.residual(v.owned) if residual is None else residual
        energy, defect = (self.weight * reduced(self.forward.comm, self._operator.pair(v, z))).tolist()
        return GapCertificate(
            energy, self.forward.dot(residual, residual) / 2, math.inf, defect, 0.0, math.inf
        )

    def certify(self, state: State, v: Field, z: Dual, insist: bool = False) -> GapCertificate:
        """That of the state, which v holds too, or that of the reference if it is the better one."""
        found = self.measured(v, z, state.residual)
        gap, forecast = self._boxed_gap(state, found), math.inf
        if self.tolerance.excess(replace(found, forecast=gap)) > 1:
            repaired, forecast = self._repaired_gap(state, v, z, found, insist)
            gap = min(gap, repaired)
        self._lower_bound = max(self._lower_bound, found.lower_bound(gap))
        best = min(found, self._of_reference, key=lambda each: each.distance)
        forecast = max(best.distance - found.distance + forecast, 0.0)
        return replace(best, forecast=forecast).above(self._lower_bound)

    def _boxed_gap(self, state: State, found: GapCertificate) -> float:
        """Between two bounds no repair is needed."""
        force = state.gradient + self.weight * self._operator.flux.owned
        room = np.where(force > 0, state.v - self.box.low, np.where(force < 0, state.v - self.box.high, 0.0))
        return found.defect + self.forward.dot(force, room)

    def _repaired_gap(
        self, state: State, v: Field, z: Dual, found: GapCertificate, insist: bool
    ) -> tuple[float, float]:
        """The gap and a forecast of it. The gap is infinite unless likely to suffice, or insisted on."""
        repair, box, comm, levels = self._repair, self.box, self.forward.comm, self._levels
        flux = repair.begin(v, z)
        wanted = -state.gradient / self.weight  # of Bᵀz
        at_bound = np.where(flux > wanted, state.v <= box.low, state.v >= box.high) & ~self._is_blind
        aim = np.where(at_bound, flux, wanted)
        # Bᵀz sums to zero on a floating piece, so y must make its aim do so too.
        shift = levels.solve(self.weight * levels.pieces.sums(flux - aim), self._floating)
        y, aim = state.residual - shift @ levels.images, aim + shift @ levels.gradients / self.weight
        rest = repair.add(
            aim - flux, self._inverse, None, 0.01 * float(reduced(comm, np.abs(aim - flux).sum()))
        )

        def gap_at(shrink: float, defect: float) -> float:
            change = state.residual - shrink * y
            return self.forward.dot(change, change) / 2 + defect

        shrink = repair.shrinkage()
        forecast = gap_at(shrink, shrink * found.defect + (1 - shrink) * found.energy)
        best = min(found, self._of_reference, key=lambda each: each.distance)
        hoped = replace(best, forecast=max(best.distance - found.distance + forecast, 0.0))
        if not insist and self.tolerance.excess(hoped) > 1:
            return math.inf, forecast
        round_off = repair.round_off + 32 * NOISE * float(reduced(comm, np.abs(aim).sum()))
        repair.add(rest, self._inverse, None, round_off / 4)
        shrink, defect = repair.finish(v)
        misses = flux - shrink * aim
        misses[box.frame.fixed] = 0.0
        leftover = float(reduced(comm, np.abs(misses).sum()))
        self.can_repair = leftover <= round_off
        if not self.can_repair:
            return math.inf, math.inf
        low, high = value_range(comm, state.v)
        gap = gap_at(shrink, self.weight * (defect + leftover * (high - low)))
        return gap, gap
