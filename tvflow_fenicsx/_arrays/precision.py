"""Iterate in narrow numbers where their rounding is far below the tolerance, and else in wide ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._runtime import effort
from .._runtime.memory import free_memory, ranks_per_machine
from .._runtime.parallel import collectively
from .._solvers.primal_dual import Progress, iterations_needed
from .._solvers.step import Outcome
from .._terms.certificate import Certificate
from .descent import Descent
from .grid import Grid
from .iterate import NARROW, WIDE, Iterate, Precision
from .survey import Survey

BYTES_PER_VALUE = {1: 70, 2: 60, 3: 95}
"""The peak memory for each pixel and channel beside the image and the result, by the number of axes."""

_WIDE_BYTES_PER_VALUE = {1: 80, 2: 125, 3: 260}
_ALWAYS_FITS = 1 << 27  # bytes


def _narrow_will_do(dt: float, rtol: float) -> bool:
    """For data of spread one. 32 bits roughen plateaus, which adds to the defect; 16 bits round dt · z."""
    return 1e-3 <= dt <= min(3e6 * rtol**2, 3e4 * rtol) and rtol >= 1e-4


def _is_stuck(
    state: Iterate, excess: Callable[[Certificate], float], progress: Progress, found: Certificate
) -> bool:
    """Whether narrow numbers are too coarse after all, as they are beside outliers."""
    if excess(replace(found, defect=0.0, residual=2 * state.uncertainty)) > 1:
        return True
    count = progress[-1][0]
    early = min((value for when, value in progress if when <= count / 2), default=math.inf)
    return count >= 150 and min(value for _, value in progress) > 0.8 * early


def _require_memory(grid: Grid) -> None:
    needed = _WIDE_BYTES_PER_VALUE[len(grid.axes)] * grid.size
    if needed > _ALWAYS_FITS:
        share = max(ranks_per_machine(grid.comm)) / len(grid.counts) if len(grid.counts) > 1 else 1
        with collectively(grid.comm):
            if needed * share > (free := free_memory()):
                raise MemoryError(
                    f"this weight and rtol need 64-bit numbers and {needed * share / 2**30:.3g} GiB, but "
                    f"{free / 2**30:.3g} GiB are free; raise rtol, look for outliers, or use more machines"
                )


def solve_iteratively(
    grid: Grid, survey: Survey, dt: float, excess: Callable[[Certificate], float], rtol: float
) -> tuple[np.ndarray, Outcome]:
    """The last iterate, in the survey's unit. The dual is freed before the caller needs its memory."""
    spread = survey.spread / survey.unit

    def attempt(precision: Precision, spent: int) -> tuple[np.ndarray, Outcome]:
        state = Iterate(grid, dt, spread, precision)
        survey.load(state.data.values)

        def give_up(progress: Progress, found: Certificate) -> bool:
            effort.report(spent + progress[-1][0], spent + iterations_needed(progress))
            return precision is NARROW and _is_stuck(state, excess, progress, found)

        outcome = Descent(state, excess, rtol).run(give_up)
        return state.v.values, replace(outcome, iterations=spent + outcome.iterations)

    spent = 0
    if _narrow_will_do(dt / spread, rtol):
        v, outcome = attempt(NARROW, 0)
        if outcome.failure is None:
            return v, outcome
        spent = outcome.iterations
        del v
    _require_memory(grid)
    return attempt(WIDE, spent)
