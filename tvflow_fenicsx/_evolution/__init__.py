"""The time loop. It knows nothing of files or progress bars."""

from .adaptive import AdaptiveEvolution
from .fixed import FixedEvolution
from .state import Attempt

__all__ = ["AdaptiveEvolution", "Attempt", "FixedEvolution"]
