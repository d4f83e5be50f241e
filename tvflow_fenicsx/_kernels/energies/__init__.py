"""What an energy is at one quadrature point, by `Layout.norm`."""

from ..layout import VISCOUS
from .energy import Energy
from .euclidean import Euclidean
from .taxicab import Taxicab
from .viscous import Viscous


def energy_of(norm: int, entries: int) -> Energy:
    """For a single entry the two norms agree, and the box is cheaper than the ball."""
    if norm == VISCOUS:
        return Viscous()
    return Taxicab() if norm == 1 or entries == 1 else Euclidean()
