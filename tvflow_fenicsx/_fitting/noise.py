"""Estimates of the deviation of white noise.

Each takes the `variances` of the values relative to one another, which are NaN where a value is unknown.
"""

import math

import numpy as np
from scipy import fft, special

from .._discretisation.operator import Operator
from .._runtime.parallel import reduced
from .._terms.repair import Repair
from .._terms.statistics import sampled, value_range

_SIDES = {1: (16, 8, 4), 2: (8, 4, 2), 3: (4, 2)}  # of a block, by the number of axes; the first that fits
_ENOUGH = 16  # blocks
_CALM = 0.15  # the share of the blocks that is measured
_MEDIAN_SIZE = 0.6745  # of a normal variable


def noise_of_array(values: np.ndarray, variances: np.ndarray, dimension: int) -> float:
    """For arrays with the axes (*independent, *smoothed, channel).

    White noise has independent cosine coefficients. So the low frequencies can pick the blocks with the least
    texture, and the high frequencies of these still have the variance of the noise.
    """
    values, variances = (np.moveaxis(array, -1, 0) for array in (values, variances))
    shape = [length for length in values.shape[-dimension:] if length > 1] or [1]
    values, variances = values.reshape(-1, *shape), variances.reshape(-1, *shape)
    for side in _SIDES[len(shape)]:
        pieces, spreads = _cut(values, side), _cut(variances, side)
        inner = tuple(range(1, pieces.ndim))
        low, high, spread = pieces.min(axis=inner), pieces.max(axis=inner), spreads.mean(axis=inner)
        whole = spread >= 0
        if whole.sum() < _ENOUGH:
            continue
        # Constant blocks are padding, and those that reach an extreme may have had their noise clipped.
        usable = whole & (spread > 0) & (low < high)
        if usable.sum() < 0.05 * whole.sum():
            return 0.0
        unclipped = usable & (low > low[whole].min()) & (high < high[whole].max())
        chosen = unclipped if unclipped.sum() >= max(_ENOUGH, 0.1 * usable.sum()) else usable
        return _in_calm_blocks(pieces[chosen], spread[chosen])
    is_known = variances > 0
    steps = np.diff(values[is_known]) / np.sqrt(variances[is_known][1:] + variances[is_known][:-1])
    return float(np.median(np.abs(steps))) / _MEDIAN_SIZE if steps.size >= _ENOUGH else 0.0


def _cut(array: np.ndarray, side: int) -> np.ndarray:
    """[slice, *axes] as [block, *axes]."""
    sides = [min(side, length) for length in array.shape[1:]]
    pairs = [(length // n, n) for length, n in zip(array.shape[1:], sides, strict=True)]
    array = array[:, *(slice(count * n) for count, n in pairs)].reshape(len(array), *np.ravel(pairs))
    return array.transpose(0, *range(1, array.ndim, 2), *range(2, array.ndim, 2)).reshape(-1, *sides)


def _in_calm_blocks(pieces: np.ndarray, variances: np.ndarray) -> float:
    squares = fft.dctn(pieces, axes=range(1, pieces.ndim), norm="ortho").reshape(len(pieces), -1) ** 2
    squares /= variances[:, None]
    frequency = np.mean(
        [index / max(index.max(), 1) for index in np.indices(pieces.shape[1:])], axis=0
    ).ravel()
    is_high = frequency > 0.55
    calm = np.argsort(squares[:, ~is_high & (frequency > 0)].sum(axis=1), kind="stable")
    powers = squares[calm[: max(int(_CALM * len(calm)), 4 * _ENOUGH)]][:, is_high].mean(axis=1)
    freedom = np.count_nonzero(is_high)
    return math.sqrt(np.median(powers) * freedom / special.chdtri(freedom, 0.5))


def noise_on_mesh(
    operator: Operator, values: np.ndarray, variances: np.ndarray, normal: np.ndarray
) -> float | None:
    """The median size of the data's Laplacian, over that of the white noise `normal`. Collective.

    It is None if too few nodes have all their neighbours known.
    """
    laplacian, is_known = Repair(operator).laplacian, variances >= 0
    of_data, of_noise = (
        np.abs(laplacian(array)) / operator.lumped
        for array in (values, np.sqrt(np.where(is_known, variances, 0.0)) * normal)
    )

    def widened(nodes: np.ndarray) -> np.ndarray:
        return nodes | (laplacian(nodes * normal) != 0)

    usable = ~widened(~is_known) & (of_noise > 0)
    # Constant regions and components are padding, and their rims are edges.
    is_flat = ~widened(of_data > 1e-13 * np.ptp(value_range(operator.comm, values)))
    is_noisy = usable & ~widened(widened(widened(is_flat)))
    noisy, whole = reduced(operator.comm, [np.count_nonzero(is_noisy), np.count_nonzero(usable)])
    if noisy >= max(0.05 * whole, _ENOUGH):
        usable = is_noisy
    of_data, of_noise = sampled(operator.comm, of_data[usable], of_noise[usable])
    if of_data.size < _ENOUGH:
        return None if operator.comm.allreduce(np.count_nonzero(~is_known)) else 0.0
    return float(np.median(of_data) / np.median(of_noise))
