"""A tolerance on the whole error, to be met by refining the mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ._errors import ConvergenceError
from ._refinement import Goal, Original, Trial, run_passes
from ._runtime.checks import non_negative, positive_integer
from ._runtime.parallel import collectively, require_agreement
from ._setup.settings import Settings
from ._whole_error import Estimate


@dataclass(frozen=True, kw_only=True)
class Refine:
    """Refine a copy of the mesh, and tighten steps and solves, until `total_bound` ≤ atol + rtol · scale.

    Args:
        rtol: The tolerance relative to the scale of the data, ‖data − mean‖.
        atol: The absolute tolerance, which is added to it.
        max_cells: The most cells on all ranks together. The free memory sets a limit too.
    """

    rtol: float = 0.05
    atol: float = 0
    max_cells: int | None = None

    def __post_init__(self) -> None:
        if (non_negative("rtol", self.rtol), non_negative("atol", self.atol)) == (0, 0):
            raise ValueError("Refine's rtol and atol are both zero; one of them must be positive")
        if self.max_cells is not None:
            positive_integer("max_cells", self.max_cells)


def checked_goal(comm: MPI.Comm, refine: Any, mesh_error: Any) -> Goal | None:
    """What the two keywords on the whole error ask of refinement. Collective."""
    with collectively(comm):
        if not isinstance(mesh_error, bool | np.bool_):
            raise TypeError(f"mesh_error must be True or False, not {mesh_error!r}")
        if refine is not None and not isinstance(refine, Refine):
            raise TypeError(f"refine must be None or a Refine, such as Refine(rtol=0.05), not {refine!r}")
    require_agreement(comm, mesh_error=mesh_error, refine=refine)
    if refine is None:
        return None
    return Goal(float(refine.rtol), float(refine.atol), refine.max_cells and int(refine.max_cells))


def refined_minimiser[T](
    g: fem.Function,
    dt: float,
    settings: Settings,
    goal: Goal,
    solve: Callable[[fem.Function, Settings], tuple[T, Estimate]],
) -> T:
    """The result of `solve` on a mesh that is fine enough. `g` is of degree one. Collective."""
    original = Original(g, None, settings, dt)
    plan, result = run_passes(
        original, goal, lambda problem, _: Trial(*solve(problem.data, problem.settings))
    )
    if plan.failure is not None:
        raise ConvergenceError(plan.failure, result)
    return result
