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
from .iterate import NARROW, SINGLE, WIDE, Iterate, Precision
from .survey import Survey

BYTES_PER_VALUE = {1: 70, 2: 55, 3: 85}
"""The peak memory for each pixel and channel beside the image and the result, by the number of axes.

Wider numbers than `NARROW` take more, and are refused where that is not free.
"""

_ALWAYS_FITS = 1 << 27  # bytes


def _narrowest(dt: float, rtol: float) -> Precision:
    """For data of spread one. 32 bits roughen plateaus, which adds to the defect; 16 bits round dt · z."""
    if dt < 1e-3 or rtol < 1e-4 or dt > min(6e6 * rtol**2, 3e4 * rtol):
        return WIDE
    return NARROW if dt <= min(2e6 * rtol**2, 5e3 * rtol) else SINGLE


def _is_stuck(
    state: Iterate, excess: Callable[[Certificate], float], progress: Progress, found: Certificate
) -> bool:
    """Whether narrow numbers are too coarse after all, as they are beside outliers."""
    if excess(replace(found, defect=0.0, residual=2 * state.uncertainty)) > 1:
        return True
    count = progress[-1][0]
    early = min((value for when, value in progress if when <= count / 2), default=math.inf)
    return count >= 150 and min(value for _, value in progress) > 0.8 * early


def _require_memory(grid: Grid, precision: Precision) -> None:
    field, dual = (np.dtype(kind).itemsize for kind in (precision.field, precision.dual))
    axes = len(grid.axes)
    needed = (3 * field + axes * 2**axes * dual + 16) * (1 + 0.5**axes) * grid.size  # with the coarser grids
    if needed > _ALWAYS_FITS:
        share = max(ranks_per_machine(grid.comm)) / len(grid.counts) if len(grid.counts) > 1 else 1
        with collectively(grid.comm):
            if needed * share > (free := free_memory()):
                raise MemoryError(
                    f"this weight and rtol need wider numbers and {needed * share / 2**30:.3g} GiB, but "
                    f"{free / 2**30:.3g} GiB are free; raise rtol, look for outliers, or use more machines"
                )


def solve_iteratively(
    grid: Grid, survey: Survey, dt: float, excess: Callable[[Certificate], float], rtol: float
) -> tuple[np.ndarray, Outcome]:
    """The last iterate, in the survey's unit. The dual is freed before the caller needs its memory."""
    spread = survey.spread / survey.unit

    def attempt(precision: Precision, spent: int) -> tuple[np.ndarray, Outcome]:
        if precision is not NARROW:
            _require_memory(grid, precision)
        state = Iterate(grid, dt, spread, precision)
        survey.load(state.data.values)

        def give_up(progress: Progress, found: Certificate) -> bool:
            effort.report(spent + progress[-1][0], spent + iterations_needed(progress))
            return precision is not WIDE and _is_stuck(state, excess, progress, found)

        outcome = Descent(state, excess, rtol).run(give_up)
        return state.v.values, replace(outcome, iterations=spent + outcome.iterations)

    first = _narrowest(dt / spread, rtol)
    v, outcome = attempt(first, 0)
    if outcome.failure is None or first is WIDE:
        return v, outcome
    del v
    return attempt(WIDE, outcome.iterations)
