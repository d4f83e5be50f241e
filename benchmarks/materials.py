"""A Bingham duct and the θ steps of a polycrystal, beside Newton's method on the smoothed energy."""

import sys
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import tvflow_fenicsx as tv

from .timing import QUICK, Row, medians, seconds

sys.path.append(str(Path(__file__).resolve().parents[1] / "demos"))

from _smoothed import Smoothed
from grains import polycrystal

type Plan = list[tuple[float, int]]
"""Each ε in turn, with its number of Newton steps."""


def _follow(newton: Smoothed, start: np.ndarray, plan: Plan) -> None:
    newton.u.x.array[:] = start
    for epsilon, count in plan:
        list(islice(newton.steps(epsilon), count))


def _plan(newton: Smoothed, ladder: list[float], is_enough: Callable[[], bool], most: int) -> Plan:
    """Each ε but the last is left once its promise has fallen thirtyfold."""
    plan = []
    for epsilon in ladder:
        promises = []
        for promise in islice(newton.steps(epsilon), most):
            promises.append(promise)
            if is_enough() if epsilon == ladder[-1] else promise <= promises[0] / 30:
                break
        plan.append((epsilon, len(promises)))
    return plan


def _best_plan(newton: Smoothed, start: np.ndarray, ours: np.ndarray, slope: float) -> tuple[Plan, str]:
    """The fewest Newton steps to our error. It is told the truth, to choose its ε and to stop at once.

    `slope` is a usual size of the gradient. The truth is Newton's own, at an ε that is 10⁷ times less.
    """
    newton.u.x.array[:], solutions = start, {}
    for epsilon in slope * 10 ** -np.arange(0, 7.1, 0.5):
        steps = newton.steps(epsilon)
        first = next(steps)
        next(promise for promise in steps if promise <= 1e-4 * first)
        solutions[epsilon] = truth = newton.u.x.array.copy()

    def error(u: np.ndarray) -> float:
        return float(np.linalg.norm(u - truth) / np.linalg.norm(truth - truth.mean()))

    epsilon = next(epsilon for epsilon, u in solutions.items() if error(u) <= 0.9 * error(ours))
    best, fewest = [], 200
    for factor in (10, 100, np.inf):
        ladder = [rung for rung in epsilon * factor ** np.arange(7, -1, -1.0) if rung <= max(slope, epsilon)]
        newton.u.x.array[:] = start
        plan = _plan(newton, ladder, lambda: error(newton.u.x.array) <= error(ours), fewest)
        if (steps := sum(count for _, count in plan)) < fewest or not best:
            best, fewest = plan, steps
    return best, f"error {error(ours):.1e}, {fewest} Newton steps to ε = {epsilon:.0e}"


def _duct(name: str, atol: float) -> Row:
    """One step from rest that is so long that it ends within 0.05 % of the steady flow."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, 128, 128, mesh.CellType.quadrilateral)
    space, alpha = fem.functionspace(domain, ("Lagrange", 1)), 0.01
    nodes = fem.locate_dofs_geometrical(space, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9)
    g, wall = fem.Function(space), [fem.dirichletbc(0.0, nodes, space)]
    g.x.array[:] = 1 / alpha
    energy = tv.TotalVariation(0.15, diffusion=1.0)

    def ours() -> tv.Result:
        return tv.minimize(g, alpha, bcs=wall, energy=energy, mass="lumped", rtol=0, atol=atol)

    result, newton, rest = ours(), Smoothed(g, alpha, 0.15, 1.0, wall), 0 * g.x.array
    plan, notes = _best_plan(newton, rest, result.u.x.array, slope=0.1)
    bound = result.error_bound / np.sqrt(np.mean(result.u.x.array**2))
    times = medians(ours, lambda: _follow(newton, rest, plan))
    newton.close()
    return Row(
        f"Bingham duct, 128² Q1, {name}",
        *times,
        10,
        notes=f"{result.iterations} iterations, bound {bound:.2g} ‖u‖, {notes}",
    )


def _polycrystal() -> Row:
    cells, count, timed = (128, 10, [5]) if QUICK else (256, 40, [5, 15])
    grains, times, notes = polycrystal(cells, count, MPI.COMM_SELF), np.zeros(2), []
    before = grains.theta.copy()
    newton = Smoothed(before, grains.alpha, grains.coefficient, grains.diffusion)
    for step in range(1, timed[-1] + 1):
        grains.step_phi()
        before.x.array[:] = grains.theta.x.array
        ours = seconds(grains.step_theta)
        if step in timed:
            plan, note = _best_plan(newton, before.x.array, grains.theta.x.array, slope=10.0)
            times += ours, seconds(lambda plan=plan: _follow(newton, before.x.array, plan))
            notes.append(f"step {step}: {grains.last.iterations} iterations, {note}")
    newton.close()
    return Row(f"A θ step of {count} grains, {cells}² Q1", *times / len(timed), 10, notes="; ".join(notes))


def rows() -> Iterator[Row]:
    yield _duct("both stopped by the true error", atol=0.1)
    yield _duct("ours certified to 1 %", atol=1e-4)
    yield _polycrystal()
