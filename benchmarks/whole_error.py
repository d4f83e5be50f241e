"""The cost of exact jumps, of the bound on the whole error, and of meeting a tolerance on it."""

from collections.abc import Callable, Iterator
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime.progress import Progress

from .problems import shapes
from .timing import QUICK, Row, in_words, medians, seconds

_SETTLED = 500  # cells. On fewer the bound falls faster than it does in the end.


def _refined(work: Callable[[], object]) -> tuple[int, float, float, str]:
    """The cells, the time and the rate of a refinement, and a note on them."""
    with Progress(shown=False) as progress:
        time = seconds(work)
    cells, bounds = np.array([(found["cells"], found["total_bound"]) for found in progress.passes]).T
    late = cells >= _SETTLED
    rate = np.polyfit(np.log(cells[late]), np.log(bounds[late]), 1)[0]
    note = f"bound {bounds[-1]:.3g} after {len(cells)} passes and {in_words(time)}; falls like N^{rate:.2f}"
    return int(cells[-1]), time, rate, note


def _flow(u0: fem.Function, example: tv.examples.Example) -> None:
    tv.Flow(u0, example.t_end, dt=example.dt, bcs=example.bcs).run()


def _jumps() -> Row:
    ring = tv.examples.create("annulus", resolution=32 if QUICK else 64, element="DG")
    continuous = fem.Function(fem.functionspace(ring.u0.function_space.mesh, ("Lagrange", 1)))
    continuous.interpolate(lambda x: ring.exact(x, 0))
    works = [partial(_flow, u0, ring) for u0 in (ring.u0, continuous)]
    for u0 in (ring.u0, continuous):
        tv.minimize(u0, 1e3, bcs=ring.bcs)
    cells = f"{len(continuous.function_space.dofmap.list):,} triangles"
    return Row(f"DG flow, annulus, {cells}", *medians(*works, runs=3), within=6, notes="P1 on the same mesh")


def _bounds() -> Iterator[Row]:
    g = shapes("triangle", 64 if QUICK else 128)
    tv.minimize(g, 1e3, mesh_error=True)
    calls = {
        "`minimize`": lambda asked: tv.minimize(g, 50.0, mesh_error=asked),
        "A flow": lambda asked: tv.Flow(g, 0.02, rtol=0.03, mesh_error=asked).run(),
    }
    for name, call in calls.items():
        without, bounded = medians(partial(call, False), partial(call, True), runs=3)
        work = f"{name} without `mesh_error`, {len(g.function_space.dofmap.list):,} triangles, P1"
        yield Row(work, without, bounded, notes="with it")


def _square() -> Iterator[Row]:
    square = tv.examples.create("square", resolution=4, element="DG")
    solve = partial(tv.minimize, square.u0, 10.0, bcs=square.bcs)
    solve(refine=tv.Refine(rtol=0.2))
    cells, _, rate, note = _refined(partial(solve, refine=tv.Refine(rtol=0, atol=0.02)))
    note += " (target −0.38" + (", missed)" if rate > -0.38 else ")")
    yield Row("Square, `minimize` to a total bound of 0.02", cells, 8000, within=1, notes=note, unit="cells")

    def flow() -> None:
        tv.Flow(square.u0, 0.2, bcs=square.bcs, refine=tv.Refine(rtol=0, atol=0.07)).run()

    cells, time, _, note = _refined(flow)
    yield Row("Square, flow to a total bound of 0.07", cells, 6000, within=1, notes=note, unit="cells")
    demo = tv.examples.create("annulus")
    _flow(demo.u0, demo)
    (baseline,) = medians(partial(_flow, demo.u0, demo))
    yield Row("The same, with all its passes", time, baseline, within=100, notes="the Q1 flow of `make demo`")


def _cube() -> Row:
    tolerance = 0.1 if QUICK else 0.07
    domain = mesh.create_box(MPI.COMM_WORLD, [np.full(3, -1.0), np.ones(3)], [4, 4, 4])
    g = fem.Function(fem.functionspace(domain, ("DG", 0)))
    g.interpolate(lambda x: (abs(x) < 0.5).all(axis=0))
    solve = partial(tv.minimize, g, 20.0, bcs=[tv.Dirichlet(0.0)])
    first = solve(mesh_error=True).total_bound
    cells, _, _, note = _refined(partial(solve, refine=tv.Refine(rtol=0, atol=tolerance)))
    note = f"the first mesh, whose bound is {first:.3g}; {note}"
    return Row(f"Cube, `minimize` to a total bound of {tolerance}", cells, 384, notes=note, unit="cells")


def rows() -> Iterator[Row]:
    yield _jumps()
    yield from _bounds()
    yield from _square()
    yield _cube()
