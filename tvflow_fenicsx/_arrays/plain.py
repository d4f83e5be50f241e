"""The plain L² problem on a pixel grid."""

import math
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.frame import Frame
from .._runtime.parallel import reduced
from .._solvers import PrimalDual
from .._solvers.step import Objective
from .._terms.quadratic import Quadratic
from .._terms.tolerance import Tolerance, Verdict
from .rows import as_float
from .slabs import Slabs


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
    slabs = Slabs(comm, source.shape, slab)
    data = as_float(slabs.own(source))
    dt = weight / min(steps)  # the unit of length is the smallest spacing
    with np.errstate(over="ignore", invalid="ignore"):
        variance = data.var(axis=(*range(data.ndim - 2), -1)).sum() if data.size else 0.0
    spread = math.sqrt(reduced(comm, variance * data.size) / math.prod(slabs.shape))
    # A 32-bit dual halves the memory traffic. A tiny dt would overflow it; a tight rtol needs more digits.
    single = 1e-12 * spread <= dt <= 1e3 * rtol * spread
    operator = slabs.operator([step / min(steps) for step in steps], single, norm)
    v = operator.new_field()
    owned = v.owned.reshape(data.shape)
    owned[...] = data
    del data
    frame = Frame(operator, v, duration=dt)
    stored = 0.0
    if target.dtype == np.float32 and frame.scale > 0:
        stored = float(np.finfo(np.float32).eps) * (frame.scale + frame.rounding / math.ulp(1.0))
    tolerance = Tolerance(frame, rtol, output_rounding=stored)
    step = Objective(frame, Quadratic(v.owned.copy(), dt), tolerance.excess)
    outcome = PrimalDual()._start(frame).solve(step, v, operator.new_dual(), warm=False)
    frame.restore(v.owned, v.owned)
    slabs.store(owned, target)
    found = outcome.certificate
    return Solved(
        tolerance.verdict(found, outcome.failure), outcome.iterations, dt * found.energy, dt * found.gap
    )


def solve_plain(*arguments: Any) -> tuple[Verdict, int]:
    solved = denoise_plain(*arguments)
    return solved.verdict, solved.iterations
