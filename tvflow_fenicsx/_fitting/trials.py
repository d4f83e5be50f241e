"""`Trials` for an array and for a function."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from .._arrays.rows import as_float
from .._errors import ConvergenceError
from .picture import Axes, Picture
from .pixels import Job, denoise_picture, is_plain
from .risk import Trials
from .sample import indices_for

TRIAL_RTOL = 1e-2


def sample_of(picture: Picture, axes: Axes) -> Picture:
    """With one independent axis, and only the slices that have known values in every channel."""
    indices = indices_for(axes)
    box = np.ix_(*(indices[axis] for axis in (*axes.independent, *axes.smoothed)))
    sample = picture.map(lambda array: array[box])
    shape = sample.values.shape[len(sample.slices) :]
    sample = sample.map(lambda array: array.reshape(-1, *shape))
    if sample.known is None:
        return sample
    is_seen = sample.known.any(axis=tuple(range(1, len(shape)))).all(axis=1)
    return sample.map(lambda array: array[is_seen])


def array_trials(sample: Picture, threads: int) -> Trials:
    """Every rank makes the same trials by itself."""
    known = np.ones(sample.values.shape) if sample.known is None else sample.known.astype(float)
    data = np.where(known > 0, as_float(sample.values), 0.0)

    def solve(values: np.ndarray, weights: np.ndarray, weight: float) -> np.ndarray:
        picture, result = replace(sample, values=values, known=weights), np.empty(values.shape)
        job = Job(weight, TRIAL_RTOL, MPI.COMM_SELF, is_plain(picture), threads, reports=False)
        if (proof := denoise_picture(picture, result, job)).failure:
            raise ConvergenceError(proof.complaint(f"choose_weight was trying the weight {weight:.3g}"))
        return result

    steps = [step for step, n in zip(sample.steps, data.shape[1:-1], strict=True) if n > 1] or [1.0]
    length = min(steps) * math.sqrt(2 / sum((min(steps) / step) ** 2 for step in steps))
    normal = np.random.default_rng(0).standard_normal(data.shape, np.float32).astype(float)
    return Trials(MPI.COMM_SELF, sample.fidelity, data, known, 1.0, normal, length, data.shape[-1], solve)
