"""The plain L² problem on a pixel grid."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast

from mpi4py import MPI

import numpy as np

from .._discretisation.frame import Frame
from .._kernels.team import Team
from .._terms.certificate import Certificate
from .._terms.tolerance import Tolerance, Verdict
from .grid import Grid
from .precision import solve_iteratively
from .rows import as_float
from .signals import is_signal, solve_signals
from .slabs import Slabs
from .survey import Survey


@dataclass(frozen=True)
class Solved:
    """`penalty` is weight · TV(u), and `gap` bounds the excess of ½ Σ(u − image)² + penalty."""

    verdict: Verdict
    iterations: int
    penalty: float
    gap: float


def denoise_plain(
    source: np.ndarray,
    target: np.ndarray,
    weight: float,
    steps: tuple[float, ...],
    rtol: float,
    comm: MPI.Comm,
    norm: int = 2,
    threads: int = 1,
    slab: bool = False,
) -> Solved:
    """Fill `target`. Both arrays come from `by_rows`. An infinite step leaves its axis out of the energy."""
    dt, spacing = weight / min(steps), [step / min(steps) for step in steps]  # in units of the finest spacing
    if len(steps) == 1 and not (slab and comm.size > 1):  # along the lanes; every rank solves it all
        source, target = (array.transpose(2, 1, 0)[None] for array in (source, target))
        spacing, comm = [math.inf, math.inf, 1.0], MPI.COMM_SELF
    elif len(steps) < 3:
        source, target = source[:, None], target[:, None]
        spacing = [spacing[0], math.inf, *spacing[1:], math.inf][:3]
    slabs = Slabs(comm, source.shape, slab)
    counts = tuple(stop - start for start, stop in pairwise(slabs.cuts))
    with _private(comm) as private, Team(threads) as team:
        _, rows, channels, length = source.shape
        grid = Grid(private, team, counts, rows, channels, length, tuple(spacing), norm)
        solved = _solve(grid, slabs.own(source), slabs.own(target), dt, rtol)
    slabs.complete(target)
    return solved


@contextmanager
def _private(comm: MPI.Comm) -> Iterator[MPI.Comm]:
    """A communicator on which no receive of the caller's can catch a ghost plane."""
    if comm.size == 1:
        yield comm
        return
    private = comm.Dup()
    try:
        yield private
    finally:
        private.Free()


def _solve(grid: Grid, source: np.ndarray, target: np.ndarray, dt: float, rtol: float) -> Solved:
    survey = Survey(grid, source, dt)
    if survey.scale == 0:
        target[...] = as_float(source)
        return Solved(Verdict(0.0, 0.0, None), 0, 0.0, 0.0)
    stored = 0.0
    if target.dtype == np.float32:
        short = np.finfo(np.float32)
        stored = float(short.eps) * (survey.scale + survey.offset)
        stored += float(short.smallest_subnormal) * math.sqrt(grid.size)
    tolerance = Tolerance(cast(Frame, survey), rtol, output_rounding=stored)
    # From here on the minimiser is constant: a dual along a path through all pixels proves it.
    flattening = math.sqrt(3 * survey.volume) * survey.scale / min(grid.reaches)
    unit, effective = survey.unit, min(dt, flattening)

    def unscaled(found: Certificate) -> Certificate:
        names = "dt", "energy", "defect", "residual", "change"
        return replace(found, **{name: getattr(found, name) * unit for name in names})

    def excess(found: Certificate) -> float:
        return tolerance.excess(unscaled(found))

    v, outcome = solve_signals(grid, survey, effective / unit) if is_signal(grid) else (None, None)
    if v is None or outcome is None or excess(outcome.certificate) > 1:
        v, outcome = solve_iteratively(grid, survey, effective / unit, excess, rtol)
    if outcome.certificate.is_level:
        v.fill(0.0)
    survey.restore(v, target)
    found = unscaled(outcome.certificate)
    gap = effective * found.gap + (dt - effective) * found.energy
    return Solved(tolerance.verdict(found, outcome.failure), outcome.iterations, dt * found.energy, gap)
