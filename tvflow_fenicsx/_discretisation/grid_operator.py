"""The fused operator of a pixel grid, which ranks share in slabs.

Each pixel is a node of mass one. Its 2^d quadrants are the vertex-quadrature points of the Q1 cells around
it, so this is the lumped Q1 scheme, with half a cell added around the border so that all pixels count alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from mpi4py import MPI

import numpy as np

from .._kernels.layout import Layout
from .fields import Distribution, Field
from .operator import Blocks, Operator, border_in_middle, in_blocks


@dataclass(frozen=True)
class Rows:
    """A rank's part of a grid of rows.

    Attributes:
        box: The rows that it owns.
        neighbours: [row, place], the local number of the row itself, and then of those before and after it
            along each axis. At the border a row is its own neighbour.
        ghosts: The global numbers of the neighbours that other ranks own.
    """

    box: tuple[slice, ...]
    neighbours: np.ndarray
    ghosts: np.ndarray


def slab_rows(shape: tuple[int, ...], start: int, stop: int) -> Rows:
    """The rows of a grid whose first index lies in [start, stop)."""
    box = (slice(start, stop), *(slice(0, length) for length in shape[1:]))
    indices = np.mgrid[box].reshape(len(shape), -1)
    first, count = start * math.prod(shape[1:]), indices.shape[1]
    shifts = np.vstack([[0] * len(shape), np.kron(np.eye(len(shape), dtype=int), [[-1], [1]])])
    places = [np.ravel_multi_index(tuple(indices + shift[:, None]), shape, "clip") for shift in shifts]
    neighbours = np.stack(places, axis=1) - first
    foreign = (neighbours < 0) | (neighbours >= count)
    ghosts, which = np.unique(neighbours[foreign], return_inverse=True)
    neighbours[foreign] = count + which
    return Rows(box, neighbours, ghosts + first)


def _layout(dimension: int, channels: int, run: int, single: bool, norm: int) -> Layout:
    """A cell is a pixel, then its neighbours before and after along each axis.

    The slots are a factor for each axis, one more for the step back along the last, the mass, the dual step.
    """
    axes, quadrants = range(dimension), list(product((0, 1), repeat=dimension))
    back_and_forth = [(((0, 1.0), (1 + 2 * axis, -1.0)), ((2 + 2 * axis, 1.0), (0, -1.0))) for axis in axes]

    def slot(axis: int, side: int) -> int:
        return dimension if (axis, side) == (dimension - 1, 0) else axis

    nodes = range(1 + 2 * dimension)
    return Layout(
        derivatives=tuple(tuple(back_and_forth[axis][sides[axis]] for axis in axes) for sides in quadrants),
        metric=tuple(
            tuple(tuple(((slot(a, sides[a]), 1.0),) if a == row else () for a in axes) for row in axes)
            for sides in quadrants
        ),
        mass=tuple(tuple(((dimension + 1, 1.0),) if i == j == 0 else () for j in nodes) for i in nodes),
        slots=dimension + 3,
        components=channels,
        norm=norm,
        run=run,
        single=single,
    )


class GridOperator(Operator):
    """Fields have the axes (row, channel, pixel). In 1D each sample is a row of its own.

    An axis whose spacing is infinite is not smoothed along.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Rows,
        length: int,
        channels: int,
        spacing: Sequence[float],
        single: bool,
        norm: int = 2,
    ) -> None:
        dimension, self._length = len(spacing), length
        run = 0 if dimension == 1 else length if channels > 1 else 1  # so grey images share one kernel
        layout = _layout(dimension, channels, run, single, norm)
        width, row_size = layout.width, channels * length
        order, border = border_in_middle((rows.neighbours >= len(rows.neighbours)).any(axis=1))
        starts = rows.neighbours[order].astype(np.int32) * row_size
        weights = 1 / (2**dimension * np.array(spacing))
        step = 1 / (4 * 2**dimension * np.sum(weights**2))  # one over the top eigenvalue of BᵀB
        table = np.array([*weights, weights[-1], 1.0, step])[None, :, None]
        if dimension == 1:
            nodes = in_blocks(starts, width, (len(starts) + len(rows.ghosts)) * row_size)
            shapes, table = np.zeros(len(nodes), np.int32), table.repeat(width, axis=2)
            border = range(border.start // width, -(-border.stop // width))
        else:
            pixels = np.arange(-(-length // width) * width, dtype=np.int32).reshape(-1, width)
            table = table * (pixels < length)[:, None]
            table[:, dimension - 1] *= pixels < length - 1
            table[:, dimension] *= pixels > 0
            table, kinds = np.unique(table, axis=0, return_inverse=True)
            stars = np.hstack([starts, starts[:, :1] - 1, starts[:, :1] + 1])
            nodes, shapes = (
                stars[:, None] + pixels[:, :1],
                np.tile(kinds.ravel().astype(np.int32), len(starts)),
            )
            border = range(border.start * len(pixels), border.stop * len(pixels))
        distribution = Distribution(comm, len(starts), rows.ghosts, row_size)
        super().__init__(distribution, layout, Blocks(nodes, shapes, table, border), (1.0, 1.0))

    def by_component(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.layout.components, self._length)

    def apply_mass(self, v: Field) -> np.ndarray:
        self.mass_v.owned[:] = v.owned
        return self.mass_v.owned
