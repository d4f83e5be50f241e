"""What a primal metric must provide."""

from abc import ABC, abstractmethod

from ..._discretisation.fields import Dual, Field
from ..step import Objective

RELAXATION = 1.8


class Metric(ABC):
    """A primal step, with the step sizes that suit it."""

    @abstractmethod
    def advance(self, step: Objective, v: Field, z: Dual, counts: range) -> None:
        """One iteration for each l + l₀ in `counts`. The last is not relaxed, so it leaves z feasible."""


def step_ratio(count: int) -> float:
    """dt/τ. Long runs must carry z across wide plateaus, and gain from a larger τ."""
    return count / 2 if count < 15 else 3 + 0.3 * count
