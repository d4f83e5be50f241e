"""Chosen time steps beside the longest fixed step of the same true error."""

from collections.abc import Iterator

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import tvflow_fenicsx as tv

from .problems import shapes
from .timing import QUICK, Row

T_END = 0.16


def _trajectory(flow: tv.Flow) -> tuple[np.ndarray, np.ndarray]:
    states = [flow.u.x.array.copy(), *(flow.u.x.array.copy() for _ in flow)]
    return np.array([0.0, *(step.t for step in flow.history)]), np.array(states)


def rows() -> Iterator[Row]:
    u0 = shapes("quadrilateral", 32)
    space = u0.function_space
    mass = fem.assemble_matrix(
        fem.form(ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx)
    ).to_scipy()
    fine_times, fine_states = _trajectory(tv.Flow(u0, T_END, dt=1e-4 if QUICK else 2e-5, rtol=1e-3))

    def error(flow: tv.Flow) -> float:
        times, states = _trajectory(flow)
        differences = np.array([np.interp(fine_times, times, node) for node in states.T]) - fine_states.T
        return np.sqrt(np.einsum("it,it->t", differences, mass @ differences).max())

    for rtol in (3e-2,) if QUICK else (3e-2, 1e-2):
        flow = tv.Flow(u0, T_END, rtol=rtol)
        achieved, count = error(flow), len(flow.history)
        while error(tv.Flow(u0, T_END, dt=T_END / count, rtol=3e-3)) > achieved:
            count = int(1.1 * count) + 1
        notes = f"a fixed dt; bound {flow.history[-1].error_bound:.2g}, true error {achieved:.2g}"
        yield Row(f"Chosen steps, 32² Q1, rtol {rtol}", len(flow.history), count, notes=notes, unit="steps")
