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
from .._terms.fidelities import L2
from .._terms.forward import Forward, ForwardProof, Levels, State
from .._terms.gap import Proof
from .._terms.nodewise import Fit, Nodewise, Values
from .._terms.pieces import Pieces
from .._terms.repair import Linear
from .metrics.proximal import ProximalMetric, falling_steps
from .primal_dual import Progress, is_hopeless, iterations_needed, next_pause

_SWEEPS = 4, 50  # the fewest and the most for one proximal map
_ERROR_SHARE = 0.3  # of the move's square, that the square of that map's error may have
_OFFSET = 4  # l₀ of its primal-dual iteration
_LAG = 3  # the momentum after k steps is k/(k + lag)


@dataclass(frozen=True)
class Inverse:
    """An inverse problem, as the solver sees it.

    Attributes:
        preconditioner: For the Laplacian of the energy. None takes the lumped mass.
    """

    forward: Forward
    weight: float
    operator: Operator
    pieces: Pieces
    low: Values
    high: Values
    conditions: Conditions | None = None
    preconditioner: Linear | None = None


class Accelerated:
    """One solve. Collective.

    Attributes:
        box: The proximal step's term, with the frame and the bounds.
    """

    def __init__(self, problem: Inverse, tolerances: tuple[float, float]) -> None:
        forward, operator, weight = problem.forward, problem.operator, problem.weight
        self._forward, self._operator, self._weight = forward, operator, weight
        levels, pieces, mass = Levels(forward, problem.pieces), problem.pieces, operator.lumped
        pull, masses = forward.adjoint(forward.data), pieces.sums(mass)
        # Both are lower bounds on the largest ‖Au‖²/‖u‖². The iteration raises it where it must.
        self._lipschitz = max(self._quotient(pull / mass), *(np.diag(levels.gram) / masses)) or 1.0
        seen = levels.seen(masses, self._lipschitz)
        constants = levels.solve(pieces.sums(pull), seen)
        flat = constants[pieces.labels]
        guess = flat + (pull - constants @ levels.gradients) / (self._lipschitz * mass)
        fit = Fit(L2, guess, self._lipschitz / weight, problem.low, problem.high)
        self.box = box = Nodewise(operator, fit, problem.conditions)
        self._metric, self._sweeps = ProximalMetric(box), 2 * _SWEEPS[0]
        reference = operator.new_field()
        box.feasible(box.lowered(flat), reference)
        inverse = problem.preconditioner or box.frame.inverse_mass.__mul__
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
        state = earlier = self._state(v.owned, proof.residual(v.owned))
        progress: Progress = []
        count = pause = streak = 0
        while True:
            if count == min(pause, max_iterations):
                found = proof.certify(state, v, z)
                progress.append((count, tolerance.excess(found)))
                if progress[-1][1] <= 1 or count == max_iterations or not math.isfinite(found.distance):
                    break
                if is_hopeless([(10 * when, excess) for when, excess in progress]):
                    break
                effort.report(count, iterations_needed(progress))
                pause = next_pause(progress, 4)
            ahead = state.beyond(earlier, streak / (streak + _LAG))
            earlier, state = state, self._step(ahead, v, z, is_cold=not (count or warm))
            # Momentum that points uphill is dropped.
            uphill = self._forward.dot(self._operator.lumped * (ahead.v - state.v), state.v - earlier.v) > 0
            count, streak = count + 1, 0 if uphill else streak + 1
        failure = None if progress[-1][1] <= 1 else f"reconstruct stopped after {count} iterations"
        if failure is not None:
            found = proof.certify(state, v, z, insist=True)
        if found.is_level:
            v.owned[:] = proof.reference.owned
        values = self.box.stored(v, dtype)
        stored = proof.measured(v, z)
        return values, tolerance.proof(found, found.moved(stored.energy, stored.misfit), 0.0, count, failure)

    def _step(self, ahead: State, v: Field, z: Dual, is_cold: bool) -> State:
        """A proximal gradient step, repeated shorter if A turns out steeper than was known."""
        forward, mass = self._forward, self._operator.lumped
        while True:
            target = ahead.v - ahead.gradient / (self._lipschitz * mass)
            self.box.aim_at(target, self._lipschitz / self._weight)
            v.owned[:] = target if is_cold else ahead.v
            moved = self._smooth(ahead.v, v, z)
            residual = self._proof.residual(v.owned)
            change = residual - ahead.residual
            rise = forward.dot(change, change) - self._proof.round_off
            if not rise > 1.2 * self._lipschitz * moved or moved == 0:
                return self._state(v.owned, residual)
            self._lipschitz = min(rise / moved, 4 * self._lipschitz)

    def _smooth(self, start: np.ndarray, v: Field, z: Dual) -> float:
        """The proximal map, with sweeps enough to err by less than it moves. Returns the move's square."""
        box, operator, dt = self.box, self._operator, self._weight / self._lipschitz
        self._metric.sweep(v, z, falling_steps(dt, range(_OFFSET, _OFFSET + self._sweeps)))
        defect = operator.pair(v, z)[1] + box.sums(v.owned, operator.flux.owned)[1]
        gap, stop = reduced(operator.comm, [defect, interrupt.requested()]).tolist()
        if stop:
            raise interrupt.Interrupted
        moved = self._square(v.owned - start)
        factor = 1.4 if 2 * dt * gap > _ERROR_SHARE * moved else 0.85
        self._sweeps = min(max(round(factor * self._sweeps), _SWEEPS[0]), _SWEEPS[1])
        return moved
