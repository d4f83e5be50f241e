"""A primal-dual interior point method on the cones t_q ≥ |(Bu)_q|."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._runtime.checks import positive_integer
from .._runtime.parallel import everywhere, reduced
from .._terms.certificate import Certificate
from .._terms.gap import GapCertificate
from .._terms.nodewise_proof import NodewiseProof
from . import cones
from .assembled import AssembledSession
from .barriers import DataSide, NodewiseSide, QuadraticSide
from .cone_rows import ConeRows
from .linear import LinearSolveError, check_options, direct_options
from .step import Objective, Outcome, Solver

_TO_BOUNDARY = 0.95  # of the longest step that stays in the cones
_CENTRINGS = 2  # further corrections with one factorisation, while the step is short
_PATIENCE = 10  # iterations without a better certificate, after which round-off has taken over


@dataclass(frozen=True, kw_only=True, eq=False)
class InteriorPoint(Solver):
    """An interior point method. Each iteration factorises a matrix; their number hardly depends on the mesh.

    Args:
        max_iterations: The limit for one solve.
        petsc_options: For the linear solves, merged over a Cholesky factorisation by MUMPS.
        petsc_options_prefix: The prefix of those options in PETSc's database.
    """

    max_iterations: int = 100
    petsc_options: Mapping[str, Any] | None = None
    petsc_options_prefix: str = "tvflow_interior_point_"

    def __post_init__(self) -> None:
        positive_integer("max_iterations", self.max_iterations)
        check_options(self.petsc_options, self.petsc_options_prefix)

    def _start(self, frame: Frame) -> "InteriorPointSession":
        return InteriorPointSession(frame, self)


class _Direction(NamedTuple):
    """A Newton direction in v, in s and y (also scaled) and in the data's pairs, and the longest step."""

    v: np.ndarray
    s: np.ndarray
    y: np.ndarray
    scaled_s: np.ndarray
    scaled_y: np.ndarray
    slack: np.ndarray
    multiplier: np.ndarray
    reach: float


