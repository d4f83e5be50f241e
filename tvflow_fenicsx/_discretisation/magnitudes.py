"""Refuse data that double precision cannot solve for."""

import math

from mpi4py import MPI

import numpy as np

from .._runtime.parallel import reduced
from .mesh_operator import MeshOperator
from .operator import Operator


def require_moderate(low: np.ndarray, high: np.ndarray) -> None:
    """Squares of the values must neither overflow nor vanish, or the bound would be false."""
    size, spread = max(np.abs(low).max(), np.abs(high).max()), (high / 2 - low / 2).max() * 2
    if spread > 0 and (size > 1e120 or spread < 1e-120):
        raise ValueError(
            f"the data reach {size:.3g} and vary by {spread:.3g}; rescale them to within 1e-120 and 1e120"
        )


def require_no_fill(operator: Operator, values: np.ndarray, extreme: float, duration: float) -> None:
    """Refuse values so far above the others that their round-off drowns all that can change in `duration`."""
    size = abs(extreme)
    if not 0 < duration * operator.steepness < 1e-12 * size * math.sqrt(operator.volume):
        return
    sizes = np.abs(values)
    small, between = (
        reduced(operator.comm, np.count_nonzero((low * size < sizes) & (sizes <= high * size)))
        for low, high in ((0.0, 1e-6), (1e-6, 1e-3))
    )
    if small and not between:
        raise ValueError(
            f"the data hold the value {extreme:.8g}, beside which their other values are lost in round-off; "
            "if it marks missing data, leave those out with known= or a zero alpha, and else rescale"
        )


def require_no_underflow(operator: Operator, scale: float, duration: float) -> None:
    """Refuse a coefficient that moves the data in `duration`, though the squares of its energy vanish."""
    if scale == 0 or not isinstance(operator, MeshOperator):
        return
    size, cell = scale / math.sqrt(operator.volume), operator.volume / operator.cell_count
    width = cell ** (1 / operator.dimension)
    felt, vanishing = 1e-16 * size * width / duration, 1e-145 / size * (width / cell)
    if felt >= vanishing:
        return
    entries = np.abs(operator.coefficient.values)
    if math.isinf(duration):
        entries = reduced(operator.comm, entries.max(initial=0.0), MPI.MAX)
    culprit = reduced(operator.comm, np.max(entries, initial=0.0, where=entries < vanishing), MPI.MAX)
    if culprit > felt:
        raise ValueError(
            f"the coefficient {culprit:.3g}, with data that vary by {size:.3g} on cells of size {width:.3g}, "
            "has an energy too small for double precision; rescale, as only coefficient × time counts"
        )
