"""Solve, bound, refine, and solve again."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from .._errors import ConvergenceError
from .._runtime.progress import report_pass
from .._whole_error import Estimate
from .lineage import Descendant, cell_count
from .marking import cells_that_fit, refined_within
from .original import Original, Problem

_BULK = 0.6  # the share of the indicators that a pass marks, while the goal is far
_GAIN = 0.45  # about the part of its indicator that a cell loses when it is halved
_INNER = 0.3  # of the bound in view: the first tolerance for steps and solves
_MOST_INNER = 0.3  # of bound²: if steps and solves make more, they are tightened
_REPEATABLE = 0.98  # of the tolerance. A flow runs again, and on other ranks its bound differs a little.


@dataclass(frozen=True)
class Goal:
    """What `Refine` asks for."""

    rtol: float
    atol: float
    max_cells: int | None

    def tolerance(self, original: Original, scale: float = 0.0) -> float:
        """The scale is that on the user's mesh, unless a source has shown a larger one."""
        return max(original.frame.tolerance(self.rtol, self.atol), self.atol + self.rtol * scale)


@dataclass(frozen=True)
class Trial[T]:
    """What a pass has found. `scale` is that of a source, or zero."""

    result: T
    estimate: Estimate
    scale: float = 0.0


@dataclass(frozen=True)
class Plan:
    """Where and how to solve.

    Attributes:
        tightness: The factor on the user's `rtol` and `atol`.
        tolerance: What was asked of the whole error.
        failure: None, or why that was not reached.
    """

    mesh: Descendant
    tightness: float
    tolerance: float
    failure: str | None = None


def run_passes[T](
    original: Original, goal: Goal, solve: Callable[[Problem, int], Trial[T]], steps: str | None = None
) -> tuple[Plan, T]:
    """The first pass that meets the goal, or else the best one. Collective.

    `solve` gets a problem and the number of the pass. `steps` is "given" or "chosen" for a flow.
    """
    fine, inner, scale = Descendant.copy_of(original.domain), _INNER, 0.0
    tolerance, margin = goal.tolerance(original), 1.0 if steps is None else _REPEATABLE
    tightness = _tightness(original, scale, inner * tolerance, may_loosen=steps == "chosen")
    best: tuple[Descendant, float, Trial[T]] | None = None
    record: list[tuple[int, float]] = []
    for number in count(1):
        try:
            trial = solve(original.on(fine, tightness), number)
        except ConvergenceError as error:
            if best is None:
                raise
            failure = f"a solve failed in pass {number}: {error}"
            break
        found, cells, scale = trial.estimate, cell_count(fine.domain), max(scale, trial.scale)
        tolerance = goal.tolerance(original, scale)
        report_pass(number, cells, found.bound, tolerance)
        if found.bound <= margin * tolerance:
            if tightness <= 1:
                return Plan(fine, tightness, tolerance), trial.result
            tightness = 1.0  # the user's own tolerance holds too
            continue
        if best is None or found.bound < best[2].estimate.bound:
            best = fine, tightness, trial
        record.append((cells, found.bound))
        if failure := _dead_end(record, found, tolerance, steps):
            break

        removable = found.solver_share + found.time_share * (steps == "chosen")
        if removable > _MOST_INNER:
            inner = min(inner, _inner_share(original, scale, tightness, found.bound)) / 2
        missing = 1 - (0.95 * margin * tolerance / found.bound) ** 2
        share = min(max(missing / _GAIN, 0.15), _BULK)
        if removable < 0.7:
            fits = cells_that_fit(fine, original.frame.operator.layout.components)
            finer = refined_within(fine, found.indicators, share, min(goal.max_cells or fits, fits))
            if finer is None:
                failure = _limit(goal, fits, cells)
                break
            fine = finer
        expected = max(found.bound * math.sqrt(1 - _GAIN * share), tolerance)
        tightness = _tightness(original, scale, inner * expected, steps == "chosen" and expected > tolerance)
        del trial, found  # so that only the best pass takes memory
    assert best is not None
    bound = best[2].estimate.bound
    message = (
        f"refinement stopped at a total bound of {bound:.3g} on {cell_count(best[0].domain)} cells, but the "
        f"tolerance is {tolerance:.3g}: {failure}"
    )
    is_met = bound <= tolerance and best[1] <= 1
    return Plan(best[0], min(best[1], 1.0), tolerance, None if is_met else message), best[2].result


def _own_tolerance(original: Original, scale: float) -> float:
    return Goal(original.settings.rtol, original.settings.atol, None).tolerance(original, scale)


def _tightness(original: Original, scale: float, wanted: float, may_loosen: bool) -> float:
    """Passes that are not expected to be the last may take fewer steps than the user's tolerance needs."""
    own = _own_tolerance(original, scale)
    return min(wanted / own, math.inf if may_loosen else 1.0) if own > 0 < wanted else 1.0


def _inner_share(original: Original, scale: float, tightness: float, bound: float) -> float:
    return tightness * _own_tolerance(original, scale) / bound or _INNER


def _dead_end(record: list[tuple[int, float]], found: Estimate, tolerance: float, steps: str | None) -> str:
    """Why further passes would not help, or nothing."""
    cells, bound = record[-1]
    if not math.isfinite(bound):
        return "the bound is not finite"
    if len(record) < 5:
        return ""
    is_slow = bound > 0.9 * record[-4][1] and cells > 2 * record[-4][0]
    if steps == "given" and is_slow and math.sqrt(found.time_share) * bound > tolerance:
        return "the time step alone makes more than that; shorten dt, or leave it out"
    earlier = [
        old for index, (then, old) in enumerate(record) if 16 * then <= cells or index + 12 < len(record)
    ]
    if earlier and min(old for _, old in record[len(earlier) :]) > 0.95 * min(earlier):
        return "the bound has stopped falling; raise Refine's rtol" + ", or shorten dt" * (steps == "given")
    return ""


def _limit(goal: Goal, fits: int, cells: int) -> str:
    if min(goal.max_cells or fits, fits) > 8 * cells:
        return "the cells that hold the error are too small to be halved; raise Refine's rtol"
    if goal.max_cells is not None and goal.max_cells <= fits:
        return f"a finer mesh would pass max_cells = {goal.max_cells}; raise that, or Refine's rtol"
    return f"the free memory holds only about {fits} cells; use more machines, or raise Refine's rtol"
