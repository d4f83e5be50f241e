"""The data term Σ m_i φ_i(v_i), with a weight, a fidelity and bounds in φ."""

import copy
import math
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.conditions import Conditions
from .._discretisation.fields import Field
from .._discretisation.frame import Frame
from .._discretisation.magnitudes import require_moderate, require_no_fill
from .._discretisation.operator import Operator
from .._kernels.proximal import chunked, nodal_sums
from .._runtime.parallel import collectively, everywhere, reduced
from .fidelities import L1, L2, POISSON, Fidelity
from .statistics import ordinary_range, value_range

type Values = np.ndarray | float
"""A number for each owned unknown, or one for all."""


@dataclass(frozen=True)
class Fit:
    """A nodewise term as users give it. Where the weight is zero, the data may be anything."""

    fidelity: Fidelity
    data: np.ndarray
    weight: Values
    low: Values = -math.inf
    high: Values = math.inf


def compact(values: Values) -> Values:
    """One number in place of an array of equal ones."""
    array = np.asarray(values)
    return float(array.flat[0]) if array.size and array.min() == array.max() else values


def at(values: Values, where: np.ndarray) -> np.ndarray:
    """Some entries, picked by a mask or by their numbers."""
    if isinstance(values, np.ndarray):
        return values[where]
    return np.full(np.count_nonzero(where) if where.dtype == bool else where.size, values)


def rounded_inwards(low: Values, high: Values, dtype: type[np.floating]) -> tuple[np.ndarray, np.ndarray]:
    """The widest bounds in a type that lie within these."""
    with np.errstate(over="ignore"):
        bottom, top = np.asarray(low, dtype), np.asarray(high, dtype)
    return (
        np.where(bottom < np.asarray(low), np.nextafter(bottom, np.inf), bottom),
        np.where(top > np.asarray(high), np.nextafter(top, -np.inf), top),
    )


def require_counts(comm: MPI.Comm, fidelity: Fidelity, data: np.ndarray) -> None:
    """Refuse negative data under the Poisson term. Collective."""
    if fidelity is POISSON and (least := value_range(comm, data)[0]) < 0:
        raise ValueError(
            f"fidelity='poisson' needs counts, which cannot be negative, but the data reach {least:.6g}; "
            "add back any background that was subtracted, or use fidelity='l2'"
        )


