"""`minimize` with other data terms, and `reconstruct`, on a random mesh."""

import numpy as np
import scipy.sparse as sparse
from dolfinx import fem
from meshes import gathered
from petsc4py import PETSc

import tvflow_fenicsx as tv

from .fitting import Fit, draw_bounds, draw_operator
from .minimising import check_state, result_of


def _bounds(problem, dice):
    """As users give them, and as two vectors. Where values are held, the bounds leave room for those."""
    oracle, lattice = problem.oracle, problem.lattice

    def varying(offset):
        return lattice.function(
            problem.space, offset + 0.5 * problem.unit * dice.random.random(problem.values.shape)
        )

    given = list(draw_bounds(dice, problem.level, problem.unit, varying))
    held = oracle.boundary[~np.isnan(oracle.boundary)]
    for side, (widest, margin) in enumerate([(np.minimum, -0.01), (np.maximum, 0.01)]):
        if given[side] is not None and held.size:
            extreme = widest.reduce(held) + margin * problem.unit
            if isinstance(given[side], fem.Function):
                widest(given[side].x.array, extreme, out=given[side].x.array)
            else:
                given[side] = widest(given[side], extreme)
    sides = zip(given, (-np.inf, np.inf), strict=True)
    return tuple(given), *(oracle.values(default if side is None else side) for side, default in sides)


def _has_data_in_each_piece(oracle, measure):
    """Otherwise the package must refuse the problem."""
    links = abs(oracle.norms(0 * measure).matrix)
    count, pieces = sparse.csgraph.connected_components(links.T @ links > 0)
    return len(set(pieces[measure > 0])) == count


def check_data_terms(problem, ledger):
    dice, oracle = problem.dice.about("data term"), problem.oracle
    fidelity, data = dice.pick("fidelity", "l2", "l2", "l1", "poisson"), problem.data
    if fidelity == "poisson" and (oracle.boundary <= 0).any():
        fidelity = "l1"
    if fidelity == "poisson":
        data.x.array[:] = np.maximum(data.x.array, 0.0)
    g, earlier = oracle.values(data), None
    bounds, low, high = _bounds(problem, dice)
    slope = {"l2": 1.0, "l1": problem.unit, "poisson": problem.unit + problem.level}[fidelity]
    alpha = slope / (problem.lifetime * dice.power("dt", -2, 0.5))
    weights = np.ones_like(g)
    if dice.chance("alpha varies", 0.6) or (fidelity == "l2" and bounds == (None, None)):
        shares = problem.weights(dice, "alpha")
        field = problem.lattice.function(problem.lattice.space(problem.family.element), alpha * shares)
        if not _has_data_in_each_piece(oracle, np.repeat(gathered(field), oracle.components)):
            problem.lattice.paint(field, alpha * np.maximum(shares, 0.01))
        alpha, weights = field, np.repeat(gathered(field), oracle.components)
        if problem.data_space is problem.space:
            data.x.array[np.repeat(field.x.array, oracle.components) == 0] = np.nan
    else:
        weights *= alpha
    fit = Fit(oracle, fidelity, g, oracle.lumped * weights, low, high, problem.unit)
    for _ in range(1 + dice.chance("warm start", 0.3)):
        keywords = problem.keywords | {"fidelity": fidelity, "bounds": bounds, "initial": earlier}
        solver = problem.solver(dice, is_tight=True)
        keywords |= {"solver": solver, "rtol": dice.power("rtol", -2.7, -0.5)}
        earlier, converged = result_of(ledger, solver, tv.minimize, data, alpha, **keywords)
        check_state(problem, earlier.u, earlier.z, earlier.energy)
        fit.check(ledger, "minimize", gathered(earlier.u), earlier, converged)


def check_reconstruct(problem, ledger):
    dice, oracle, comm = problem.dice.about("operator"), problem.oracle, problem.comm
    truth = oracle.values(problem.data)
    matrix = draw_operator(dice, len(truth)) * np.sqrt(oracle.lumped)
    measured = matrix @ (truth + 0.1 * problem.unit * dice.random.normal(size=len(truth)))
    bounds, low, high = _bounds(problem, dice)
    weight = problem.lifetime * dice.power("weight", -2.5, 0)

    owned = problem.space.dofmap.index_map.size_local * oracle.components
    operator = PETSc.Mat().createAIJ(((None, len(matrix)), (owned, len(truth))), nnz=len(truth), comm=comm)
    rows = np.arange(*operator.getOwnershipRange(), dtype=PETSc.IntType)
    operator.setValues(rows, np.arange(len(truth), dtype=PETSc.IntType), matrix[rows])
    operator.assemble()
    data = operator.createVecLeft()
    data.array[:] = measured[rows]
    keywords = {
        "bcs": problem.bcs,
        "energy": problem.keywords["energy"],
        "rtol": dice.power("rtol", -2.3, -0.5),
    }
    keywords |= {"on": problem.space, "bounds": bounds}
    may_fail = "singular" in dice.notes or "coefficient vanishes" in dice.notes  # the proof needs a regular A
    who = "reconstruct, with a singular coefficient," if may_fail else None
    result, converged = result_of(ledger, who, tv.reconstruct, operator, data, weight, **keywords)
    operator.destroy()
    data.destroy()
    check_state(problem, result.u, result.z, result.energy)
    seen = matrix / np.sqrt(weight), measured / np.sqrt(weight)
    fit = Fit(oracle, "operator", truth, 0 * truth, low, high, problem.unit, seen)
    fit.check(ledger, "reconstruct", gathered(result.u), result, converged, weight)
