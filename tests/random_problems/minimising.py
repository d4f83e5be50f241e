"""`minimize` on a random problem, from cold and from an earlier result."""

import numpy as np
from meshes import gathered

import tvflow_fenicsx as tv

from .ledger import require, require_held


def result_of(ledger, solver, call, /, *arguments, **keywords):
    """The result, and whether it claims to meet its tolerance."""
    try:
        return call(*arguments, **keywords), True
    except tv.ConvergenceError as error:
        ledger.gave_up(solver, error)
        return error.result, False


def check_state(problem, u, z, energy):
    """What holds of any result or step, however loosely it was solved."""
    oracle, values = problem.oracle, gathered(u)
    require_held(oracle, values, problem.unit)
    noise = 1e-14 * abs(values).max() * oracle.norms(values).row_sizes().sum()
    true = oracle.energy(values)
    require(abs(energy - true) <= 1e-7 * true + noise, f"the energy is {true:.9g}, not {energy:.9g}")
    entries = gathered(z).reshape(-1, z.function_space.dofmap.index_map_bs if problem.family.norm == 2 else 1)
    longest = np.linalg.norm(entries, axis=1).max()
    require(longest <= 1 + 1e-12, f"|z| reaches {longest}")


def check_minimize(problem, ledger):
    dice = problem.dice.about("minimize")
    g, earlier = problem.oracle.values(problem.data), None
    dt = problem.lifetime * dice.power("dt", -3, 0.5)
    for _ in range(1 + dice.chance("warm start", 0.4)):
        keywords = problem.keywords | problem.tolerances(dice, -4, -0.5) | {"initial": earlier}
        solver = keywords["solver"] = problem.solver(dice, dice.notes["rtol"] < 1e-2)
        earlier, converged = result_of(ledger, solver, tv.minimize, problem.data, 1 / dt, **keywords)
        _check_result(problem, ledger, earlier, g, dt)
        if converged:
            require(earlier.error_bound <= earlier.tolerance, "error_bound exceeds tolerance")
            _check_tolerance(problem, earlier.tolerance, g, keywords)
        dt *= dice.pick("next dt", 1.0, 0.5, 1.1, 10.0)
        if dice.chance("conditions change", 0.3):
            problem.change_conditions(dice)
            problem.oracle.hold(problem.bcs)
        if dice.chance("energy changes", 0.5):
            problem.change_energy(dice)


def _check_result(problem, ledger, result, g, dt):
    oracle, u = problem.oracle, gathered(result.u)
    check_state(problem, result.u, result.z, result.energy)
    truth = oracle.solve(g, dt)
    doubt = truth.error + 1e-12 * problem.size
    ledger.hold(
        "minimize: error_bound", oracle.norm(u - truth.u), doubt, result.error_bound, 1e-5 * problem.size
    )
    excess = (
        oracle.energy(u)
        - oracle.energy(truth.u)
        + (u - truth.u) @ oracle.mass @ (u + truth.u - 2 * g) / (2 * dt)
    )
    noise = 1e-14 * abs(u).max() * oracle.norms(u).row_sizes().sum() + 1e-11 * oracle.energy(u)
    ledger.hold("minimize: gap", excess, noise + doubt**2 / dt, result.gap, np.inf)


def _check_tolerance(problem, tolerance, g, keywords):
    """It is no looser than what was asked for, but for the round-off of the data."""
    oracle = problem.oracle
    if oracle.is_dg and oracle.is_held:
        return
    scale = max(oracle.spread(g), oracle.norm(oracle.constrained(g) - g))
    asked = keywords.get("atol", 0.0) + keywords["rtol"] * scale
    rounding = 1e-14 * oracle.norm(abs(g))
    require(tolerance <= asked * (1 + 1e-6) + rounding, f"the tolerance is {tolerance}, not {asked}")