class Nodewise:
    """A `Fit` as solvers see it: measured from the frame's level, with held values as bounds.

    Attributes:
        data: Those given, with the best constant in the holes.
        tamed: The same with the outliers pulled in. It is `data` itself if there are none.
        constant: The best constant for `tamed`, at each unknown.
        is_bounded: Whether there are bounds other than the Dirichlet values.
        weights: The least, the mean and the largest weight.
        least_misfit: The least value of `sums`' misfit between the bounds.
        floor: The least value of the term itself.
    """

    def __init__(
        self, operator: Operator, fit: Fit, conditions: Conditions | None = None, is_ordered: bool = False
    ) -> None:
        """`is_ordered` says that clipping a function to an interval never raises its energy. Collective."""
        self.operator, self.fidelity, self.weight = operator, fit.fidelity, compact(fit.weight)
        self.mass, comm = compact(operator.lumped), operator.comm
        self._measure = np.broadcast_to(self.mass * self.weight, fit.data.shape)
        least, largest = value_range(comm, self.weight)
        total = float(reduced(comm, self._measure.sum()))
        self.weights = least, total / (operator.volume * operator.layout.components), largest
        data = np.where(self._measure > 0, fit.data, 0.0) if least == 0 else fit.data.copy()
        extremes = value_range(comm, data)
        require_moderate(*np.array(extremes)[:, None])
        require_counts(comm, self.fidelity, data)
        tamed, constant = self._tame(data)
        if self.fidelity is not L1 and tamed is not data:
            require_no_fill(operator, data, max(extremes, key=abs), 1 / self.weights[1])

        self._low, self._high = np.maximum(fit.low, 0.0) if self.fidelity is POISSON else fit.low, fit.high
        scratch = operator.new_field()
        scratch.owned[:] = np.clip(tamed, self._low, self._high)
        self.frame = frame = Frame(operator, scratch, conditions)
        is_open = np.all(np.isinf(self._low)) and np.all(np.isinf(self._high))
        self.is_bounded = is_ordered or not everywhere(comm, is_open)
        self._has_limits = not everywhere(comm, is_open and not frame.fixed.size)
        self._hold(data)
        self._offset = float(reduced(comm, np.sum(self._measure * self.fidelity.at_data(data))))
        if self.fidelity is POISSON:
            frame.level = np.zeros_like(frame.level)  # the logarithm needs the digits of small values
        low, high = self._low, self._high
        if is_ordered and tamed is data:  # then a minimiser lies within the range of the data
            nearest = np.clip(data, low, high)
            bottom, top = value_range(comm, nearest)
            low, high = np.maximum(low, bottom), np.minimum(high, top)
        self.tamed, self.constant = self.lowered(tamed), self.lowered(constant)
        self.low, self.high = compact(self.lowered(low)), compact(self.lowered(high))
        self._given, self._masses = data, chunked(self.mass)
        self._use(self.tamed if tamed is data else self.lowered(data))

    def _use(self, data: np.ndarray) -> None:
        self.data, self.has_outliers = data, data is not self.tamed
        self.tables = tuple(map(chunked, (data, self.weight, self.low, self.high)))
        self.least_misfit = 0.0
        if self._has_limits:
            self.least_misfit = self.misfit(np.clip(data, self.low, self.high))

    @property
    def floor(self) -> float:
        return self._offset + self.least_misfit

    @property
    def convexity(self) -> float:
        """The modulus of strong convexity in the norm of the lumped mass."""
        return self.weights[0] if self.fidelity is L2 else 0.0

    def _tame(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fill the holes of `data`, and return `tamed` and `constant`."""
        operator, tamed, constant = self.operator, data, np.empty_like(data)
        for component in range(operator.layout.components):
            values, measure = (operator.by_component(array)[:, component] for array in (data, self._measure))
            known = measure > 0 if self.weights[0] == 0 else ...
            ordinary = ordinary_range(operator.comm, values[known])
            if math.isfinite(ordinary[0]):
                tamed = data.copy() if tamed is data else tamed
                values = operator.by_component(tamed)[:, component]
                np.clip(values, *ordinary, out=values)
            best = self.fidelity.best_constant(operator.comm, values[known], measure[known])
            operator.by_component(constant)[:, component] = best if math.isfinite(best) else 0.0
        if self.weights[0] == 0:
            for array in (data, tamed):
                np.copyto(array, constant, where=self._measure == 0)
        return tamed, constant

    def _hold(self, data: np.ndarray) -> None:
        """Make the Dirichlet values bounds, once they are known to fit the others."""
        fixed, values = self.frame.fixed, self.frame.boundary_values
        with collectively(self.operator.comm):
            if np.any(self._low > self._high):
                floor = "zero, the least count" if self.fidelity is POISSON else "the lower one"
                raise ValueError(f"bounds leave no value: the upper one is below the lower one, or {floor}")
            if ((values < at(self._low, fixed)) | (values > at(self._high, fixed))).any():
                also = ", or are negative" if self.fidelity is POISSON else ""
                raise ValueError(f"the Dirichlet values lie outside the bounds{also}; make them agree")
            if fixed.size:
                self._low, self._high = (np.full(data.shape, side) for side in (self._low, self._high))
                self._low[fixed] = self._high[fixed] = values
            if self.fidelity is POISSON and np.any((self._high == 0) & (data > 0) & (self._measure > 0)):
                raise ValueError(
                    "fidelity='poisson' is infinite where a bound or a Dirichlet value holds u at zero under "
                    "a positive count; give those nodes a weight of zero"
                )

    def lowered(self, values: Values) -> Any:
        """Values less the frame's level."""
        level = self.frame.level
        if np.ndim(values) == 0 and (level.size == 1 or math.isinf(values)):
            return float(values - level.flat[0])
        values = np.broadcast_to(values, self._measure.shape)
        return (self.operator.by_component(values) - level).reshape(-1)

    def feasible(self, values: np.ndarray, v: Field) -> None:
        """v = the nearest state that meets the bounds and the conditions."""
        self.frame.constrain(v)
        np.clip(values, self.low, self.high, out=v.owned)

    def sums(
        self,
        v: np.ndarray,
        flux: np.ndarray,
        factor: float = 1.0,
        reach: float = math.inf,
    ) -> tuple[float, float]:
        """This rank's share of `nodal_sums`."""
        return nodal_sums(self.fidelity.kind, v, flux, self._masses, self.tables, factor, reach)

    def strain(self, flux: np.ndarray) -> float:
        """The largest |q|/weight towards a side with no bound, among the nodes with a weight. Collective."""
        counts = np.where(flux < 0, self.high == math.inf, self.low == -math.inf) & (self._measure > 0)
        strains = np.divide(np.abs(flux), self._measure, out=np.zeros(flux.size), where=counts)
        return float(reduced(self.operator.comm, strains.max(initial=0.0), MPI.MAX))

    def misfit(self, v: np.ndarray) -> float:
        """The term at v, less its least value. Collective."""
        return max(float(reduced(self.operator.comm, self.sums(v, v, 0.0)[0])) - self.least_misfit, 0.0)

    def aim_at(self, data: np.ndarray, weight: float) -> None:
        """Give the kernels other data, measured from the level, and one weight. For proximal steps."""
        self.tables = (chunked(data), chunked(weight), *self.tables[2:])

    def without_outliers(self) -> "Nodewise":
        """The same term for the `tamed` data. Collective."""
        term = copy.copy(self)
        term._use(self.tamed)
        return term

    def stored(self, v: Field, dtype: type) -> np.ndarray:
        """The result in a type, with the level added and the bounds met exactly. v is set to match."""
        result = np.empty(v.owned.size)
        self.frame.restore(v.owned, result)
        np.copyto(result, self._given, where=v.owned == self.data)  # the level must not round them
        low, high = rounded_inwards(self._low, self._high, dtype)
        with collectively(self.operator.comm):
            if np.any(low > high):
                raise ValueError("bounds leave no 32-bit float between them; widen them, or pass 64-bit data")
        result = np.clip(result.astype(dtype, copy=False), low, high)
        v.owned[:] = self.lowered(result)
        return result
