"""Meet a tolerance on the whole error, by solving on ever finer copies of the mesh."""

from .lineage import Descendant
from .original import Original, Problem
from .passes import Goal, Plan, Trial, run_passes

__all__ = ["Descendant", "Goal", "Original", "Plan", "Problem", "Trial", "run_passes"]
