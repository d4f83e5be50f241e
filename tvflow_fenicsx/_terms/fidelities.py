"""The ways to measure the distance from the data."""

from abc import ABC, abstractmethod
from typing import Any

from mpi4py import MPI

import numpy as np

from .._kernels import proximal
from .._runtime.parallel import reduced
from .statistics import weighted_median


class Fidelity(ABC):
    """ρ(u, g), for one component at one node. `kind` selects it in the kernels, where it is zero at u = g."""

    name: str
    kind: int

    def best_constant(self, comm: MPI.Comm, data: np.ndarray, weights: np.ndarray) -> float:
        """The u with the least Σ weights · ρ(u, data). Collective."""
        some = float(reduced(comm, data.max(initial=-np.inf), MPI.MAX))  # so that constant data are exact
        moment, total = reduced(comm, [np.sum(weights * (data - some)), weights.sum()])
        return some + moment / total if total > 0 else some

    def at_data(self, data: np.ndarray) -> np.ndarray | float:
        """ρ(g, g), which the kernels leave out."""
        return 0.0

    @abstractmethod
    def slope(self, u: np.ndarray, data: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """A derivative of ρ at or near u. Where there is a choice, the one nearest to `wanted`."""


class Squares(Fidelity):
    """½(u − g)², for Gaussian noise."""

    name, kind = "l2", proximal.SQUARE

    def slope(self, u: np.ndarray, data: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return u - data


class Absolute(Fidelity):
    """|u − g|, for outliers."""

    name, kind = "l1", proximal.ABSOLUTE

    def best_constant(self, comm: MPI.Comm, data: np.ndarray, weights: np.ndarray) -> float:
        return weighted_median(comm, data, weights)

    def slope(self, u: np.ndarray, data: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.where(u == data, np.clip(wanted, -1, 1), np.sign(u - data))


class Poisson(Fidelity):
    """u − g log u for u ≥ 0, for counts."""

    name, kind = "poisson", proximal.DEVIANCE

    def at_data(self, data: np.ndarray) -> np.ndarray | float:
        return data - data * np.log(np.where(data > 0, data, 1.0))

    def slope(self, u: np.ndarray, data: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return 1 - data / np.where(u > 0, u, 1.0)


L2, L1, POISSON = Squares(), Absolute(), Poisson()


def checked_fidelity(name: Any) -> Fidelity:
    for fidelity in (L2, L1, POISSON):
        if isinstance(name, str) and name == fidelity.name:
            return fidelity
    raise ValueError(f"fidelity must be 'l2', 'l1' or 'poisson', not {name!r}")
