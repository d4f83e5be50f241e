"""What the release's table timed, here and in the release, on one thread. None may be a tenth slower."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import tvflow_fenicsx as tv

from . import problems
from .release import ROOT, Process, released_tree
from .size import flows
from .startup import SOLVE
from .timing import QUICK, Row, medians

LIMIT = 1.1

type Work = Callable[[], object]


def iterations(cell: str, n: int, wobble: float) -> Work:
    g, solver = problems.shapes(cell, n, wobble=wobble), tv.PrimalDual(max_iterations=200)

    def work() -> None:
        with suppress(tv.ConvergenceError):
            tv.minimize(g, 10.0 * n, solver=solver, rtol=1e-8)
            raise RuntimeError("the solve ended early")

    return work


def annulus(resolution: int, rtol: float) -> Work:
    example = tv.examples.create("annulus", resolution=resolution)
    return lambda: tv.Flow(example.u0, example.t_end, dt=example.dt, bcs=example.bcs, rtol=rtol).run()


def denoise(scene: Callable[[int], Any], side: int, rtol: float) -> Work:
    return partial(tv.denoise, scene(side), 0.1, rtol=rtol)


def minimize(datum: Callable[[], Any], alpha: float, interior_point: bool = False) -> Work:
    g, solver = datum(), tv.InteriorPoint() if interior_point else None

    def work() -> None:
        problems.forget_set_up(g)
        tv.minimize(g, alpha, solver=solver, rtol=1e-3)

    return work


def chosen_steps(rtol: float) -> Work:
    u0 = problems.shapes("quadrilateral", 32)
    return lambda: tv.Flow(u0, 0.16, rtol=rtol).run()


def without_result(prepare: Callable[..., Work], *arguments: Any) -> Work:
    """A result would have to travel to the process that holds the clock."""
    work = prepare(*arguments)

    def run() -> None:
        work()

    return run


def _cases() -> Iterator[tuple[Any, ...]]:
    """Whether a quick run has it, a name, and how to prepare the work."""
    for name, *mesh in [*problems.ITERATION_MESHES, ("1024² Q1", "quadrilateral", 1024, 0.0)]:
        yield name == "512² Q1", f"200 iterations, {name}", iterations, *mesh
    for resolution, rtol in (64, 0.15), (64, 0.01), (128, 0.05), (128, 0.07), (128, 0.01):
        yield (
            resolution == 64,
            f"Annulus flow, h = 1/{resolution // 2}, rtol {rtol}",
            annulus,
            resolution,
            rtol,
        )
    for rtol in 0.013, 0.002:
        yield True, f"`denoise`, 512² photograph, rtol {rtol}", denoise, problems.photograph, 512, rtol
    for rtol in 0.014, 0.0022:
        yield False, f"`denoise`, 128³ volume, rtol {rtol}", denoise, problems.ball_and_cube, 128, rtol
    yield True, "`minimize`, 128² Q1, noisy photograph", minimize, problems.photograph_on_mesh, 1280.0
    squares, graded = (
        partial(problems.shapes, "quadrilateral", 128),
        partial(problems.shapes, "triangle", 96, 3),
    )
    yield False, "`minimize`, 128² Q1, square and disc", minimize, squares, 20.0
    yield False, "`minimize`, 2·96² triangles, coordinates cubed", minimize, graded, 20.0
    yield False, "`InteriorPoint`, the same", minimize, graded, 20.0, True
    for rtol in 0.03, 0.01:
        yield rtol > 0.01, f"Chosen steps, 32² Q1, rtol {rtol}", chosen_steps, rtol


def _row(name: str, ours: float, theirs: float, unit: str | None = None) -> Row:
    return Row(name, ours, theirs, within=LIMIT, notes="the release, one thread", unit=unit)


def _in_turns(name: str, *works: Work) -> Row:
    first = min(medians(*works, runs=1))  # this run also loads the kernels
    return _row(name, *medians(*works, runs=3 if first > 3 else 9))


def rows() -> Iterator[Row]:
    for is_quick, name, *work in _cases():
        if is_quick or not QUICK:
            with (
                Process(without_result, *work, released=False) as ours,
                Process(without_result, *work, released=True) as theirs,
            ):
                yield _in_turns(name, ours, theirs)
    trees = ROOT, released_tree()
    commands = {
        "Start-up and a 2·16² solve": ["-c", SOLVE],
        "`tvflow --help`": ["-m", "tvflow_fenicsx", "--help"],
    }
    for name, command in commands.items():
        yield _in_turns(
            name, *(partial(subprocess.check_output, [sys.executable, *command], cwd=t) for t in trees)
        )
    for ranks in () if QUICK else (2, 1):
        ours, theirs = flows(*((ranks, 1024, tree) for tree in trees))
        yield _row(f"1024² flow on {ranks} rank{'s' * (ranks > 1)}", ours["seconds"], theirs["seconds"])
        if ranks == 1:
            yield _row(
                "1024² flow, peak memory per cell", ours["bytes per cell"], theirs["bytes per cell"], "bytes"
            )
