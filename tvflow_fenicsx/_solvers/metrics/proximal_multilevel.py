"""The multilevel metric for the L² term with a weight that varies, and may be zero."""

import math
from typing import Any

from ..._discretisation.fields import Dual, Field
from ..._terms.certificate import Certificate
from ..._terms.nodewise_proof import NodewiseProof
from ..step import Objective
from .multilevel import MultilevelMetric


class WeightedMultilevelMetric(MultilevelMetric):
    """It is the plain problem, with the lumped mass times weight · dt in place of M."""

    def __init__(self, proof: NodewiseProof) -> None:
        term, operator = proof.term, proof.term.operator
        super().__init__(term.frame)
        self._proof, mass = proof, operator.lumped * term.weight * proof.dt
        self._load, self._excess = mass * term.data, mass - operator.lumped
        self._nodal_mass = mass.reshape(-1, operator.layout.components).max(axis=1)

    def steer(self, found: Any, spread: float) -> None:
        latest, dt = self._proof.latest, self._proof.dt
        if found is not None and latest is not None:
            found = Certificate(dt, latest.energy, latest.defect, math.sqrt(2 * dt * latest.imbalance))
        super().steer(found, spread)

    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        self._proof.term.frame.constrain(v)
        self.renew(v, self._proof.dt, self._nodal_mass)
        self.iterate(v, z, self._load, self._proof.dt, len(counts), self._excess)
