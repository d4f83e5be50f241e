"""Solvers of one implicit Euler step. They know nothing of time, and all end on the same certificate."""

from .automatic import Automatic
from .interior_point import InteriorPoint
from .paper import PaperIteration
from .primal_dual import PrimalDual
from .step import Solver

__all__ = ["Automatic", "InteriorPoint", "PaperIteration", "PrimalDual", "Solver"]
