"""ψ(g) = |g|²/2."""

from ..lanes import Lanes, squared
from .energy import Energy, Paired


class Viscous(Energy):
    """The dual is free, and ψ* = ψ."""

    def proximal(self, z: list[Lanes], square: Lanes, step: Lanes) -> list[Lanes]:
        shrink = 1.0 / (step + 1.0)
        return [entry * shrink for entry in z]

    def pair(
        self, g: list[Lanes], z: list[Lanes], squares: list[Lanes], share: float, rounding: float
    ) -> Paired:
        misses = [a - b for a, b in zip(g, z, strict=True)]
        return Paired(z, squared(g) * 0.5, squared(misses) * 0.5, squared(z) * 0.5)
