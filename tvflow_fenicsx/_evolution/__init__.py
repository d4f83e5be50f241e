"""The time loop. It knows nothing of files."""

from .adaptive import AdaptiveEvolution
from .fixed import FixedEvolution
from .run import Given, Run
from .state import Attempt

__all__ = ["AdaptiveEvolution", "Attempt", "FixedEvolution", "Given", "Run"]
