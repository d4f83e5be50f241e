"""The lumped mass as the primal metric."""

from ..._discretisation.fields import Dual, Field
from ..._kernels.nodewise import primal_step
from ..step import Objective
from .metric import RELAXATION, Metric


class LocalMetric(Metric):
    """Each node moves by its own residual, so news travels a cell in each iteration."""

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        operator, inverse_mass, term = step.frame.operator, step.frame.inverse_mass, step.quadratic
        out, greatest_mass = operator.flux, operator.mass_range[1]
        if counts:
            out.local.fill(0.0)
        for count in counts:
            # Long runs must carry z across wide plateaus, and gain from a larger τ.
            dt_over_tau = min(count / 2, 3 + 0.3 * count)
            relaxation = 1.0 if count == counts[-1] else RELAXATION
            operator.dual_step(v, z, out, dt_over_tau / term.dt, relaxation, term.dt)
            primal_step(
                v.local, out.local, term.load, inverse_mass, relaxation / (dt_over_tau + greatest_mass)
            )
