"""The plain L² problem on a pixel grid."""

import math

from mpi4py import MPI

import numpy as np

from .._discretisation.frame import Frame
from .._discretisation.grid_operator import GridOperator, share_rows
from .._runtime.parallel import reduced
from .._solvers import PrimalDual
from .._solvers.step import Objective
from .._terms.quadratic import Quadratic
from .._terms.tolerance import Tolerance, Verdict
from .rows import as_float


def solve_plain(
    source: np.ndarray,
    target: np.ndarray,
    weight: float,
    steps: tuple[float, ...],
    rtol: float,
    comm: MPI.Comm,
) -> tuple[Verdict, int]:
    """Fill `target`. Returns what was proved, and the number of iterations."""
    *row_shape, channels, length = source.shape
    rows = share_rows(comm, tuple(row_shape))
    data = as_float(source[rows.box])
    dt = weight / min(steps)  # the unit of length is the smallest spacing
    with np.errstate(over="ignore", invalid="ignore"):
        variance = sum(data[..., channel, :].var() for channel in range(channels)) if data.size else 0.0
    spread = math.sqrt(reduced(comm, variance * data.size) / source.size)
    # A 32-bit dual halves the memory traffic. A tiny dt would overflow it; a tight rtol needs more digits.
    single = 1e-12 * spread <= dt <= 1e3 * rtol * spread
    operator = GridOperator(comm, rows, length, channels, [step / min(steps) for step in steps], single)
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
    target[rows.box] = owned
    for rank, box in enumerate(comm.allgather(rows.box) if comm.size > 1 else ()):
        part = np.ascontiguousarray(target[box])
        comm.Bcast(part, root=rank)
        target[box] = part
    return tolerance.verdict(outcome.certificate, outcome.failure), outcome.iterations