class InteriorPointSession(AssembledSession):
    """The primal cone variable is s = (t, Bv), and the dual one is y = (1, −z)."""

    def __init__(self, frame: Frame, settings: InteriorPoint) -> None:
        super().__init__(frame)
        self._max_iterations = settings.max_iterations
        if "cones" not in self.operator.workspaces:
            self.operator.workspaces["cones"] = ConeRows(self.operator)
        self._rows: ConeRows = self.operator.workspaces["cones"]
        self._system = self.linear_system(
            self._rows.new_matrix,
            direct_options(self.operator.comm.size) or {"ksp_type": "cg", "ksp_rtol": 1e-12, "ksp_atol": 0.0},
            settings.petsc_options,
            settings.petsc_options_prefix,
        )

    def _iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        best = step.certify(v, z)
        if step.excess(best) <= 1:
            return Outcome(best, 0)
        best_v, best_z, best_count = v.owned.copy(), z.array.copy(), 0
        gap = max(best.energy, best.gap)
        side: DataSide
        if isinstance(step.term, NodewiseProof):
            side = NodewiseSide(step.term.term, v, gap)
        else:
            side = QuadraticSide(step.quadratic, self._rows, self.frame.fixed)
        s, y = self._starting_point(v, gap)
        failure, count = None, 0
        while count < self._max_iterations and count - best_count < _PATIENCE:
            try:
                with np.errstate(all="ignore"):
                    self._newton_step(side, v, s, y)
            except (LinearSolveError, FloatingPointError) as error:
                failure = f": {error}"
                break
            count += 1
            side.settle(v)
            self._rows.store(-y[1:], v, self.operator.slices(z))
            certificate = step.certify(v, z)
            if step.excess(certificate) <= 1:
                return Outcome(certificate, count)
            if step.excess(certificate) < step.excess(best):
                best, best_v[:], best_z[:], best_count = certificate, v.owned, z.array, count
            elif best_count == count - 1 and self._is_behind(side, s, y, best):
                best_count = count  # a warm start has not been overtaken yet
        v.owned[:], z.array[:] = best_v, best_z
        return Outcome(
            step.certify(v, z), count, f"InteriorPoint stopped after {count} iterations{failure or ''}"
        )

    def _is_behind(
        self, side: DataSide, s: np.ndarray, y: np.ndarray, best: Certificate | GapCertificate
    ) -> bool:
        gap = best.forecast if isinstance(best, GapCertificate) else best.gap
        return float(reduced(self.operator.comm, cones.dot(s, y).sum() + side.gap)) > gap

    def _starting_point(self, v: Field, gap: float) -> tuple[np.ndarray, np.ndarray]:
        gradient = self._rows.gradient(v)
        s = np.vstack([np.sqrt(cones.dot(gradient, gradient)) + gap * self._rows.shares, gradient])
        y = np.zeros(s.shape)
        y[0] = 1.0
        return np.ascontiguousarray(s), y

    def _newton_step(self, side: DataSide, v: Field, s: np.ndarray, y: np.ndarray) -> None:
        """One step of Mehrotra's predictor and corrector with Gondzio's centring, in place."""
        comm = self.operator.comm
        scaling = cones.Scaling(s, y)
        if not everywhere(comm, np.isfinite(scaling.centre).all() and (scaling.centre[0] > 0).all()):
            raise FloatingPointError("round-off has put the iterate on the boundary of its cone")
        self._rows.assemble(self._system.matrix, scaling.tangent(), side.dt, side.curvature())
        self._system.prepare(side.held)
        misfit = side.force(v, self.change)
        if self._rows.stiffness is not None:
            self._rows.stiffness.mult(v.vec, self.change.vec)
            misfit -= side.dt * self.change.owned
        towards = partial(self._direction, scaling, side, misfit, y)
        centre, pair_aim = scaling.centre, side.least - side.slack * side.multiplier
        predictor = towards(-centre, pair_aim)
        sums = [cones.dot(centre, centre).sum() + side.gap, self._rows.shares.sum() + side.shares.sum()]
        gap = np.divide(*reduced(comm, sums))
        reduction = (1 - min(predictor.reach, 1.0)) ** 3
        target = -cones.product(predictor.scaled_s, predictor.scaled_y)
        target[0] += reduction * gap * self._rows.shares
        aim = scaling.divide(target) - centre
        pair_aim += reduction * gap * side.shares - predictor.slack * predictor.multiplier
        direction = towards(aim, pair_aim)
        for _ in range(_CENTRINGS):
            if direction.reach > 0.9:
                break
            trial = min(1.5 * direction.reach + 0.1, 1.0)
            level = (1 - trial * (1 - reduction)) * gap
            products = cones.product(centre + trial * direction.scaled_s, centre + trial * direction.scaled_y)
            aim = aim + scaling.divide(cones.pull_towards(products, level * self._rows.shares)) / trial
            pairs = (side.slack + trial * direction.slack) * (side.multiplier + trial * direction.multiplier)
            pair_aim = pair_aim + cones.pull_towards(pairs[None], level * side.shares + side.least)[0] / trial
            centred = towards(aim, pair_aim)
            if centred.reach < 1.02 * direction.reach:
                break
            direction = centred
        length = min(_TO_BOUNDARY * direction.reach, 1.0)
        v.owned += length * direction.v
        s += length * direction.s
        y += length * direction.y
        side.slack = side.slack + length * direction.slack
        side.multiplier = side.multiplier + length * direction.multiplier

    def _direction(
        self,
        scaling: cones.Scaling,
        side: DataSide,
        misfit: np.ndarray,
        y: np.ndarray,
        aim: np.ndarray,
        pair_aim: np.ndarray,
    ) -> _Direction:
        """Solve W⁻¹Δs + WΔy = aim together with the balance of the data's force and dt Bᵀ(z + Δz)."""
        push = scaling.apply(aim)
        self._rows.divergence(scaling.apply_tangent(push[1:]) + y[1:], self.right)
        self.right.owned[:] = misfit + side.push(pair_aim) + side.dt * self.right.owned
        self._system.solve(self.right, self.change)
        delta_s, delta_y = np.empty_like(y), np.zeros_like(y)
        delta_s[1:] = self._rows.gradient(self.change)
        delta_y[1:] = scaling.apply_tangent(push[1:] - delta_s[1:])
        scaled_y = scaling.apply(delta_y)
        scaled_s = aim - scaled_y
        delta_s[0] = push[0] - scaling.head_response(push[1:] - delta_s[1:])
        slack, multiplier = side.follow(self.change.owned, pair_aim)
        rates = np.concatenate([-slack / side.slack, -multiplier / side.multiplier])
        of_pairs = np.nan_to_num(rates.max(initial=0.5), nan=np.inf)
        inverse_reach = max(scaling.inverse_reach(scaled_s), scaling.inverse_reach(scaled_y), of_pairs)
        reach = 1 / float(reduced(self.operator.comm, inverse_reach, MPI.MAX))
        change = self.change.owned.copy()
        return _Direction(change, delta_s, delta_y, scaled_s, scaled_y, slack, multiplier, reach)
