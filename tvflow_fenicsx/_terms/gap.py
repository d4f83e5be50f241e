"""Certificates of the objective, and how small their gap must be."""

import math
from dataclasses import dataclass, replace

from .._runtime.notice import warn
from .certificate import ratio

_CHANGE_FACTOR = 49.0  # the square of that in `tolerance.py`
NOISE = 8 * math.ulp(1.0)
_AIM = 0.98  # the rest is for storing the result


@dataclass(frozen=True)
class GapCertificate:
    """What is proved about a state, and what is only guessed.

    Attributes:
        energy: Ψ(v).
        misfit: The data term, less the least value that it can take.
        gap: An upper bound on how far energy + misfit lies above its minimum.
        defect, imbalance: The two parts that the gap would have if only values near those of v counted:
            ε(v, z), and that of the data term. Their sum is no bound.
        forecast: The gap that a full proof is expected to give. It is `gap` once that proof was made.
        is_level: Whether it is about the reference state, not about the iterate.
    """

    energy: float
    misfit: float
    gap: float
    defect: float
    imbalance: float
    forecast: float
    is_level: bool = False

    @property
    def distance(self) -> float:
        """How far the objective lies above the data term's least value."""
        return self.energy + self.misfit

    def lower_bound(self, gap: float) -> float:
        """What a gap of this state proves about the least `distance`, with room for round-off."""
        return (1 - 16 * NOISE) * self.distance - gap

    def above(self, lower_bound: float) -> "GapCertificate":
        """With the gap down to a lower bound on the least `distance`, if that is less."""
        gap = min(self.gap, max((1 + 16 * NOISE) * self.distance - lower_bound, 0.0))
        return replace(self, gap=gap, forecast=min(self.forecast, gap))

    def moved(self, energy: float, misfit: float) -> "GapCertificate":
        """That of another state with these values, such as the one that rounding makes of this."""
        rise = max((energy - self.energy) + (misfit - self.misfit), 0.0)
        return replace(self, energy=energy, misfit=misfit, gap=self.gap + rise)


@dataclass(frozen=True)
class Proof:
    """What users are told of a solve. `tolerance` is for `error_bound` if that is finite, else for `gap`."""

    energy: float
    objective: float
    gap: float
    error_bound: float
    tolerance: float
    iterations: int
    failure: str | None = None

    def complaint(self, advice: str) -> str:
        """The message of a failure."""
        name, size = ("error bound", self.error_bound) if self.error_bound < math.inf else ("gap", self.gap)
        return (
            f"{self.failure}. The {name} is {size:.3g}, but the tolerance is {self.tolerance:.3g}; {advice}"
        )


@dataclass(frozen=True)
class GapTolerance:
    """rtol² · scale. The scale is `reference`, or less where that would let too much pass.

    Attributes:
        reference: The energy and misfit of the best constant.
        ordinary: The same with the outliers pulled in. It equals `reference` if there are none.
        is_quadratic: Whether the misfit is a square. It is then small at an outlier, which hardly moves.
        energy_share: The part of Ψ below which the scale does not fall, however little the data change.
        convexity: A number c with objective − minimum ≥ c/2 · distance², or zero.
        resolution: The least gap that round-off allows.
        of_walls: The energy in `reference`. Far Dirichlet values make it dwarf the misfit.
    """

    rtol: float
    atol: float
    reference: float
    ordinary: float
    is_quadratic: bool
    energy_share: float
    convexity: float
    resolution: float
    of_walls: float

    @property
    def has_outliers(self) -> bool:
        return self.ordinary < self.reference

    def _gap_at(self, scale: float) -> float:
        if self.convexity > 0:  # atol is a distance
            gap = (self.atol * math.sqrt(self.convexity / 2) + self.rtol * math.sqrt(scale)) ** 2
        else:
            gap = self.atol + self.rtol**2 * scale
        return max(gap, self.resolution)

    @property
    def loose(self) -> float:
        """The gap that the reference alone would allow."""
        return self._gap_at(self.reference)

    def strict(self, found: GapCertificate) -> float:
        """A gap that is also small beside the change that the solve makes."""
        shrinking = found.energy / (4 * self.reference) * found.energy if self.reference > 0 else 0.0
        least = self.energy_share * min(found.energy, self.ordinary)
        change = max(_CHANGE_FACTOR * found.misfit, _CHANGE_FACTOR * shrinking, least)
        misfit = self.reference - self.of_walls
        if misfit > 1e-10 * self.of_walls:  # less is that of flat data
            change = min(change, max(_CHANGE_FACTOR * found.misfit, misfit))
        return self._gap_at(min(self.reference if self.is_quadratic else self.ordinary, change))

    def excess(self, found: GapCertificate) -> float:
        """Outliers magnify the gap, so beside them the strict rule is put to the part that they do not."""
        strict = _AIM * self.strict(found)
        if not self.has_outliers:
            return math.sqrt(ratio(found.forecast, strict))
        of_rest = ratio(min(found.defect + found.imbalance, found.gap), strict)
        return math.sqrt(max(ratio(found.forecast, _AIM * self.loose), of_rest))

    def _distance(self, gap: float) -> float:
        return math.sqrt(2 * gap / self.convexity) if self.convexity > 0 else math.inf

    def proof(
        self,
        found: GapCertificate,
        stored: GapCertificate,
        floor: float,
        iterations: int,
        failure: str | None,
    ) -> Proof:
        """`stored` is about the result as users get it, and `floor` is what the misfit leaves out.

        A solver that gave up fails only if it also missed the loose rule. Otherwise this warns.
        """
        if self.excess(found) <= 1:
            failure = None
        elif found.gap <= self.loose:
            warn(
                f"{failure}. The gap {found.gap:.3g} is small beside the spread of the data, but not beside "
                "the change that the solve makes; look for outliers and fill values, and mark them as unknown"
            )
            failure = None
        asked = self.strict(found) if failure or found.gap <= self.strict(found) else self.loose
        if failure is None:
            asked = max(asked, stored.gap)  # no less than the result's type can resolve
        tolerance = self._distance(asked) if self.convexity > 0 else asked
        objective = stored.energy + stored.misfit + floor
        bound = self._distance(stored.gap)
        return Proof(stored.energy, objective, stored.gap, bound, tolerance, iterations, failure)
