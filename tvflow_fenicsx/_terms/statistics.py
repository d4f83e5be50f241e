"""Robust statistics of values that are spread over the ranks. All are collective."""

import math

from mpi4py import MPI

import numpy as np

from .._runtime.parallel import reduced

_SAMPLE = 16384
_EMPTY_OCTAVES = 7  # between the ordinary values and the outliers
_OCTAVES = 2200  # those of doubles, from the least


def value_range(comm: MPI.Comm, values: np.ndarray | float) -> tuple[float, float]:
    """The least and the largest value."""
    local = [-np.min(values, initial=np.inf), np.max(values, initial=-np.inf)]
    negated_low, high = reduced(comm, local, MPI.MAX).tolist()
    return -negated_low, high


def sampled(comm: MPI.Comm, *arrays: np.ndarray) -> list[np.ndarray]:
    """The same evenly spaced entries of some arrays, on all ranks. Small arrays are taken whole."""
    stride = math.ceil(reduced(comm, arrays[0].size) / _SAMPLE) | 1
    parts = [array.reshape(-1)[::stride] for array in arrays]
    return parts if comm.size == 1 else [np.concatenate(comm.allgather(part)) for part in parts]


def weighted_median(comm: MPI.Comm, values: np.ndarray, weights: np.ndarray) -> float:
    """That of a sample of the values with a weight."""
    counts = weights > 0
    values, weights = sampled(
        comm, *(array if counts.all() else array[counts] for array in (values, weights))
    )
    if not values.size:
        return 0.0
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def ordinary_range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """An interval with all values but those over a hundred times further out. Infinite if there are none."""
    everything = -math.inf, math.inf
    low, high = value_range(comm, values)
    (sample,) = sampled(comm, values)
    inner = sample[(low < sample) & (sample < high)]  # a fill value may be the most frequent one
    if not inner.size:
        return everything
    centre = float(np.median(inner))
    deviations = np.abs(inner - centre)
    furthest = max(high - centre, centre - low)
    usual = np.median(deviations[deviations > 0]) if deviations.any() else min(high - centre, centre - low)
    is_round_off = usual < 1e-13 * furthest < 100  # no real data reach 1e15, but fill values do
    if furthest < 2**_EMPTY_OCTAVES * usual or is_round_off:
        return everything
    octaves = np.frexp(values[values != centre] - centre)[1] + _OCTAVES // 2
    taken = np.flatnonzero(reduced(comm, np.bincount(octaves, minlength=_OCTAVES))) - _OCTAVES // 2
    edges = taken[:-1][(np.diff(taken) > _EMPTY_OCTAVES) & (taken[:-1] >= math.frexp(usual)[1] - 1)]
    if not edges.size:
        return everything
    reach = math.ldexp(4.0, int(edges[0]))
    return centre - reach, centre + reach
