"""What an energy must provide."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..lanes import Lanes


class Paired(NamedTuple):
    """A feasible z, ψ(g), ψ(g) + ψ*(z) − z·g, and ψ*(z) unless it is zero."""

    dual: list[Lanes]
    value: Lanes
    defect: Lanes
    conjugate: Lanes | None = None


class Energy(ABC):
    """A convex function ψ of the rows g of Bv at a point.

    The methods may get only some of the point's entries. An energy that `couples` them is also given
    the sums of squares over all, and the `share` of what belongs to the point as a whole.
    """

    couples = False

    @abstractmethod
    def proximal(self, z: list[Lanes], square: Lanes, step: Lanes) -> list[Lanes]:
        """The proximal map of step · ψ*."""

    @abstractmethod
    def pair(
        self, g: list[Lanes], z: list[Lanes], squares: list[Lanes], share: float, rounding: float
    ) -> Paired:
        """These entries' part of the certificate. `squares` are |g|² and |z|²."""
