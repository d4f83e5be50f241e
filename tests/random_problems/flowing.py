"""`Flow` on a random problem, with given or chosen steps, changing inputs and a restart."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from meshes import gathered
from oracle import Oracle

import tvflow_fenicsx as tv

from .ledger import is_decided, require
from .minimising import check_state

_MOST_STEPS = 25  # of a longer flow, only these first ones are checked


@dataclass(frozen=True)
class _Taken:
    """A step, with the conditions and the source that it saw."""

    step: tv.Step
    u: np.ndarray
    oracle: Oracle
    source: np.ndarray | None


def check_flow(problem, ledger, folder, is_chosen):
    dice, oracle = problem.dice.about("flow"), problem.oracle
    start = oracle.constrained(oracle.values(problem.data))
    taken = list(_run(problem, dice, ledger, folder / "checkpoint.h5", is_chosen))
    errors = _euler_errors(taken, start)
    if is_chosen:
        for parts in (2, 8, 32):
            errors = list(_exact_errors(taken, start, parts))
            pairs = zip(errors, taken, strict=True)
            if all(is_decided(*found, each.step.error_bound, 1e-5 * problem.size) for found, each in pairs):
                break
    kind = f"{'chosen' if is_chosen else 'given'} steps: error_bound"
    for (error, doubt), each in zip(errors, taken, strict=True):
        ledger.hold(kind, error, doubt + 1e-12 * problem.size, each.step.error_bound, 1e-5 * problem.size)


def _run(problem, dice, ledger, path, is_chosen):
    t_end = problem.lifetime * dice.power("t_end", -2, 0.5)
    times = sorted(t_end * dice.random.random(dice.pick("times", 0, 1, 3)))
    keywords = problem.keywords | problem.tolerances(dice, *((-1.3, -0.4) if is_chosen else (-3, -0.5)))
    keywords |= {"times": times, "dt": None if is_chosen else t_end / dice.pick("steps", 1, 2, 3.5, 6)}
    source = keywords["source"] = problem.source(dice, t_end) if dice.chance("driven", 0.4) else None
    source_changes, conditions_change = (
        dice.chance("source changes", 0.5),
        dice.chance("conditions change", 0.4),
    )
    restart = dice.pick("restart after", None, None, None, 1, 2)

    def new_flow():
        solver = problem.solver(dice, is_tight=is_chosen or dice.notes["rtol"] < 1e-2)
        return tv.Flow(problem.data, t_end, solver=solver, **keywords), solver

    flow, solver = new_flow()
    while flow.t < t_end and len(flow.history) < _MOST_STEPS:
        try:
            step = next(iter(flow))
        except tv.ConvergenceError as error:
            ledger.gave_up(solver, error)
            return
        require(step.error_bound <= flow.tolerance, f"error_bound exceeds tolerance in step {step.index}")
        check_state(problem, flow.u, flow.z, step.energy)
        force = None if source is None else problem.oracle.values(source)
        yield _Taken(step, gathered(flow.u), copy.copy(problem.oracle), force)
        if step.index == restart:
            flow.save(path)
            flow, solver = new_flow()
            flow.load(path)
        if not is_chosen or step.t in times:
            if source is not None and source_changes:
                source.x.array[:] = problem.source(dice, t_end).x.array
            if conditions_change:
                problem.change_conditions(dice)
                problem.oracle.hold(problem.bcs)


def _euler_errors(taken, u):
    """The distances from the exactly solved scheme. It is a contraction, so the oracle's errors add up."""
    doubt = 0.0
    for each in taken:
        truth = each.oracle.solve(u, each.step.dt, each.source)
        u, doubt = truth.u, doubt + truth.error
        yield each.oracle.norm(each.u - u), doubt


def _exact_errors(taken, u, parts):
    """The distances from the flow that is exact in time, by shorter steps and their a posteriori estimate."""
    doubt = 0.0
    for each in taken:
        u = each.oracle.projected(u)
        for _ in range(parts):
            truth = each.oracle.solve(u, each.step.dt / parts, each.source)
            u, doubt = truth.u, math.sqrt(doubt**2 + truth.drift) + truth.residual + truth.rounding
        yield each.oracle.norm(each.u - u), doubt
