"""The lumped mass as the primal metric."""

from ..._discretisation.fields import Dual, Field
from ..._kernels.nodewise import parts_for, primal_step, shared_primal_step
from ..step import Objective
from .metric import RELAXATION, Metric


class LocalMetric(Metric):
    """Each node moves by its own residual, so news travels a cell in each iteration."""

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        operator, inverse_mass, term = step.frame.operator, step.frame.inverse_mass, step.quadratic
        out, greatest_mass = operator.flux, operator.mass_range[1]
        parts = parts_for(v.local.size) if operator.team.threads > 1 else 1
        if counts:
            out.local.fill(0.0)
        for count in counts:
            # Long runs must carry z across wide plateaus, and gain from a larger τ.
            dt_over_tau = min(count / 2, 3 + 0.3 * count)
            relaxation = 1.0 if count == counts[-1] else RELAXATION
            operator.dual_step(v, z, out, dt_over_tau / term.dt, relaxation, term.dt)
            arguments = (
                v.local,
                out.local,
                term.load,
                inverse_mass,
                relaxation / (dt_over_tau + greatest_mass),
            )
            if parts > 1:
                shared_primal_step(operator.team, parts, (parts, *arguments))
            else:
                primal_step(*arguments)
