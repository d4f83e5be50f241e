"""One step's problem, its certificate, and what a solver must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._kernels.nodewise import residual_squares
from .._runtime import interrupt
from .._runtime.parallel import reduced


@dataclass(frozen=True)
class Certificate:
    """What is proved about a pair (v, z).

    Attributes:
        energy: Ψ(v).
        defect: ε(v, z) = Ψ(v) − zᵀBv.
        residual: An upper bound on ‖Mv − r + dt Bᵀz‖ in the norm of M⁻¹.
        is_level: Whether it is about the constant state v = 0, not about the iterate.
    """

    dt: float
    energy: float
    defect: float
    residual: float
    is_level: bool = False

    @property
    def gap(self) -> float:
        """An upper bound on the duality gap."""
        return self.defect + self.residual / (2 * self.dt) * self.residual

    @property
    def distance(self) -> float:
        """√(2 dt · gap), which bounds the distance from v to the exact minimiser."""
        return math.hypot(math.sqrt(2 * self.dt) * math.sqrt(self.defect), self.residual)


def ratio(error: float, allowed: float) -> float:
    """error / allowed, where no error fits any allowance and NaN fits none."""
    if error == 0:
        return 0.0
    return error / allowed if allowed > 0 and not math.isnan(error) else math.inf


@dataclass(frozen=True)
class Objective:
    """Minimise Ψ(u) + ‖u − g‖²/(2 dt), given the load r = Mg.

    Attributes:
        excess: How many times further from the minimiser a certificate is than it may be.
    """

    frame: Frame
    load: np.ndarray
    dt: float
    excess: Callable[[Certificate], float]

    def certify(self, v: Field, z: Dual) -> Certificate:
        """The certificate of (v, z), or of (0, z) if that is better. It takes one reduction.

        Past extinction no iterate is flat enough for a long step, but the constant itself has ε = 0.
        """
        operator = self.frame.operator
        sums = operator.pair(v, z)
        squares = residual_squares(
            operator.mass_v.owned, operator.flux.owned, self.load, self.frame.inverse_mass, self.dt
        )
        energy, defect, of_iterate, of_level, stop = reduced(
            operator.comm, [*sums, *squares, interrupt.requested()]
        ).tolist()
        if stop:
            raise interrupt.Interrupted
        least_mass = operator.mass_range[0]  # ‖·‖² in M⁻¹ is at most that in M_L⁻¹, divided by this
        iterate = Certificate(self.dt, energy, defect, math.sqrt(of_iterate / least_mass))
        level = Certificate(self.dt, 0.0, 0.0, math.sqrt(of_level / least_mass), is_level=True)
        return level if self.frame.admits_level and self.excess(level) <= self.excess(iterate) else iterate


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `failure` is None, or says why the solver gave up."""

    certificate: Certificate
    iterations: int
    failure: str | None = None


class Session(ABC):
    """A solver at work on one problem. It may learn from one solve for the next."""

    @abstractmethod
    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        """Improve (v, z) in place, and end with their certificate. `warm` says that they are a good guess."""

    def solve(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        """Leave the certified pair in (v, z), and Bᵀz in the operator's `flux`."""
        outcome = self.iterate(step, v, z, warm)
        if outcome.certificate.is_level:
            v.local.fill(0.0)
        return outcome


class Solver(ABC):
    """The settings of a solver. They never change, so one object serves any number of problems."""

    @abstractmethod
    def _start(self, frame: Frame) -> Session: ...

    @property
    def _meets_tolerance(self) -> bool:
        return True

    @property
    def _extrapolates(self) -> bool:
        """Whether a flow should start it from the last two states, and not from the last one."""
        return True
