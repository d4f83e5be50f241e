"""Which cells to refine, and how many there may be."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._runtime.memory import free_memory, ranks_per_machine
from .._runtime.parallel import reduced
from .lineage import Descendant, cell_count, corner_values, corners

_SMALLEST = 1e-9  # of a cell's coordinates: below that, halving it leaves too few digits of its shape
_BYTES = {1: 3_000, 2: 7_000, 3: 12_000}  # at the peak of a pass, for each cell and component


def marked_cells(fine: Descendant, indicators: fem.Function, share: float) -> np.ndarray:
    """The cells with the largest indicators, which hold this share of the sum over all ranks. Collective."""
    comm, x = fine.domain.comm, corners(fine.domain)
    can_halve = np.ptp(x, axis=1).max(axis=1) > _SMALLEST * np.abs(x).max(axis=(1, 2))
    values = corner_values(indicators)[:, 0, 0] * (
        can_halve & (np.ptp(fine.weights, axis=1).max(axis=1) > _SMALLEST)
    )
    wanted, high = share * reduced(comm, values.sum()), float(reduced(comm, values.max(initial=0), MPI.MAX))
    low = 1e-30 * high
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (
            (middle, high) if reduced(comm, values[values >= middle].sum()) >= wanted else (low, middle)
        )
    return np.flatnonzero(values > 0.999 * low)  # cells that are alike but for round-off go together


def cells_that_fit(fine: Descendant, components: int) -> int:
    """About the most cells of a further pass that the free memory holds. Collective."""
    comm = fine.domain.comm
    each = float(reduced(comm, free_memory(), MPI.MIN)) / max(ranks_per_machine(comm))
    return int(each * comm.size / (_BYTES[fine.domain.topology.dim] * components))


def refined_within(fine: Descendant, indicators: fem.Function, share: float, limit: int) -> Descendant | None:
    """Refine for that share, or for less if there would be over `limit` cells. None if nothing fits."""
    comm, count = fine.domain.comm, cell_count(fine.domain)
    for _ in range(4):
        marked = marked_cells(fine, indicators, share)
        added = (2**fine.domain.topology.dim - 1) * comm.allreduce(len(marked))
        if added and count + added <= limit:
            finer = fine.refined(marked)
            if cell_count(finer.domain) <= limit:
                return finer
        share /= 2
    return None
