"""Arrays as the pixel grid wants them."""

import numpy as np


def as_float(values: np.ndarray) -> np.ndarray:
    """Integers span [0, 1] or [−1, 1]."""
    if values.dtype.kind in "bf":
        return values.astype(np.float64, copy=False)
    return np.maximum(values / float(np.iinfo(values.dtype).max), -1.0)


def by_rows(
    array: np.ndarray, channel_axis: int | None, steps: tuple[float, ...], slab: bool = False
) -> tuple[np.ndarray, tuple[float, ...]]:
    """A view with the axes (*rows, channel, pixel) that the grid's solvers want, and the spacing to match.

    Ranks and threads cut the first axis and lanes run along the last, so both should be long. A `slab` has
    been cut already, and keeps its first axis.
    """
    array = array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)
    lengths = array.shape[:-1]
    free = [axis for axis in range(slab, len(lengths)) if lengths[axis] > 1]
    free.sort(key=lambda axis: min(lengths[axis], 64))
    kept = [0] * slab + sorted(free[:-1], key=lambda axis: -min(lengths[axis], 64)) + free[-1:]
    dropped = [axis for axis in range(len(lengths)) if axis not in kept]
    array = array.transpose(*dropped, *kept, -1)[(0,) * len(dropped)]
    return array.swapaxes(-1, -2) if len(kept) > 1 else array[..., None], tuple(steps[axis] for axis in kept)
