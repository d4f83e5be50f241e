"""Bring a scalar coefficient into the geometry of a layout."""

import numpy as np

from .caching import Compiled


@Compiled
def scale_table(
    unit: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
    cells: np.ndarray,
    points: np.ndarray,
    share: float,
    out: np.ndarray,
) -> None:
    """out[block] = unit[sources[block]], with the first slots times values[cell, points[slot]].

    The dual step falls with the square of the cell's largest value. Idle lanes repeat the last cell.
    """
    slots, width = out.shape[1:]
    factors, largest = np.empty((values.shape[1], width)), np.empty(width)
    for block in range(out.shape[0]):
        source, target = unit[sources[block]], out[block]
        for lane in range(width):
            row = values[cells[min(block * width + lane, cells.size - 1)]]
            most = 0.0
            for point in range(row.size):
                factors[point, lane] = row[point]
                most = max(most, row[point])
            largest[lane] = most * most
        for slot in range(points.size):
            for lane in range(width):
                target[slot, lane] = source[slot, lane] * factors[points[slot], lane]
        for slot in range(points.size, slots - 1):
            for lane in range(width):
                target[slot, lane] = source[slot, lane]
        for lane in range(width):
            step = source[slots - 1, lane]
            target[slots - 1, lane] = share * step / largest[lane] if largest[lane] > 1e-200 * step else 0.0
