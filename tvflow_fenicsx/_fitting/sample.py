"""The part of a large array that is enough to choose a weight from."""

import math
from typing import Any

import numpy as np

from .picture import Axes, checked_axes

_PIXELS = 288**2
_RUN = {1: 1024, 2: 48, 3: 20}  # adjacent pixels along an axis, by the number of smoothed axes
_SLICES = 8  # the fewest to look at, if there are so many


def sample_indices(shape: tuple[int, ...], channel_axis: Any = None, axes: Any = None) -> list[np.ndarray]:
    """The indices along each axis, for `np.ix_`. The sample of a sample is itself."""
    return indices_for(checked_axes(shape, channel_axis, axes))


def indices_for(axes: Axes) -> list[np.ndarray]:
    """Evenly spaced runs along the smoothed axes, and evenly spaced slices along the others."""
    shape, indices = axes.shape, [np.arange(length) for length in axes.shape]
    slices = math.prod(shape[axis] for axis in axes.independent)
    if slices * math.prod(shape[axis] for axis in axes.smoothed) <= _PIXELS:
        return indices

    def pick(group: tuple[int, ...], room: int, run: int) -> int:
        taken = 1
        for done, axis in enumerate(sorted(group, key=shape.__getitem__)):
            share = int((room // taken) ** (1 / (len(group) - done)) + 1e-9)
            if shape[axis] > share:
                length = min(run, share)
                count = share // length
                starts = ((np.arange(count) + 0.5) * shape[axis] / count - length / 2).astype(int)
                indices[axis] = (starts[:, None] + np.arange(length)).ravel()
            taken *= len(indices[axis])
        return taken

    pixels = pick(axes.smoothed, _PIXELS // min(slices, _SLICES), _RUN[len(axes.smoothed)])
    pick(axes.independent, _PIXELS // pixels, 1)
    return indices
