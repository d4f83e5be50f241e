"""The annulus flow beside the paper's iteration and beside the regularised flow."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import tvflow_fenicsx as tv

from .timing import QUICK, Row, medians, seconds

TOLERANCES = (1.0, 0.7, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005)
MASS_SOLVES = {
    "Cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
    "banded Cholesky": {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_ordering_type": "natural",
    },
    "CG with ICC": {"pc_type": "icc", "ksp_rtol": 1e-4},
    "CG with Jacobi": {"ksp_rtol": 1e-4},
}
NEWTON_SOLVES = {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-3}  # twice as fast as the default's MUMPS


def _flow(example: Any, t_end: float | None = None, **keywords: Any) -> tv.Flow:
    return tv.Flow(example.u0, t_end or example.t_end, dt=example.dt, bcs=example.bcs, **keywords)


def _solver_error(example: Any) -> Callable[[tv.Flow], float]:
    """The largest L² distance over time from a far tighter run."""
    space, tight = example.u0.function_space, _flow(example, rtol=1e-3)
    states = [tight.u.x.array.copy() for _ in tight]
    mass = fem.assemble_matrix(
        fem.form(ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx)
    ).to_scipy()

    def error(flow: tv.Flow) -> float:
        differences = (flow.u.x.array - state for _, state in zip(flow, states, strict=True))
        return max(np.sqrt(difference @ mass @ difference) for difference in differences)

    return error


def _against_the_paper(resolution: int) -> Row:
    example = tv.examples.create("annulus", resolution=resolution)
    solvers = {
        name: tv.PaperIteration(residual_constants=(1, 10), petsc_options=options)
        for name, options in MASS_SOLVES.items()
    }
    trials = {}
    for name, solver in solvers.items():
        trial = partial(tv.minimize, example.u0, 1 / example.dt, bcs=example.bcs, solver=solver)
        trials[name] = seconds(trial) if trials else min(seconds(trial), seconds(trial))
    best = min(trials, key=trials.__getitem__)
    error, baseline = _solver_error(example), _flow(example, solver=solvers[best])
    limit = error(baseline)
    rtol = next(rtol for rtol in TOLERANCES if error(_flow(example, rtol=rtol)) <= limit)
    ours = _flow(example, rtol=rtol)
    errors = f"errors {error(ours):.2g} and {limit:.2g}"
    counts = " and ".join(
        f"{np.mean([step.iterations for step in flow.history]):.0f}" for flow in (ours, baseline)
    )
    times = medians(
        lambda: _flow(example, rtol=rtol).run(), lambda: _flow(example, solver=solvers[best]).run(), runs=3
    )
    notes = f"PaperIteration with {best}; rtol {rtol}; {errors}; {counts} iterations a step"
    return Row(f"Annulus flow, h = 1/{resolution // 2}", *times, None if QUICK else 100, notes=notes)


def _against_regularisation(resolution: int) -> Iterator[Row]:
    example = tv.examples.create("annulus", resolution=resolution)

    def regularised() -> tv.RegularizedFlow:
        keywords = {
            "dt": example.dt,
            "epsilon": example.h,
            "bcs": example.bcs,
            "petsc_options": NEWTON_SOLVES,
        }
        return tv.RegularizedFlow(example.u0, example.t_end, **keywords)

    distance = _solver_error(example)
    limit = distance(regularised())
    equal = next(rtol for rtol in TOLERANCES if distance(_flow(example, rtol=rtol)) <= limit)
    flows = partial(_flow, example, rtol=equal), partial(_flow, example), regularised
    *ours, baseline = medians(*(lambda new=new: new().run() for new in flows))
    errors = []
    for new in flows:
        flow = new()
        errors.append((distance(new()), max(example.error(flow.u, step.t) for step in flow)))
    for time, rtol, (error, total), target in zip(
        ours, (equal, 0.01), errors, (None if QUICK else 20, None), strict=False
    ):
        notes = (
            f"RegularizedFlow, ε = h; rtol {rtol}; errors {error:.2g} and {limit:.2g}; "
            f"with the mesh's, {total:.3g} and {errors[-1][1]:.3g}"
        )
        yield Row(f"Annulus flow, h = 1/{resolution // 2}", time, baseline, target, notes=notes)


def rows() -> Iterator[Row]:
    for resolution in (32,) if QUICK else (64, 128):
        yield _against_the_paper(resolution)
        yield from _against_regularisation(resolution)
