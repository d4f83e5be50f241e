"""A bound, with where it comes from."""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._runtime.parallel import reduced
from .shapes import Shapes


@dataclass(frozen=True, eq=False)
class Estimate:
    """A bound on the L² distance to the solution of the continuous problem.

    Attributes:
        indicators: Each cell's share of the bound's square, as a DG0 function that sums to one.
        time_share, solver_share: About how much of that square shorter steps, or tighter solves, would
            remove. They steer refinement, and are no bounds.
    """

    bound: float
    indicators: fem.Function
    time_share: float
    solver_share: float


def estimate_from(shapes: Shapes, bound: float, parts: np.ndarray, time: float, solver: float) -> Estimate:
    """From the parts of bound² that are due to each cell, to the time steps and to the solver. Collective."""
    total, volume = reduced(shapes.joints.comm, [parts.sum(), shapes.volumes.sum()]).tolist()
    if not 0 < total < np.inf:
        return Estimate(bound, shapes.joints.cell_function(shapes.volumes / volume, "indicators"), 0.0, 0.0)
    time_share, solver_share = (min(max(part / total, 0.0), 1.0) for part in (time, solver))
    return Estimate(bound, shapes.joints.cell_function(parts / total, "indicators"), time_share, solver_share)
