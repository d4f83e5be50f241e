"""`total_bound`: solutions on a mesh and on a refined copy lie within the sum of their bounds."""

from contextlib import suppress

import numpy as np
from dolfinx import fem
from oracle import Oracle

import tvflow_fenicsx as tv

from .cells import Cells
from .lattices import Refined
from .ledger import require
from .minimising import result_of


def check_whole_error(problem, ledger):
    dice, energy = problem.dice.about("whole error"), problem.keywords["energy"]
    fine = Refined(problem.lattice, {1: 16, 2: 3, 3: 2}[problem.lattice.unit.shape[2]])
    oracle = Oracle(fine.space("DG", 1, problem.shape))
    coarser = problem.keywords | problem.tolerances(dice, -2.5, -0.5)
    finer = {"energy": tv.TotalVariation(fine.carry(energy.coefficient), energy.norm), "rtol": 3e-3}
    finer["bcs"] = [
        tv.Dirichlet(fine.carry(value), fine.boundary_facets(part[fine.parents]))
        for value, part in problem.held
    ]
    runs = (problem.data, coarser), (fine.carry(problem.data, oracle.space), finer)
    time, call = problem.lifetime * dice.power("time", -2.5, 0.3), dice.pick("call", "minimize", "flow")
    is_refined = dice.chance("refine", 0.25)
    if call == "flow":
        pairs = _flows(problem, dice, fine, runs, time, not is_refined and dice.chance("inputs change", 0.6))
    else:
        results = [tv.minimize(data, 1 / time, mesh_error=True, **keywords) for data, keywords in runs]
        pairs = [[(result.u, result.total_bound, result.indicators) for result in results]]
    for (u, bound, indicators), (other, its_bound, _) in pairs:
        require(np.isfinite(bound + its_bound), "total_bound is not finite")
        distance = oracle.norm(oracle.values(fine.carry(u, oracle.space)) - oracle.values(other))
        noise = 1e-14 * oracle.norm(abs(oracle.values(other)))
        ledger.hold(f"{call}: two total_bounds", distance, noise, bound + its_bound, np.inf)
        shares = problem.lattice.read(indicators)[:, 0]
        require(shares.min() >= 0 and abs(shares.sum() - 1) < 1e-9, "the indicators are no shares of one")
    if is_refined:
        u, bound = _refined(problem, ledger, call, time, coarser)
        distance = np.linalg.norm(_moments(problem, u) - _moments(problem, other))
        noise += 1e-9 * problem.size
        ledger.hold("refine: two total_bounds", distance, noise, bound + its_bound, np.inf)


def _flows(problem, dice, fine, runs, t_end, inputs_change):
    """Both states with their bounds and indicators, half way and at the end."""
    (_, coarser), (data, finer) = runs
    source = problem.source(dice, t_end) if dice.chance("driven", 0.4) else None
    coarser |= {"dt": dice.pick("steps", None, t_end, t_end / 3), "source": source}
    finer |= {"dt": t_end / 6, "source": fine.carry(source, data.function_space)}
    if coarser["dt"] is None:
        coarser |= {"rtol": 0.3, "atol": 0.0}
    flows = [tv.Flow(u0, t_end, times=[t_end / 2], mesh_error=True, **keywords) for u0, keywords in runs]
    for t in (t_end / 2, t_end):
        bounds = [next(step.total_bound for step in flow if step.t == t) for flow in flows]
        yield [(flow.u, bound, flow.indicators) for flow, bound in zip(flows, bounds, strict=True)]
        if inputs_change and t < t_end:
            problem.change_conditions(dice)
            if source is not None:
                source.x.array[:] = problem.source(dice, t_end).x.array
            for ours, theirs in zip(coarser["bcs"], finer["bcs"], strict=True):
                _follow(fine, ours.value, theirs.value)
            _follow(fine, source, finer["source"])


def _follow(fine, given, copy):
    """Bring the fine mesh's copy of an input up to date."""
    if isinstance(given, fem.Function):
        copy.x.array[:] = fine.carry(given, copy.function_space).x.array
    elif isinstance(given, fem.Constant):
        copy.value = given.value


def _refined(problem, ledger, call, time, keywords):
    """The last state and its bound, on a mesh that the package refines."""
    refine = tv.Refine(rtol=0.2, max_cells=4 * len(problem.lattice.cells) + 20)
    if call == "minimize":
        result, _ = result_of(ledger, refine, tv.minimize, problem.data, 1 / time, refine=refine, **keywords)
        return result.u, result.total_bound
    flow = tv.Flow(problem.data, time, refine=refine, **keywords)
    with suppress(tv.ConvergenceError):  # it then goes on with its best mesh
        flow.run()
    return flow.run(), flow.history[-1].total_bound


def _moments(problem, u):
    """The L² projection of a function on any finer mesh onto the problem's DG1, in an orthonormal basis."""
    coarse, cells = problem.oracle.cells, Cells(u.function_space)
    origins, length = coarse.positions[:, None, :1], problem.dice.notes["length"]
    edges, x = coarse.positions[:, None, 1:] - origins, cells.positions - origins
    local = x @ np.linalg.pinv(edges)
    hats = np.concatenate([1 - local.sum(axis=3, keepdims=True), local], axis=3)
    outside = abs(x - local @ edges).max(axis=(2, 3)) / length - np.minimum(hats.min(axis=(2, 3)), 0)
    parents = outside.argmin(axis=0)
    require(outside.min(axis=0).max() < 1e-6, "a refined cell lies in no cell of the input mesh")
    values = cells.read(u).reshape(*cells.nodes.shape, -1) - problem.level
    moments = np.zeros((*coarse.nodes.shape, values.shape[2]))
    np.add.at(
        moments, parents, hats[parents, np.arange(len(parents))].transpose(0, 2, 1) @ cells.masses @ values
    )
    return np.linalg.solve(np.linalg.cholesky(coarse.masses), moments)
