"""ψ(g) = |g|₁."""

from ..lanes import Lanes, total
from .energy import Energy, Paired


def _clipped(z: list[Lanes]) -> list[Lanes]:
    return [entry.at_least(-1.0).at_most(1.0) for entry in z]


class Taxicab(Energy):
    """The dual lies in the unit box."""

    def proximal(self, z: list[Lanes], square: Lanes, step: Lanes) -> list[Lanes]:
        return _clipped(z)

    def pair(
        self, g: list[Lanes], z: list[Lanes], squares: list[Lanes], share: float, rounding: float
    ) -> Paired:
        z = _clipped(z)
        signs = [entry.choose("<", 0.0, -1.0, 1.0) for entry in g]
        length = total(entry * sign for entry, sign in zip(g, signs, strict=True))
        return Paired(z, length, total(a * (sign - b) for a, b, sign in zip(g, z, signs, strict=True)))
