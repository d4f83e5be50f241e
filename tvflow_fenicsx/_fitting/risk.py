"""The weight that brings the result nearest to the clean data, judged without them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from .._runtime.parallel import reduced
from .._terms.fidelities import POISSON, Fidelity
from .._terms.statistics import sampled, value_range

type Solve = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""Maps data, their weights and the weight of the energy to the minimiser."""

_RATIO = 1.5  # between the weights that are tried
_REACH = 8  # the most such factors from the first weight
_LEAST_GAIN = 2e-3  # of the risk, below which the search does not go on
_NUDGE = 0.2  # of the noise
_HELD_OUT = 1.2  # a normal variable is above it at a ninth of the nodes


@dataclass(frozen=True)
class Trials:
    """Data that can be denoised again and again. All arrays have one shape, and hold this rank's share.

    Attributes:
        data: Finite, also where `known` is zero.
        mass: The measure of each value.
        normal: White noise of deviation one, which is the same whatever the number of ranks.
        signs: Random signs, likewise. Both are mapped as the data were, if those come from another space.
        length: About the distance between neighbours.
    """

    comm: MPI.Comm
    fidelity: Fidelity
    data: np.ndarray
    known: np.ndarray
    mass: np.ndarray | float
    normal: np.ndarray
    signs: np.ndarray
    length: float
    channels: int
    solve: Solve

    def mean(self, values: np.ndarray) -> float:
        """Over the known values."""
        measure = self.mass * (self.known > 0)
        total, size = reduced(self.comm, [np.sum(measure * values), np.sum(measure)])
        return float(total / size)

    def variances(self) -> np.ndarray:
        """Those of the noise, over that of a value of weight one and, for counts, of the mean size."""
        shape = self.data / (self.mean(self.data) or 1.0) if self.fidelity is POISSON else 1.0
        return shape / np.where(self.known > 0, self.known, np.nan)

    def varying_channels(self) -> np.ndarray:
        """A constant one, such as the third of a plane vector, has no noise."""
        data, known = (array.reshape(-1, self.channels).T for array in (self.data, self.known))
        ranges = [value_range(self.comm, row[weights > 0]) for row, weights in zip(data, known, strict=True)]
        return np.array([low < high for low, high in ranges])

    def is_round_off(self, noise: float) -> bool:
        """Whether the noise is below what 32-bit floats would leave of the data's range."""
        low, high = value_range(self.comm, self.data[self.known > 0])
        return low == high or noise <= 1e-7 * (high - low) + 1e-15 * max(abs(low), abs(high))


def by_stein(trials: Trials, noise: float) -> float:
    """The weight with the least estimate of the mean squared error, by Stein's lemma.

    That error is ‖u − g‖² + 2 Σ variance · ∂u/∂g, up to a constant. One random direction measures the sum.
    """
    data, known = trials.data, trials.known
    variances, varies = noise**2 * np.nan_to_num(trials.variances()), trials.varying_channels()
    variances = (variances.reshape(-1, trials.channels) * varies).reshape(data.shape)
    nudge = _NUDGE * np.sqrt(variances)
    nudge = np.minimum(nudge, data / 2) if trials.fidelity is POISSON else nudge
    gain = np.divide(2 * variances * trials.signs, nudge, out=np.zeros_like(nudge), where=nudge != 0)
    nudge = nudge * trials.signs

    def risk(weight: float) -> float:
        u, nudged = (trials.solve(values, known, weight) for values in (data, data + nudge))
        return trials.mean(known * ((u - data) ** 2 + gain * (nudged - u)))

    first = 0.6 * noise * trials.length * math.sqrt(max(varies.sum(), 1) * trials.mean(known))
    return _least(risk, first / trials.mean(data) if trials.fidelity is POISSON else first)


def by_prediction(trials: Trials) -> tuple[float, float]:
    """The weight that best predicts values which were left out, and the deviation of its usual error.

    This needs no model of the noise, so it serves outliers.
    """
    is_out = (trials.normal > _HELD_OUT * math.sqrt(trials.mean(trials.normal**2))) & (trials.known > 0)
    if trials.comm.allreduce(np.count_nonzero(is_out)) < 4 * trials.channels:
        return 0.0, 0.0
    tried: dict[float, float] = {}

    def risk(weight: float) -> float:
        errors = np.abs(trials.solve(trials.data, trials.known * ~is_out, weight) - trials.data)
        (sample,) = sampled(trials.comm, errors[is_out])
        tried[weight] = float(np.median(sample)) / 0.6745
        return trials.mean(trials.known * is_out * np.minimum(errors, limit))

    # An error that no weight changes would hide those that it does.
    (values,) = sampled(trials.comm, trials.data[trials.known > 0])
    limit = 3 * np.ptp(np.quantile(values, [0.3, 0.7])) or np.ptp(values)
    weight = _least(risk, 0.5 * trials.length * math.sqrt(trials.channels) * trials.mean(trials.known))
    return weight, tried[min(tried, key=lambda near: abs(math.log(near / weight)))]


def _least(risk: Callable[[float], float], first: float) -> float:
    """Walk downhill in equal factors, and end at the vertex of the parabola through the best three."""
    risks = {step: risk(first * _RATIO**step) for step in (0, 1)}
    while True:
        best = min(risks, key=risks.__getitem__)
        if best - 1 in risks and best + 1 in risks:
            before, at, after = (risks[best + shift] for shift in (-1, 0, 1))
            curvature = before - 2 * at + after
            return first * _RATIO ** (best + ((before - after) / (2 * curvature) if curvature > 0 else 0))
        onward = 1 if best - 1 in risks else -1
        is_flat = len(risks) > 2 and risks[best - onward] - risks[best] <= _LEAST_GAIN * abs(risks[best])
        if is_flat or abs(best) == _REACH:
            return first * _RATIO**best
        risks[best + onward] = risk(first * _RATIO ** (best + onward))
