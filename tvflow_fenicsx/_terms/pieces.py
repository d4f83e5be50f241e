"""The connected pieces of a mesh, as its unknowns are linked by the energy's cells and facets."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._discretisation.conditions import Boundary
from .._discretisation.operator import Operator
from .._runtime.parallel import reduced


@dataclass(frozen=True)
class Pieces:
    """Each component of a vector counts as a piece of its own.

    Attributes:
        labels: The piece of each owned unknown, from 0 to `count` − 1.
    """

    comm: MPI.Comm
    labels: np.ndarray
    count: int

    @classmethod
    def of_grid(cls, operator: Operator) -> "Pieces":
        """The channels of a pixel grid."""
        labels, channels = np.empty(operator.mass_v.owned.size, int), operator.layout.components
        operator.by_component(labels)[:] = np.arange(channels)[:, None]
        return cls(operator.comm, labels, channels)

    @classmethod
    def of_mesh(cls, operator: Operator) -> "Pieces":
        """Collective."""
        from scipy.sparse import coo_array, csgraph  # here, as the plain problem never needs them

        comm, components = operator.comm, operator.layout.components
        field = operator.new_field()
        size = field.local.size // components
        cells = [part.by_cell(part.blocks.nodes) // components for part in operator.parts]
        links = np.hstack([[np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel()] for nodes in cells])
        links = links[:, (links < size).all(axis=0)]  # the others end at weak Dirichlet values
        graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(size, size))
        count, local = csgraph.connected_components(graph, directed=False) if size else (0, np.empty(0, int))
        # Each local piece takes the largest name among those that it touches, until none changes.
        names = np.arange(count) + float(sum(comm.allgather(count)[: comm.rank]))
        changed = comm.size > 1
        while changed:
            field.local[::components], before = names[local], names.copy()
            field.vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
            field.vec.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            np.maximum.at(names, local, field.local[::components])
            changed = bool(reduced(comm, np.count_nonzero(names != before)))
        owned = names[local[: field.owned.size // components]]
        everyones = np.unique(np.concatenate(comm.allgather(np.unique(owned))))
        labels = (np.searchsorted(everyones, owned)[:, None] * components + np.arange(components)).ravel()
        return cls(comm, labels, len(everyones) * components)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each piece. Collective."""
        return reduced(self.comm, np.bincount(self.labels, values, self.count))

    def floating(self, boundary: Boundary, is_known: np.ndarray | bool = False) -> np.ndarray:
        """The pieces with no Dirichlet value and no known one. Collective."""
        anchors = np.full(self.labels.shape, is_known)
        anchors[boundary.fixed] = anchors[boundary.beside] = True
        return np.flatnonzero(self.sums(anchors) == 0)


def pieces_of(space: fem.FunctionSpace, operator: Operator) -> Pieces:
    """They stay with the space. Collective."""
    if "_tvflow_pieces" not in vars(space):
        vars(space)["_tvflow_pieces"] = Pieces.of_mesh(operator)
    return vars(space)["_tvflow_pieces"]
