"""`minimize` on large meshes beside the release, and the cost of new coefficients."""

from collections.abc import Callable, Iterator
from itertools import count

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

import tvflow_fenicsx as tv

from .problems import forget_set_up, shapes
from .release import beside_release
from .timing import Row, medians


def whole_call(cell: str, n: int) -> Callable[[], int]:
    """Each call builds its set-up anew, as a first one does."""
    g = shapes(cell, n)
    tv.minimize(shapes(cell, 200), 20.0)

    def work() -> int:
        forget_set_up(g)
        return tv.minimize(g, 20.0).iterations

    return work


def _refresh(cell: str) -> Row:
    """What reading a new coefficient and diffusion adds to a call, beside one iteration."""
    from tvflow_fenicsx._discretisation.mesh_operator import operator_for

    g = shapes(cell, 256)
    coefficient, diffusion = fem.Function(g.function_space), fem.Function(g.function_space)
    energy, calls = tv.TotalVariation(coefficient, diffusion=diffusion), count(1)
    profile = 1 + np.sin(9 * g.function_space.tabulate_dof_coordinates()[:, 0]) ** 2

    def refresh() -> None:
        coefficient.x.array[:] = profile + next(calls) % 5
        diffusion.x.array[:] = 1e-3 * coefficient.x.array
        operator_for(g.function_space, energy, True)

    def iterate(iterations: int) -> Callable[[], None]:
        def work() -> None:
            try:
                tv.minimize(
                    g, 20.0, energy=energy, mass="lumped", solver=tv.PrimalDual(max_iterations=iterations)
                )
            except tv.ConvergenceError:
                return
            raise RuntimeError("the solve ended early")

        return work

    medians(refresh, iterate(100), runs=1)
    refreshed, short, long = medians(refresh, iterate(50), iterate(150), runs=7)
    name = f"New coefficient and diffusion, 256² {cell}s".replace("256² tri", "2·256² tri")
    return Row(name, refreshed, (long - short) / 100, within=30, notes="one iteration")


def rows() -> Iterator[Row]:
    for name, cell, n in ("512² Q1", "quadrilateral", 512), ("2·384² triangles", "triangle", 384):
        times, counts = beside_release(whole_call, cell, n)
        notes = f"the release; {counts[0]} and {counts[1]} iterations"
        yield Row(f"`minimize`, {name}, square and disc, alpha 20", *times, 4, notes=notes)
    yield from map(_refresh, ("quadrilateral", "triangle"))
