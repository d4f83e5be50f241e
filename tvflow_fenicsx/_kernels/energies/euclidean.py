"""ψ(g) = |g|."""

import sys

from ..lanes import Lanes, total
from .energy import Energy, Paired


class Euclidean(Energy):
    """The dual lies in the unit ball."""

    couples = True

    def proximal(self, z: list[Lanes], square: Lanes, step: Lanes) -> list[Lanes]:
        shrink = 1.0 / square.at_least(1.0).sqrt()
        return [entry * shrink for entry in z]

    def pair(
        self, g: list[Lanes], z: list[Lanes], squares: list[Lanes], share: float, rounding: float
    ) -> Paired:
        """|g| − z·g would cancel, so it is summed as (|g − |g|z|²/|g| + |g|(1 − |z|²)) / 2.

        A z that is outside the ball, or within rounding of its surface, is moved onto the surface.
        """
        length, square = squares[0].sqrt(), squares[1]
        shrink = square.choose(">", 1.0 - rounding, 1.0 / square.at_least(0.5).sqrt(), 1.0)
        slack = square.choose(">", 1.0 - rounding, 0.0, 1.0 - square)
        z = [entry * shrink for entry in z]
        misses = [a - length * b for a, b in zip(g, z, strict=True)]
        misalignment = total(miss * miss for miss in misses) / length.at_least(sys.float_info.min)
        return Paired(z, length * share, (misalignment + length * share * slack) * 0.5)
