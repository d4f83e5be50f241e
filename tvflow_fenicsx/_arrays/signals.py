"""The direct method, for grids that are smoothed along one axis."""

import math

import numpy as np

from .._kernels.grid import signal
from .._runtime.parallel import reduced
from .._solvers.step import Outcome
from .._terms.certificate import Certificate
from .grid import Grid
from .survey import Survey


def is_signal(grid: Grid) -> bool:
    """Whether the problem falls into scalar signals, none of which spans two ranks."""
    is_cut = grid.axes == (0,) and len(grid.counts) > 1
    return len(grid.axes) == 1 and (grid.channels == 1 or grid.norm == 1) and not is_cut


def solve_signals(grid: Grid, survey: Survey, dt: float) -> tuple[np.ndarray, Outcome]:
    """The minimiser in the survey's unit, with the axes of a field. It counts as one iteration."""
    along = (0, 1, 3)[grid.axes[0]]
    shape = [grid.planes, grid.rows, grid.channels, grid.length]
    length = shape.pop(along)
    data, v = np.empty((*shape, length)), np.empty((*shape, length))
    survey.load(np.moveaxis(data, -1, along))
    signals, answers = data.reshape(-1, length), v.reshape(-1, length)
    signal.minimise(signals, dt, answers, np.empty((3, 2 * length)))
    energy, *squares = reduced(grid.comm, signal.certify(signals, dt, answers)).tolist()
    residual, change, flux = map(math.sqrt, squares)
    residual += 4 * math.ulp(1.0) * flux  # z was chosen to cancel the residual as it is rounded
    return np.moveaxis(v, -1, along), Outcome(Certificate(dt, energy, 0.0, residual, False, change), 1)
