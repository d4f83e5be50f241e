"""A pixel grid as operators on whole arrays see it."""

from typing import Any

from mpi4py import MPI

import numpy as np

from .._arrays.rows import by_rows
from .._arrays.slabs import Slabs
from .._terms.cosines import Cosines
from .picture import Axes


class Grid:
    """Carries whole arrays of one shape to the unknowns that a rank owns, and back. Collective.

    Attributes:
        unit: The least spacing, which is the operator's unit of length.
    """

    def __init__(self, comm: MPI.Comm, axes: Axes, norm: int) -> None:
        self.axes = axes
        rows, steps = self._rows(axes.arrange(np.empty(axes.shape, bool)))
        self._slabs, self.unit = Slabs(comm, rows.shape), min(steps)
        self.operator = self._slabs.operator([step / self.unit for step in steps], False, norm)
        along = [0] if len(steps) == 1 else [*range(len(steps) - 1), len(steps)]
        self.cosines = Cosines(
            comm, rows.shape, dict(zip(along, steps, strict=True)), self._slabs.own(np.arange(len(rows)))
        )

    def _rows(self, arranged: np.ndarray) -> tuple[np.ndarray, tuple[float, ...]]:
        return by_rows(arranged, -1, self.axes.steps)

    def owned(self, arranged: Any) -> Any:
        """This rank's values of an array with the channels last. A number stays one."""
        if not isinstance(arranged, np.ndarray):
            return arranged
        return np.array(self._slabs.own(self._rows(arranged)[0]), float, order="C").reshape(-1)

    def whole(self, owned: np.ndarray) -> np.ndarray:
        array = np.empty(self.axes.shape, owned.dtype)
        self._slabs.store(owned, self._rows(self.axes.arrange(array))[0])
        return array
