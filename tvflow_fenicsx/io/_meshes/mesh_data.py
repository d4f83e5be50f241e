"""A rank's share of a mesh file, with one kind of cell, before DOLFINx sees it."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .cells import CellKind

# Called with the number of cells and their dimension, before any is loaded. It may refuse.
type Admission = Callable[[int, int], None]

_BOOKKEEPING = re.compile(
    r"(gmsh|group|medit|obj|avsucd|nastran|netgen|su2|tetgen|ugrid):|vtk"
    r"|(cell_tags|point_tags|facet_normals|Normals|TCoords|n[xyz])$"
)


@dataclass(frozen=True)
class Field:
    """Values on the points or on the cells. `read` gives this rank's block of them.

    Attributes:
        on_corners: Whether each cell has a value at each of its corners, so that the field can jump.
    """

    on_points: bool
    read: Callable[[], np.ndarray]
    on_corners: bool = False


@dataclass(frozen=True, eq=False)
class Group:
    """Some cells, by their indices, or some facets, by the indices of their corner points."""

    number: int | None
    name: str | None
    members: np.ndarray

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        return repr(self.name) if self.number is None else f"{self.name!r} ({self.number})"


@dataclass(frozen=True)
class Origin:
    """A file, the field that chooses among its meshes, and a second file with data, and its limit."""

    path: Path
    field: str | None = None
    data: Path | None = None
    max_memory: float | None = float("inf")


@dataclass(frozen=True, eq=False)
class MeshData:
    """This rank's block of the points, and of the cells in VTK's node order.

    Attributes:
        cell_groups: Lists them. Only rank 0 may call it, as for `facet_groups`.
        files: The files that were read.
        minor_fields: Those that are the datum only if they are asked for by name.
    """

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    fields: dict[str, Field] = field(default_factory=dict)
    cell_groups: Callable[[], list[Group]] = list
    facet_groups: Callable[[], list[Group]] = list
    files: tuple[Path, ...] = ()
    minor_fields: tuple[str, ...] = ()
    origin: Origin | None = None


def is_bookkeeping(name: str) -> bool:
    """Whether a field holds a mesher's own tags rather than a user's data."""
    return _BOOKKEEPING.match(name) is not None


def closest_name(wanted: str, names: Iterable[str]) -> str | None:
    """The name itself, or the only one that differs from it just in case, accents or outer spaces."""
    candidates = list(dict.fromkeys(names))
    for simplified in (str, lambda name: unicodedata.normalize("NFC", name), _bare):
        matches = [name for name in candidates if simplified(name) == simplified(wanted)]
        if len(matches) == 1:
            return matches[0]
    return None


def _bare(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
