"""`minimize` beside Clarabel, and on graded meshes beside uniform ones."""

from collections.abc import Callable, Iterator
from functools import partial

from mpi4py import MPI  # noqa: F401

import clarabel
import numpy as np
from dolfinx import fem
from scipy import sparse

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation.mesh_operator import operator_for

from .problems import forget_set_up, photograph_on_mesh, shapes
from .timing import QUICK, Row, medians


def _fresh(g: fem.Function, alpha: float, **keywords: object) -> tv.Result:
    """A solve that builds its set-up anew, as a first call does."""
    forget_set_up(g)
    return tv.minimize(g, alpha, rtol=1e-3, **keywords)


def _clarabel(g: fem.Function, alpha: float) -> tuple[Callable[[float], np.ndarray], sparse.csr_matrix]:
    """Clarabel as a function of its tolerance, and the mass matrix. Assembly is not timed."""
    forms = operator_for(g.function_space, tv.TotalVariation(), False).forms
    mass, pairing = (
        sparse.csr_matrix(m.getValuesCSR()[::-1], shape=m.size) for m in (forms.mass, forms.pairing)
    )
    unit = np.abs(pairing.data).max()  # scaled so that the entries are near one
    pairing.data[np.abs(pairing.data) < 1e-12 * unit] = 0
    pairing.eliminate_zeros()
    count, size = pairing.shape[0] // 2, pairing.shape[1]
    order = np.hstack([np.arange(count)[:, None], count + np.arange(2 * count).reshape(count, 2)]).ravel()
    constraints = -sparse.bmat([[None, sparse.eye(count)], [pairing / unit, None]], "csr")[order].tocsc()
    quadratic = sparse.triu(
        sparse.block_diag([alpha / unit * mass, sparse.csc_matrix((count, count))]), format="csc"
    )
    linear = np.concatenate([-alpha / unit * (mass @ g.x.array), np.ones(count)])
    cones = [clarabel.SecondOrderConeT(3)] * count

    def solve(tolerance: float) -> np.ndarray:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.iterative_refinement_enable = False, 1, False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        solver = clarabel.DefaultSolver(quadratic, linear, constraints, np.zeros(3 * count), cones, settings)
        return np.array(solver.solve().x[:size])

    return solve, mass


def _against_clarabel(name: str, g: fem.Function, alpha: float, target: float | None) -> Row:
    solve, mass = _clarabel(g, alpha)
    truth = tv.minimize(g, alpha, solver=tv.InteriorPoint(), rtol=1e-6).u.x.array

    def error(u: np.ndarray) -> float:
        return np.sqrt((u - truth) @ mass @ (u - truth))

    result = _fresh(g, alpha)
    # Clarabel gets the last tolerance at which it is still less exact than we are.
    tolerance = 1e-4
    while error(solve(tolerance / 2)) > error(result.u.x.array) and tolerance > 1e-11:
        tolerance /= 2
    times = medians(partial(_fresh, g, alpha), partial(solve, tolerance), runs=7)
    errors = f"errors {error(result.u.x.array):.2g} and {error(solve(tolerance)):.2g}"
    notes = f"Clarabel at {tolerance:.1e}; {errors}; {result.iterations} iterations"
    return Row(f"`minimize`, 128² Q1, {name}", *times, target, notes=notes)


def _interior_point() -> Iterator[Row]:
    meshes = [shapes("triangle", n, power) for n in (32, 96, 256) for power in (1, 3)]
    for rtol, limit in (1e-3, 25), (1e-4, 35):
        counts = [tv.minimize(g, 20.0, solver=tv.InteriorPoint(), rtol=rtol).iterations for g in meshes]
        notes = f"the limit; 2·32² to 2·256² triangles, uniform and cubed; the fewest is {min(counts)}"
        yield Row(
            f"`InteriorPoint`, rtol {rtol}", max(counts), limit, within=1, notes=notes, unit="iterations"
        )


def rows() -> Iterator[Row]:
    if not QUICK:
        yield _against_clarabel("noisy photograph, weight 0.1", photograph_on_mesh(), 128 / 0.1, 30)
    yield _against_clarabel("square and disc, alpha 20", shapes("quadrilateral", 128), 20.0, 10)
    solves = [partial(_fresh, shapes("triangle", 96, power), 20.0) for power in (3, 1)]
    counts = " and ".join(str(solve().iterations) for solve in solves)
    notes = f"the uniform mesh; {counts} iterations"
    yield Row("`minimize`, 2·96² triangles, coordinates cubed", *medians(*solves), within=10, notes=notes)
    if not QUICK:
        yield from _interior_point()
