"""What is proved about a primal and a dual iterate."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Certificate:
    """What is proved about a pair (v, z).

    Attributes:
        energy: Ψ(v).
        defect: ε(v, z) = Ψ(v) + Ψ*(z) − zᵀBv.
        residual: An upper bound on ‖Mv − r + dt Bᵀz‖ in the norm of M⁻¹.
        is_level: Whether it is about the constant state v = 0, not about the iterate.
        change: About how far the solve has moved the data: ‖dt Bᵀz‖ in the norm of M_L⁻¹. It is no bound.
    """

    dt: float
    energy: float
    defect: float
    residual: float
    is_level: bool = False
    change: float = 0.0

    @property
    def gap(self) -> float:
        """An upper bound on the duality gap."""
        return self.defect + self.residual / (2 * self.dt) * self.residual

    @property
    def distance(self) -> float:
        """√(2 dt · gap), which bounds the distance from v to the exact minimiser, and adds up over steps."""
        return math.hypot(math.sqrt(2 * self.dt) * math.sqrt(self.defect), self.residual)

    @property
    def sharp_distance(self) -> float:
        """The root of e² = dt ε + e · residual: a bound for one solve, up to √2 below `distance`."""
        return self.residual / 2 + math.hypot(math.sqrt(self.dt) * math.sqrt(self.defect), self.residual / 2)


def ratio(error: float, allowed: float) -> float:
    """error / allowed, where no error fits any allowance and NaN fits none."""
    if error == 0:
        return 0.0
    return error / allowed if allowed > 0 and not math.isnan(error) else math.inf
