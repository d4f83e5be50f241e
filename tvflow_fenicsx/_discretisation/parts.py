"""The terms of an energy, each as blocks of cells that one kernel sweeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._kernels.layout import Layout

MOST_CHUNKS = 128
_CHUNK = 4096  # cells, at the least: some ten microseconds of work


@dataclass(frozen=True)
class Blocks:
    """A rank's cells, in the arrays that `Layout` describes. Only the blocks in `border` touch ghosts."""

    nodes: np.ndarray
    shapes: np.ndarray
    geometry: np.ndarray
    border: range


@dataclass(frozen=True)
class Part:
    """One term: that of the cells, the jumps, or the viscous one. A point of a facet is a cell here.

    Attributes:
        count: The number of cells, without idle lanes.
        keys: Gives a number for each cell that does not depend on the partition. Collective.
        inside: Nodes from here on lie outside the domain, and no two cells share one.
    """

    name: str
    layout: Layout
    blocks: Blocks
    count: int = 0
    keys: Callable[[], np.ndarray] = lambda: np.empty(0, np.int64)
    inside: int = 2**31 - 1

    @property
    def dual_size(self) -> int:
        return len(self.blocks.shapes) * math.prod(self.layout.dual_shape) * self.layout.width

    @cached_property
    def colours(self) -> list[np.ndarray]:
        """Groups of chunks, with a row (first block, last block) for each. No two of a group share a node.

        They depend on the mesh alone, so results do not depend on the threads. A small mesh has none.
        """
        nodes, count = self.blocks.nodes.reshape(len(self.blocks.shapes) or 1, -1), len(self.blocks.shapes)
        chunks = min(count * self.layout.width // _CHUNK // 4 * 4, MOST_CHUNKS)
        if not chunks:
            return []
        cuts = np.linspace(0, count, chunks + 1).astype(np.int64)
        reach = self.layout.width + self.layout.components * (self.layout.run or 1)
        groups: list[tuple[float, list[tuple[int, int]]]] = []
        for first, last in pairwise(cuts.tolist()):
            own = nodes[first:last]
            low, high = own.min() - 1, own.max(where=own < self.inside, initial=0) + reach
            group = next((group for group in groups if group[0] < low), None)
            groups = [other for other in groups if other is not group]
            groups.append((high, [*(group[1] if group else ()), (first, last)]))
        return [np.array(members) for _, members in groups]

    def by_cell(self, blocked: np.ndarray) -> np.ndarray:
        """[block, entry, lane] as [cell, entry]."""
        return blocked.transpose(0, 2, 1).reshape(-1, blocked.shape[1])[: self.count]

    def export_dual(self, dual: np.ndarray) -> np.ndarray:
        """This part's slice of a dual as [cell, (point, component, row)]."""
        return self.by_cell(dual.reshape(-1, math.prod(self.layout.dual_shape), self.layout.width)).copy()

    def import_dual(self, values: np.ndarray, dual: np.ndarray) -> None:
        """The inverse of `export_dual`."""
        per_cell = values.reshape(self.count, math.prod(self.layout.dual_shape))
        dual[:] = blocked(per_cell, self.layout.width, 0).ravel()


def border_in_middle(on_border: np.ndarray) -> tuple[np.ndarray, range]:
    """An order with half of the interior on each side of the border, and the border's place in it."""
    interior, border = np.flatnonzero(~on_border), np.flatnonzero(on_border)
    half = len(interior) // 2
    order = np.concatenate([interior[:half], border, interior[half:]], dtype=np.int32)
    return order, range(half, half + len(border))


def covering(cells: range, width: int) -> range:
    """The blocks that hold these cells."""
    return range(cells.start // width, -(-cells.stop // width))


def blocked(per_cell: np.ndarray, width: int, idle: float) -> np.ndarray:
    """A view of [cell, entry] as [block, entry, lane], with a given value in the idle lanes."""
    if len(per_cell) % width:
        per_cell = np.pad(per_cell, ((0, -len(per_cell) % width), (0, 0)), constant_values=idle)
    return per_cell.reshape(-1, width, per_cell.shape[1]).transpose(0, 2, 1)


def in_blocks(per_cell: np.ndarray, width: int, idle: int) -> np.ndarray:
    """Indices in the form that the kernels read."""
    return np.ascontiguousarray(blocked(per_cell, width, idle), np.int32)
