"""The plain L² problem on a pixel grid."""

import math

from mpi4py import MPI

import numpy as np

from .._discretisation.frame import Frame
from .._discretisation.grid_operator import GridOperator, share_rows
from .._runtime.parallel import reduced
from .._solvers import PrimalDual
from .._solvers.step import Objective
from .._terms.certificate import ratio
from .._terms.quadratic import Quadratic
from .rows import as_float


def solve_plain(
    source: np.ndarray,
    target: np.ndarray,
    weight: float,
    steps: tuple[float, ...],
    rtol: float,
    comm: MPI.Comm,
) -> tuple[float, float, int, str | None]:
    """Fill `target`. Returns the bound, the tolerance, the iterations, and the solver's failure if any."""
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
    frame = Frame(operator, v)
    rounding = frame.rounding
    if target.dtype == np.float32 and frame.scale > 0:
        rounding += np.finfo(np.float32).eps * (frame.scale + rounding / np.finfo(float).eps)
    tolerance = max(frame.tolerance(rtol, 0.0), 2 * float(rounding))
    step = Objective(
        frame, Quadratic(v.owned.copy(), dt), lambda found: ratio(found.distance, tolerance - rounding)
    )
    outcome = PrimalDual()._start(frame).solve(step, v, operator.new_dual(), warm=False)
    frame.restore(v.owned, v.owned)
    target[rows.box] = owned
    for rank, box in enumerate(comm.allgather(rows.box) if comm.size > 1 else ()):
        part = np.ascontiguousarray(target[box])
        comm.Bcast(part, root=rank)
        target[box] = part
    return outcome.certificate.distance + float(rounding), tolerance, outcome.iterations, outcome.failure
