"""How close one solve of the L² problem must come."""

import math
from dataclasses import dataclass

from .._discretisation.frame import Frame
from .._runtime.notice import warn
from .certificate import Certificate, ratio

_CHANGE_FACTOR = 7.0  # ordinary solves change their data by over a seventh of the scale, and do not feel this
_NOISE = 8 * math.ulp(1.0)


def resolution(frame: Frame, dt: float) -> float:
    """The least distance that can be certified while round-off roughens the plateaus."""
    noise = _NOISE * frame.scale
    return math.sqrt(dt) * math.sqrt(noise * frame.operator.steepness) + 8 * noise


def visible_change(frame: Frame, found: Certificate) -> float:
    """A scale that outliers do not inflate: a few times the change that the solve makes.

    Data at rest make none. They get that of a function which shrinks as a whole, at the speed Ψ/scale.
    """
    shrinking = found.dt * found.energy / frame.scale if frame.scale > 0 else 0.0
    return _CHANGE_FACTOR * max(found.change, shrinking)


@dataclass(frozen=True)
class Verdict:
    """What users are told of a solve. `failure` is None if the bound is within the tolerance."""

    error_bound: float
    tolerance: float
    failure: str | None


@dataclass(frozen=True)
class Tolerance:
    """atol + rtol · scale, where the scale is that of the data, or `visible_change` if that is less.

    Attributes:
        output_rounding: A bound on the error of storing the result in fewer digits.
    """

    frame: Frame
    rtol: float
    atol: float = 0.0
    output_rounding: float = 0.0

    @property
    def _rounding(self) -> float:
        return self.frame.rounding + self.output_rounding

    @property
    def _of_data(self) -> float:
        return max(self.frame.tolerance(self.rtol, self.atol), 2 * self._rounding)

    def allowed(self, found: Certificate) -> float:
        """The distance that this certificate may have."""
        of_change = self.atol + self.rtol * visible_change(self.frame, found)
        return min(self._of_data - self._rounding, max(of_change, resolution(self.frame, found.dt)))

    def excess(self, found: Certificate) -> float:
        return ratio(found.sharp_distance, self.allowed(found))

    def verdict(self, found: Certificate, failure: str | None) -> Verdict:
        """A solver that gave up fails only if it also missed the data's scale. Otherwise this warns."""
        bound = found.sharp_distance + self._rounding
        asked = min(self.allowed(found) + self._rounding, self._of_data)
        if failure is None:
            return Verdict(min(bound, asked) if self.excess(found) <= 1 else bound, asked, None)
        if not bound <= self._of_data:
            return Verdict(bound, asked, failure)
        warn(
            f"{failure}. The error bound {bound:.3g} is small beside the spread of the data, but not beside "
            f"the change of about {found.change:.3g} that the solve makes; look for outliers in the data, "
            "or give the solver more iterations"
        )
        return Verdict(bound, self._of_data, None)
