"""The tables of the sweep as PETSc matrices, for solvers that form products of them.

They hold the mesh as the operator saw it, even if it has moved since.
"""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._kernels.layout import Stencil
from .fields import Field
from .operator import Operator
from .parts import Part


def _dense(stencils: tuple, size: int) -> np.ndarray:
    """Nested tuples of stencils as an array, with the positions on its last axis."""

    def row(stencil: Stencil) -> np.ndarray:
        entries = np.zeros(size)
        for position, factor in stencil:
            entries[position] += factor
        return entries

    return np.array([[row(stencil) for stencil in group] for group in stencils])


def slots_of(part: Part) -> np.ndarray:
    """[cell, slot]."""
    return part.by_cell(part.blocks.geometry[part.blocks.shapes])


def cell_gradients(part: Part) -> np.ndarray:
    """B of one component, as [cell, point, row, node]."""
    layout = part.layout
    metric = np.array([_dense(point, layout.slots) for point in layout.metric])
    table = np.einsum("qras,qan->sqrn", metric, _dense(layout.derivatives, layout.nodes))
    return (slots_of(part) @ table.reshape(layout.slots, -1)).reshape(-1, *table.shape[1:])


def cell_masses(part: Part) -> np.ndarray:
    """M of one component, as [cell, node, node]."""
    layout = part.layout
    table = _dense(layout.mass, layout.slots).transpose(2, 0, 1)
    for factor in reversed(layout.mass_factors):
        table = table @ _dense((factor,), layout.nodes)[0]
    return (slots_of(part) @ table.reshape(layout.slots, -1)).reshape(-1, *table.shape[1:])


class Rows:
    """A matrix with each cell's rows, in the order (cell, point, component, row), acting on fields.

    Attributes:
        matrix: Without the columns of the weak Dirichlet values, which `offset` accounts for.
    """

    def __init__(self, operator: Operator, parts: list[tuple[Part, np.ndarray]], padded_to: int = 0) -> None:
        """Each part comes with its entries [cell, point, row, node]. Zeros fill a point to `padded_to`."""
        spread, components = operator.distribution, operator.layout.components
        size = spread.owned * components
        first = operator.mass_v.vec.getOwnershipRange()[0]
        ghosts = (spread.ghosts[:, None] * components + np.arange(components)).ravel()
        numbers = np.concatenate([np.arange(first, first + size), ghosts])
        rows, columns, values, self.ends = [], [], [], [0]
        for part, entries in parts:
            cells, points, height, _ = entries.shape
            stride = max(components * height, padded_to)
            cell, point, row, node = np.nonzero(entries)
            start = self.ends[-1] + (cell * points + point) * stride + row
            rows.append((start[:, None] + np.arange(components) * height).ravel())
            columns.append(
                (part.by_cell(part.blocks.nodes)[cell, node, None] + np.arange(components)).ravel()
            )
            values.append(np.repeat(entries[cell, point, row, node], components))
            self.ends.append(self.ends[-1] + cells * points * stride)
        row, column, value = map(np.concatenate, (rows, columns, values))
        outside = column >= len(numbers)
        self._outside = row[outside], column[outside] - len(numbers), value[outside]
        kept = np.flatnonzero(~outside)
        kept = kept[np.argsort(row[kept], kind="stable")] if components > 1 else kept
        starts = np.concatenate([[0], np.cumsum(np.bincount(row[kept], minlength=self.ends[-1]))])
        self.matrix = PETSc.Mat().createAIJ(
            ((self.ends[-1], None), (size, None)),
            csr=(starts.astype(PETSc.IntType), numbers[column[kept]].astype(PETSc.IntType), value[kept]),
            comm=operator.comm,
        )
        self._image = self.matrix.createVecLeft()

    def times(self, v: Field) -> np.ndarray:
        """The product with v and its weak Dirichlet values. The next one overwrites it."""
        self.matrix.mult(v.vec, self._image)
        image, (rows, held, values) = self._image.array, self._outside
        image[rows] += values * v.held[held]
        return image

    def transposed(self, dual: np.ndarray, out: Field) -> None:
        self._image.array[:] = dual.ravel()
        self.matrix.multTranspose(self._image, out.vec)

    def normal_matrix(self) -> PETSc.Mat:
        """The matrix's transpose times itself."""
        return self.matrix.transposeMatMult(self.matrix)

    def __del__(self) -> None:
        for name in ("matrix", "_image"):
            if name in vars(self):
                getattr(self, name).destroy()


def mass_matrix(operator: Operator) -> PETSc.Mat:
    roots = np.linalg.cholesky(cell_masses(operator.parts[0])).transpose(0, 2, 1)
    return Rows(operator, [(operator.parts[0], roots[:, None])]).normal_matrix()


def node_volumes(operator: Operator, part: Part) -> np.ndarray:
    """For each cell of a part, the least lumped mass among its nodes inside the domain."""
    lumped = operator.new_field()
    lumped.owned[:] = operator.lumped
    lumped.vec.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
    masses = np.concatenate([lumped.local, np.full(lumped.held.size, np.inf)])
    return masses[part.by_cell(part.blocks.nodes)].min(axis=1, initial=np.inf)
