"""The heights by which events are recognised."""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._runtime.parallel import reduced
from ._definition import Level


class Levels:
    """Reads a fixed set of levels off the functions of one space."""

    def __init__(self, space: fem.FunctionSpace, levels: Iterable[Level]) -> None:
        self._comm = space.mesh.comm
        self._owned = space.dofmap.index_map.size_local
        nodes = space.tabulate_dof_coordinates()
        if space.ufl_element().discontinuous:  # a node may belong across a jump, so the nearest cell counts
            nodes[space.dofmap.list] = nodes[space.dofmap.list].mean(axis=1, keepdims=True)
        nodes = nodes[: self._owned]
        self._probes = {level: self._nearest(nodes, level) for level in levels if isinstance(level, tuple)}

    def _nearest(self, nodes: np.ndarray, point: tuple[float, float, float]) -> np.ndarray:
        """This rank's share of the nearest nodes. Ties are all kept, so the partition does not matter."""
        distances = np.linalg.norm(nodes - point, axis=1)
        least = reduced(self._comm, distances.min(initial=np.inf), MPI.MIN)
        return np.flatnonzero(distances <= least + 1e-12)

    def read(self, values: np.ndarray) -> dict[Level, float]:
        """Each level of the function with these nodal values. Collective."""
        values = values[: self._owned]
        groups = [values, -values, *(values[nodes] for nodes in self._probes.values())]
        highest, depth, *probed = reduced(
            self._comm, [group.max(initial=-np.inf) for group in groups], MPI.MAX
        )
        levels: dict[Level, float] = {"highest": highest, "lowest": -depth, "zero": 0.0}
        levels.update(zip(self._probes, probed, strict=True))
        return levels
