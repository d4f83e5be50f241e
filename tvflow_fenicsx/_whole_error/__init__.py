"""A bound on the distance to the solution of the continuous problem. docs/whole-error.md has the proof."""

from .coverage import require_provable
from .estimate import Estimate
from .flow import FlowError
from .minimiser import minimiser_error

__all__ = ["Estimate", "FlowError", "minimiser_error", "require_provable"]
