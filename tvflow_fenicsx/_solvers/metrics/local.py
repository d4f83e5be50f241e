"""The lumped mass as the primal metric."""

from ..._discretisation.fields import Dual, Field
from ..._kernels.nodewise import parts_for, primal_step, shared_primal_step
from ..step import Objective
from .metric import RELAXATION, Metric, step_ratio


class LocalMetric(Metric):
    """Each node moves by its own residual, so news travels a cell in each iteration."""

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        if not counts:
            return
        operator, term = step.frame.operator, step.quadratic
        out, greatest_mass, dt, last = operator.flux, operator.mass_range[1], term.dt, counts[-1]
        parts = parts_for(v.local.size) if operator.team.threads > 1 else 1
        dual_step = operator.dual_stepper(v, z, out)
        arrays = v.local, out.local, term.load, step.frame.inverse_mass
        out.local.fill(0.0)
        for count in counts:
            dt_over_tau = step_ratio(count)
            relaxation = 1.0 if count == last else RELAXATION
            dual_step(dt_over_tau / dt, relaxation, dt)
            length = relaxation / (dt_over_tau + greatest_mass)
            if parts > 1:
                shared_primal_step(operator.team, parts, (parts, *arrays, length))
            else:
                primal_step(*arrays, length)
