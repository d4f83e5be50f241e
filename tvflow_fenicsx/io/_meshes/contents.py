"""All that a mesh file holds, whole on one rank: the record that each format reads and writes."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .cells import DIMENSIONS
from .mesh_data import Group, is_bookkeeping

COLOUR, CHANNELS = "RGB", ("red", "green", "blue")  # the field of colours, and its components


@dataclass(frozen=True, eq=False)
class Contents:
    """Points, and cells of any types, laid out as in VTK.

    Attributes:
        types, sizes: VTK's type of each cell, and its number of nodes.
        nodes: The points of all cells, one cell after another. An index into it is called a slot.
        groups: Their members are cells of any dimension.
        metadata: Arrays that belong to the whole mesh.
        parts: For a file in several parts, the name of each, and the part of each cell.
        places: Where fields jump, a point is listed several times. The copies then share a label here.
        is_broken: Whether each cell was given points of its own.
        template: What the format's library needs to write the file again, such as a structured grid.
        files: Those that were read beside the one named.
    """

    points: np.ndarray
    types: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    metadata: dict[str, np.ndarray] = field(default_factory=dict)
    parts: tuple[list[str | None], np.ndarray] | None = None
    places: np.ndarray | None = None
    is_broken: bool = False
    template: Any = None
    files: tuple[Path, ...] = ()

    @classmethod
    def of_blocks(
        cls, points: np.ndarray, blocks: Iterable[tuple[int, np.ndarray]], **more: Any
    ) -> "Contents":
        """From tables of cells, each with its type."""
        codes, tables = zip((0, np.empty((0, 0), dtype=np.int64)), *blocks, strict=True)
        counts, widths = np.array([table.shape for table in tables]).T
        nodes = np.concatenate([table.ravel() for table in tables], dtype=np.int64, casting="unsafe")
        types = np.repeat(codes, counts).astype(np.uint8)
        return cls(np.asarray(points, dtype=np.float64), types, np.repeat(widths, counts), nodes, **more)

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """The first slot of each cell."""
        return np.cumsum(self.sizes) - self.sizes

    @functools.cached_property
    def dimensions(self) -> np.ndarray:
        return DIMENSIONS[self.types]

    @property
    def points_in_3d(self) -> np.ndarray:
        return np.pad(self.points, ((0, 0), (0, 3 - self.points.shape[1])))

    def slots(self, cells: np.ndarray, width: int) -> np.ndarray:
        """The first slots of some cells, a row for each."""
        return self.starts[cells, None] + np.arange(width)

    def classes(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each type and size that occurs, with its cells."""
        keys = 256 * self.sizes + self.types
        return ((key % 256, key // 256, cells) for key, cells in members_by_value(keys))

    def runs(self, *labels: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
        """The type, range and table of each run of cells that are alike, in these labels too."""
        ends = 1 + np.flatnonzero(np.diff([self.types, self.sizes, *labels], append=-1).any(axis=0))
        for start, end in zip([0, *ends], ends, strict=False):
            yield (
                int(self.types[start]),
                slice(start, end),
                self.nodes[self.slots(np.arange(start, end), self.sizes[start])],
            )

    def take(self, cells: np.ndarray, sizes: np.ndarray | None = None) -> "Contents":
        """Some cells, in any order and any number of times, with their data. `sizes` cuts them short."""
        sizes = self.sizes[cells] if sizes is None else sizes
        slots = np.repeat(self.starts[cells] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        groups = [
            replace(group, members=np.flatnonzero(np.isin(cells, group.members))) for group in self.groups
        ]
        return replace(
            self,
            types=self.types[cells],
            sizes=sizes,
            nodes=self.nodes[slots],
            cell_data={name: values[cells] for name, values in self.cell_data.items()},
            groups=[group for group in groups if len(group.members)],
            parts=self.parts and (self.parts[0], self.parts[1][cells]),
            template=None,
        )

    def on_points(self, points: np.ndarray, nodes: np.ndarray) -> "Contents":
        """With only these points, to which `nodes` refers."""
        data = {name: values[points] for name, values in self.point_data.items()}
        return replace(
            self,
            points=self.points[points],
            nodes=nodes,
            point_data=data,
            places=None,
            is_broken=False,
            template=None,
        )

    def broken(self, on_slots: dict[str, np.ndarray] | None = None) -> "Contents":
        """With points of its own for each cell, and these further fields."""
        apart = self.on_points(self.nodes, np.arange(len(self.nodes)))
        places = self.nodes if self.places is None else self.places[self.nodes]
        return replace(apart, point_data=apart.point_data | (on_slots or {}), places=places, is_broken=True)

    def rejoined(self) -> "Contents":
        """With one point for each place, unless a field jumps."""
        if self.places is None:
            return self
        _, first, labels = np.unique(self.places, return_index=True, return_inverse=True)
        data = {name: single_valued(name, values, labels) for name, values in self.point_data.items()}
        if any(values is None for values in data.values()):
            return self
        return replace(self, point_data=data).on_points(first, labels[self.nodes])  # type: ignore[arg-type]


def single_valued(name: str, values: np.ndarray, labels: np.ndarray) -> np.ndarray | None:
    """The field with one value for all points of a label, or None if it jumps. NaN gives way to a number."""
    if values.dtype.kind not in "iuf" or is_bookkeeping(name):
        return values
    common = np.zeros((labels.max(initial=0) + 1, *values.shape[1:]), dtype=values.dtype)
    common[labels] = values
    np.fmax.at(common, labels, values)
    round_off = 1e-13 * np.abs(values[np.isfinite(values)]).max(initial=0)
    return None if (common[labels] - values > round_off).any() else common[labels]


def members_by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each value that occurs, with its indices."""
    order = np.argsort(values, kind="stable")
    found, starts = np.unique(values[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=False)


def position_labels(points: np.ndarray) -> np.ndarray:
    """For each point, the first one that lies at the same place, but for round-off."""
    tolerance = 1e-13 * np.abs(points[np.isfinite(points)]).max(initial=0)
    labels = np.zeros(len(points), dtype=np.int64)
    for coordinate in points.T:
        order = np.lexsort((coordinate, labels))
        is_same = (np.diff(labels[order]) == 0) & (np.diff(coordinate[order]) <= tolerance)
        labels[order[1:]], labels[order[:1]] = np.cumsum(~is_same), 0
    return first_of_each(labels)


def occurring(indices: np.ndarray) -> np.ndarray:
    """The indices that occur, in rising order. It is far quicker than `np.unique`."""
    return np.flatnonzero(np.bincount(indices.ravel()))


def first_of_each(labels: np.ndarray) -> np.ndarray:
    """For each entry, the index of the first one that equals it."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def stacked(data: Sequence[dict[str, np.ndarray]], counts: Sequence[int]) -> dict[str, np.ndarray]:
    """The fields of several parts, one after another. A part that lacks one gets NaN, or the tag 0."""
    fields = {}
    for name, example in {name: values for own in data for name, values in own.items()}.items():
        has_nan = example.dtype.kind in "iuf" and not is_bookkeeping(name)
        filler = np.full((), np.nan) if has_nan else np.zeros((), dtype=example.dtype)
        fields[name] = np.concatenate(
            [
                own[name] if name in own else np.full((count, *example.shape[1:]), filler)
                for own, count in zip(data, counts, strict=True)
                if count or name in own
            ]
        )
    return fields
