"""`total_bound`: solutions on a mesh and on a refined copy lie within the sum of their bounds."""

from contextlib import suppress

import numpy as np
from oracle import Oracle

import tvflow_fenicsx as tv

from .cells import Cells
from .lattices import Refined
from .ledger import require
from .minimising import result_of


def check_whole_error(problem, ledger):
    dice, lattice = problem.dice.about("whole error"), problem.lattice
    fine = Refined(lattice, {1: 16, 2: 3, 3: 2}[lattice.unit.shape[2]])
    oracle, energy = Oracle(fine.space("DG", 1, problem.shape)), problem.keywords["energy"]
    bcs = [
        tv.Dirichlet(fine.carry(value), fine.boundary_facets(part[fine.parents]))
        for value, part in problem.held
    ]
    finer = {
        "bcs": bcs,
        "energy": tv.TotalVariation(fine.carry(energy.coefficient), energy.norm),
        "rtol": 3e-3,
    }
    coarser = problem.keywords | problem.tolerances(dice, -2.5, -0.5)
    runs = (problem.data, coarser), (fine.carry(problem.data, oracle.space), finer)
    time = problem.lifetime * dice.power("time", -2.5, 0.3)
    if dice.chance("flow", 0.4):
        kind, times = "flow", [time / 2]
        source = problem.source(dice, time) if dice.chance("driven", 0.4) else None
        coarser |= {"dt": dice.pick("steps", None, time, time / 3), "source": source}
        finer |= {"dt": time / 6, "source": fine.carry(source, oracle.space)}
        if coarser["dt"] is None:
            coarser |= {"rtol": 0.3, "atol": 0.0}
        flows = [tv.Flow(data, time, times=times, mesh_error=True, **keywords) for data, keywords in runs]
        states = [[(f.u.copy(), s.total_bound) for s in f if s.t in (*times, time)] for f in flows]
        indicators = flows[0].indicators
    else:
        kind, results = (
            "minimize",
            [tv.minimize(data, 1 / time, mesh_error=True, **keywords) for data, keywords in runs],
        )
        states, indicators = [[(result.u, result.total_bound)] for result in results], results[0].indicators
    for (u, bound), (other, its_bound) in zip(*states, strict=True):
        require(np.isfinite(bound + its_bound), "total_bound is not finite")
        distance = oracle.norm(oracle.values(fine.carry(u, oracle.space)) - oracle.values(other))
        noise = 1e-14 * oracle.norm(abs(oracle.values(other)))
        ledger.hold(f"{kind}: two total_bounds", distance, noise, bound + its_bound, np.inf)
    if dice.chance("refine", 0.25):
        u, bound = _refined(problem, ledger, kind, time, coarser)
        distance = np.linalg.norm(_moments(problem, u) - _moments(problem, other))
        ledger.hold(
            "refine: two total_bounds", distance, noise + 1e-9 * problem.size, bound + its_bound, np.inf
        )
    shares = lattice.read(indicators)[:, 0]
    require(shares.min() >= 0 and abs(shares.sum() - 1) < 1e-9, "the indicators are no shares of one")


def _refined(problem, ledger, kind, time, keywords):
    """The last state and its bound, on a mesh that the package refines."""
    refine = tv.Refine(rtol=0.2, max_cells=4 * len(problem.lattice.cells) + 20)
    if kind == "minimize":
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
