"""The proximal map of a nodewise term as the primal step."""

import math

from ..._discretisation.fields import Dual, Field
from ..._kernels.proximal import chunked, proximal_step
from ..._terms.nodewise import Nodewise, compact
from ..._terms.nodewise_proof import NodewiseProof
from ..step import Objective
from .metric import RELAXATION, Metric, step_ratio

_LONG_RUN, _SAMPLES = 48, 8  # iterations between certificates from which their mean is tried, and its terms
_FIRST_STEP = 0.3  # of the τ at which the steepest flux moves a value by the spread of the data
_BALANCE = 0.3  # the ratio of defect to imbalance that takes the fewest iterations
_STEERING, _MOST_CHANGE = 0.3, 2.0


def falling_steps(dt: float, counts: range) -> list[float]:
    """τ for the L² term with the weight 1/dt at all nodes. It falls as that of `LocalMetric` does."""
    return [dt / step_ratio(count) for count in counts]


class ProximalMetric(Metric):
    """v' = prox(v − τ M_L⁻¹Bᵀ(2z' − z)), node by node."""

    def __init__(self, term: Nodewise) -> None:
        self._term = term
        self._inverse_mass = chunked(1 / compact(term.mass))

    def sweep(self, v: Field, z: Dual, steps: list[float]) -> None:
        """One iteration with each τ. The last is not relaxed, so it leaves v and z feasible."""
        term, operator = self._term, self._term.operator
        out = operator.flux
        out.local.fill(0.0)
        dual_step = operator.dual_stepper(v, z, out)
        for number, tau in enumerate(steps, 1):
            relaxation = 1.0 if number == len(steps) else RELAXATION
            dual_step(1 / tau, relaxation, tau)
            proximal_step(
                term.fidelity.kind, v.owned, out.local, self._inverse_mass, term.tables, tau, relaxation - 1
            )

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        self.sweep(v, z, falling_steps(1 / self._term.convexity, counts))


class SteeredMetric(ProximalMetric):
    """Without strong convexity τ must not fall by rule. It is steered to balance the gap's two parts."""

    def __init__(self, proof: NodewiseProof) -> None:
        super().__init__(proof.term)
        self._proof = proof
        scale, operator = proof.term.frame.scale, proof.term.operator
        steepness = operator.steepness + 2 * math.sqrt(operator.stiffness * proof.term.weights[1]) * scale
        self._tau = _FIRST_STEP * scale / steepness if scale > 0 and steepness > 0 else 1.0
        self._has_moved = False

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        found = self._proof.latest
        if found is not None and self._has_moved and 0 < found.defect + found.imbalance < math.inf:
            balance = _BALANCE * found.imbalance / max(found.defect, 1e-9 * found.imbalance)
            self._tau *= min(max(balance**_STEERING, 1 / _MOST_CHANGE), _MOST_CHANGE)
        self._has_moved |= bool(counts)
        if len(counts) < _LONG_RUN:
            self.sweep(v, z, [self._tau] * len(counts))
        else:
            self._sweep_and_average(v, z, len(counts))

    def _sweep_and_average(self, v: Field, z: Dual, count: int) -> None:
        """Across holes and plateaus the iterates circle the minimiser, and their mean may be much nearer."""
        operator = self._term.operator
        mean_v, mean_z = operator.new_field(), operator.new_dual()
        for sample in range(_SAMPLES):
            self.sweep(v, z, [self._tau] * ((count + sample) // _SAMPLES))
            mean_v.owned += v.owned
            mean_z.array += z.array
        self._term.feasible(mean_v.owned / _SAMPLES, mean_v)
        mean_z.array /= _SAMPLES
        if self._proof.estimate(mean_v, mean_z) < 0.7 * self._proof.estimate(v, z):
            v.owned[:], z.array[:] = mean_v.owned, mean_z.array
