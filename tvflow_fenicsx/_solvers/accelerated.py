"""Accelerated proximal gradients for ½‖Au − d‖² + weight · Ψ(u) between bounds.

An iteration applies A and Aᵀ once. Its proximal map is a few fused sweeps that go on from the last dual.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._discretisation.conditions import Conditions
from .._discretisation.fields import Dual, Field
from .._discretisation.operator import Operator
from .._runtime import effort, interrupt
from .._runtime.parallel import reduced
from .._terms.cosines import Cosines
from .._terms.fidelities import L2
from .._terms.forward import Forward, ForwardProof, Levels, State
from .._terms.gap import Proof
from .._terms.nodewise import Fit, Nodewise, Values
from .._terms.pieces import Pieces
from .metrics.proximal_gradient import CosineMetric, GradientMetric, MassMetric
from .primal_dual import Progress, is_hopeless, iterations_needed, next_pause

_LEEWAY = 1.2  # by which A may be steeper than the metric along a step
_LAG = 2  # the momentum after k steps is k/(k + lag)


@dataclass(frozen=True)
class Inverse:
    """An inverse problem, as the solver sees it.

    Attributes:
        cosines: The transform of a pixel grid. None for a mesh.
    """

    forward: Forward
    weight: float
    operator: Operator
    pieces: Pieces
    low: Values
    high: Values
    conditions: Conditions | None = None
    cosines: Cosines | None = None


class Accelerated:
    """One solve. Collective.

    Attributes:
        box: The proximal step's term, with the frame and the bounds.
    """

    def __init__(self, problem: Inverse, tolerances: tuple[float, float]) -> None:
        forward, operator, weight = problem.forward, problem.operator, problem.weight
        self._forward, self._operator = forward, operator
        levels, pieces, mass = Levels(forward, problem.pieces), problem.pieces, operator.lumped
        pull, masses = forward.adjoint(forward.data), pieces.sums(mass)
        # Both are lower bounds on the largest ‖Au‖²/‖u‖². The iteration raises it where it must.
        lipschitz = max(self._quotient(pull / mass), *(np.diag(levels.gram) / masses)) or 1.0
        seen = levels.seen(masses, lipschitz)
        constants = levels.solve(pieces.sums(pull), seen)
        flat = constants[pieces.labels]
        guess = flat + (pull - constants @ levels.gradients) / (lipschitz * mass)
        fit = Fit(L2, guess, lipschitz / weight, problem.low, problem.high)
        self.box = box = Nodewise(operator, fit, problem.conditions)
        plain = MassMetric(box, weight, lipschitz)
        self._metric: GradientMetric = plain
        if problem.cosines is not None and not box.is_bounded:
            response = forward.adjoint(forward.apply(problem.cosines.impulse()))
            if problem.cosines.is_even(response):
                self._metric = CosineMetric(problem.cosines, response, plain)
        reference = operator.new_field()
        box.feasible(box.lowered(flat), reference)
        inverse = problem.cosines.inverse_laplacian if problem.cosines else box.frame.inverse_mass.__mul__
        self._proof = ForwardProof(forward, weight, box, levels, seen, inverse, reference, tolerances)

    def _quotient(self, u: np.ndarray) -> float:
        image, size = self._forward.apply(u), self._square(u)
        return self._forward.dot(image, image) / size if size > 0 else 0.0

    def _square(self, u: np.ndarray) -> float:
        return self._forward.dot(u, self._operator.lumped * u)

    def _state(self, v: np.ndarray, residual: np.ndarray) -> State:
        return State(v.copy(), residual, self._forward.adjoint(residual))

    def solve(
        self, v: Field, z: Dual, warm: bool, max_iterations: int, dtype: type = np.float64
    ) -> tuple[np.ndarray, Proof]:
        """The minimiser's owned values, and their proof. If `warm`, it starts from v and z."""
        proof, tolerance = self._proof, self._proof.tolerance
        self.box.feasible(v.owned if warm else proof.reference.owned, v)
        state = earlier = self._state(v.owned, proof.residual(v.owned) if warm else proof.reference_residual)
        progress: Progress = []
        before = math.inf
        count, streak, pause = 0, 0, 0 if warm else 6
        while True:
            if count == min(pause, max_iterations):
                found = proof.certify(state, v, z)
                progress.append((count, tolerance.excess(found)))
                if progress[-1][1] <= 1 or count == max_iterations or not math.isfinite(found.distance):
                    break
                if is_hopeless([(10 * when, excess) for when, excess in progress]):
                    break
                if found.distance > before:  # momentum has built up the errors of the steps
                    self._metric.error_share, streak = self._metric.error_share / 3, 0
                before = found.distance
                effort.report(count, iterations_needed(progress))
                pause = next_pause(progress, 4)
            ahead = state.beyond(earlier, streak / (streak + _LAG))
            earlier, state = state, self._step(ahead, v, z)
            # Momentum that points uphill is dropped.
            uphill = self._forward.dot(self._operator.lumped * (ahead.v - state.v), state.v - earlier.v) > 0
            count, streak = count + 1, 0 if uphill else streak + 1
        failure = None if progress[-1][1] <= 1 else f"reconstruct stopped after {count} iterations"
        if failure is not None:
            found = proof.certify(state, v, z, insist=True)
            if not proof.can_repair:
                failure += (
                    ". No proof was found, as happens if the energy's coefficient is zero or singular on "
                    "some cells; then make it regular, or give both bounds"
                )
        if found.is_level:
            v.owned[:] = proof.reference.owned
        values = self.box.stored(v, dtype)
        stored = proof.measured(v, z)
        return values, tolerance.proof(found, found.moved(stored.energy, stored.misfit), 0.0, count, failure)

    def _step(self, ahead: State, v: Field, z: Dual) -> State:
        """A proximal gradient step, repeated shorter if A turns out steeper than its metric."""
        while True:
            moved = self._metric.step(ahead, v, z)
            residual = self._proof.residual(v.owned)
            change = residual - ahead.residual
            rise, stop = reduced(self._forward.comm, [change @ change, interrupt.requested()]).tolist()
            if stop:
                raise interrupt.Interrupted
            rise -= self._proof.round_off
            if not rise > _LEEWAY * moved or moved == 0:
                return self._state(v.owned, residual)
            self._metric = self._metric.stiffer(rise, moved, self._square(v.owned - ahead.v))
