"""Minimise the energy plus a nodewise term."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._discretisation.fields import Dual, Field
from .._runtime.parallel import reduced
from .._terms.fidelities import L2
from .._terms.gap import Proof
from .._terms.nodewise import Nodewise
from .._terms.nodewise_proof import NodewiseProof
from .automatic import Automatic, AutomaticSession
from .interior_point import InteriorPoint
from .metrics.proximal import ProximalMetric, SteeredMetric
from .metrics.proximal_multilevel import WeightedMultilevelMetric
from .primal_dual import PrimalDual, PrimalDualSession, Progress
from .step import Objective, Outcome, Session, Solver

_LEAST_COLD = 30
_PATIENCE = 5000  # iterations to spend on the strict rule alone, where outliers may put it out of reach


def require_served(solver: Solver) -> None:
    """Refuse a solver that cannot take a nodewise term."""
    if not isinstance(solver, Automatic | PrimalDual | InteriorPoint):
        raise ValueError(
            f"{type(solver).__name__} serves only the L² term with one weight and no bounds; "
            "leave solver out, or use PrimalDual() or InteriorPoint()"
        )


def solve_nodewise(
    term: Nodewise,
    solver: Solver,
    tolerances: tuple[float, float],
    v: Field,
    z: Dual,
    warm: bool = False,
    dtype: type = np.float64,
    expected: int = 0,
) -> tuple[np.ndarray, Proof]:
    """The minimiser's owned values, and their proof. If `warm`, it starts from v and z. Collective.

    `expected` is the number of iterations that the last such solve took.
    """
    earlier = 0
    if warm:
        term.feasible(v.owned, v)
    elif term.has_outliers and term.fidelity is not L2:
        earlier = _start_beside_outliers(term, solver, tolerances, v, z)
    else:
        term.feasible(term.data, v)
    proof = NodewiseProof(term, *tolerances)
    if not warm and _is_far_too_rough(proof, v, z):
        term.feasible(proof.reference.owned, v)
    outcome = _iterate(proof, solver, v, z, warm, expected)
    found: Any = outcome.certificate if outcome.failure is None else proof.final(v, z)
    if found.is_level:
        v.owned[:] = proof.reference.owned
    values = term.stored(v, dtype)
    # Without a large offset, storing doubles costs no more than the round-off of the sums themselves.
    offset = np.linalg.norm(term.frame.level) * math.sqrt(term.operator.volume)
    stored = found if dtype is np.float64 and offset <= 10 * term.frame.scale else proof.moved(found, v, z)
    return values, proof.tolerance.proof(
        found, stored, term.floor, earlier + outcome.iterations, outcome.failure
    )


def _is_far_too_rough(proof: NodewiseProof, v: Field, z: Dual) -> bool:
    """Whether the best constant is the better start by far, as it is under a very small weight."""
    operator, limit = proof.term.operator, 50 * proof.tolerance.reference
    if proof.term.has_outliers or limit >= operator.steepness * proof.term.frame.scale:
        return False
    return float(reduced(operator.comm, operator.pair(v, z)[0])) > limit


def _start_beside_outliers(
    term: Nodewise, solver: Solver, tolerances: tuple[float, float], v: Field, z: Dual
) -> int:
    """Values move at a bounded speed, so solve with the outliers pulled in, and push out those that stay."""
    term.feasible(term.tamed, v)
    iterations = _iterate(NodewiseProof(term.without_outliers(), *tolerances), solver, v, z, False).iterations
    near, far = term.tamed - term.constant, term.data - term.constant
    stays = (near != far) & (np.abs(v.owned - term.tamed) < np.abs(near) / 2)
    v.owned[stays] = term.data[stays] + (v.owned - term.tamed)[stays] * (far[stays] / near[stays])
    term.feasible(v.owned, v)
    return iterations


def _iterate(
    proof: NodewiseProof, solver: Solver, v: Field, z: Dual, warm: bool, expected: int = 0
) -> Outcome:
    frame = proof.term.frame
    session: Session
    if isinstance(solver, PrimalDual):
        session = _FirstOrder(proof, solver)
    elif isinstance(solver, Automatic):
        is_linear = proof.term.fidelity is L2 and not proof.term.is_bounded
        new_metric = partial(WeightedMultilevelMetric, proof) if is_linear else None
        session = AutomaticSession(frame, _FirstOrder(proof, PrimalDual()), new_metric)
        session._last_cycles = expected if is_linear and session._multilevel else 0
    else:
        session = solver._start(frame)
    return session.iterate(Objective(frame, proof, proof.tolerance.excess), v, z, warm)


class _FirstOrder(PrimalDualSession):
    def __init__(self, proof: NodewiseProof, settings: PrimalDual) -> None:
        term, self._proof = proof.term, proof
        is_uniform = term.convexity == term.weights[2] > 0
        super().__init__(
            ProximalMetric(term) if is_uniform else SteeredMetric(proof), settings.max_iterations
        )

    def iterate(
        self,
        step: Objective,
        v: Field,
        z: Dual,
        warm: bool,
        give_up: Callable[[Progress], bool] = lambda _: False,
    ) -> Outcome:
        tolerance = self._proof.tolerance
        if not warm and self._proof.term.convexity == 0 < tolerance.reference:
            self._last_count = _LEAST_COLD  # earlier certificates would cost more than they can save

        def is_enough(progress: Progress) -> bool:
            is_late = tolerance.has_outliers and progress[-1][0] > _PATIENCE
            return give_up(progress) or (is_late and self._proof.final(v, z).gap <= tolerance.loose)

        return super().iterate(step, v, z, warm, is_enough)
