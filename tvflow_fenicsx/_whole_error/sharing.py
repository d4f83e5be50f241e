"""Sums and maxima over all the cells that meet in a place, on whichever ranks they lie."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._discretisation.fields import Distribution, Field

_SUM = np.add, 0.0, PETSc.InsertMode.ADD_VALUES
_MAX = np.maximum, -np.inf, PETSc.InsertMode.MAX_VALUES


class Sharing:
    """`places` names a node of the distribution for each entry of an array whose last axis is the cell.

    `sum` and `max` give each entry the result for its place. Further leading axes are treated one by one.
    All calls are collective.
    """

    def __init__(self, distribution: Distribution, places: np.ndarray) -> None:
        self.distribution, self.places = distribution, np.ascontiguousarray(places, dtype=np.intp)
        self._field = Field(distribution)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._at_places(self._combined(values, *_SUM))

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._at_places(self._combined(values, *_MAX))

    def owned_sums(self, values: np.ndarray) -> np.ndarray:
        """The sums at the nodes that this rank owns, which take the last axis."""
        return self._combined(values, *_SUM)[..., : self.distribution.owned]

    def _at_places(self, nodal: np.ndarray) -> np.ndarray:
        return nodal.take(self.places, axis=-1)

    def _combined(self, values: np.ndarray, operation: np.ufunc, neutral: float, mode: Any) -> np.ndarray:
        field, leading = self._field, values.shape[: values.ndim - self.places.ndim]
        nodal = np.empty((*leading, field.local.size))
        for index in np.ndindex(leading):
            field.local.fill(neutral)
            operation.at(field.local, self.places.ravel(), values[index].astype(float, copy=False).ravel())
            if self.distribution.comm.size > 1:
                field.vec.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
                field.vec.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)
            nodal[index] = field.local
        return nodal
