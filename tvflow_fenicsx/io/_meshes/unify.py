"""From a file's cells of any types to the mesh of a solve, with the data and groups carried along."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._files import note, refuse
from .._limits import check_finite
from .blocks import equal_row_labels
from .cells import SOLVABLE, CellKind, halves, kind_of, shape_of
from .contents import CHANNELS, COLOUR, Contents, first_of_each, occurring, position_labels, single_valued
from .groups import groups_of
from .mesh_data import Field, Group, MeshData
from .repair import collapsed, pinched, welded, without_flat_triangles

NO_CELLS = "holds no cells, but a mesh of lines, surfaces or volumes is needed"
STRAY_CELL = "a cell refers to a point that the file lacks"


@dataclass(frozen=True, eq=False)
class Selection:
    """The cells of a solve, as they lie in a file.

    Attributes:
        slots: A row for each cell, in VTK's node order.
        parents: The file's cell that each is, or is a part of.
        same: For each of the file's points, the one that stands for it.
        twins: For each of the file's cells, the first one with the same corners.
    """

    kind: CellKind
    slots: np.ndarray
    parents: np.ndarray
    same: np.ndarray
    twins: np.ndarray


def selected(path: Path, contents: Contents) -> Selection:
    """All cells of the highest dimension, each once and of one kind. The others can only mark facets."""
    points, nodes, dimension = contents.points, contents.nodes, contents.dimensions.max(initial=0)
    if dimension == 0:
        raise refuse(path, NO_CELLS)
    check_points(path, points, dimension)
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise refuse(path, STRAY_CELL)
    places = position_labels(points)
    kind, slots, parents = _of_one_kind(path, contents, dimension, places)
    same = np.arange(len(points)) if contents.places is None else first_of_each(contents.places)
    same = welded(path, nodes[slots], same, places)
    corners = slots[:, : kind.corners]
    if (is_pinched := pinched(places[nodes[corners]]).any(axis=1)).any():
        if kind.nodes > dimension + 1 or is_pinched.all():
            twice = nodes[corners[is_pinched.argmax()]].tolist()
            raise refuse(
                path, f"a degenerate cell has two corners at one place (points {twice}); repair the mesh"
            )
        same = collapsed(same[nodes[corners]], same, places)
    before = len(occurring(parents))
    slots, parents = slots[~is_pinched], parents[~is_pinched]
    if (kind.shape, kind.degree) == ("triangle", 1):
        slots, parents = without_flat_triangles(points, same[nodes], slots, parents)
    if lost := before - len(occurring(parents)):
        note(f"{path}: {lost} degenerate cells, which have no extent, are collapsed")
    first, twins = (
        first_of_each(*equal_row_labels(same[nodes[slots[:, : kind.corners]]])),
        np.arange(len(contents.types)),
    )
    twins[parents] = parents[first]
    if (is_repeat := first != np.arange(len(first))).any():
        note(f"{path}: {is_repeat.sum()} cells are listed again, and count once")
    used = occurring(same[nodes[slots]])
    if apart := len(used) - len(occurring(places[used])):
        note(f"{path}: {apart} points lie on others, as along a crack; the cells there are not neighbours")
    return Selection(kind, slots[~is_repeat], parents[~is_repeat], same, twins)


def check_points(path: Path, points: np.ndarray, dimension: int, first: int = 0) -> None:
    """Refuse coordinates that cells of that dimension cannot have. `first` is the index of the first row."""
    if points.ndim != 2 or not dimension <= points.shape[1] <= 3:
        raise refuse(
            path, f"its points have too few or too many coordinates for cells of dimension {dimension}"
        )
    check_finite(path, points, lambda index: f"point {first + index[0]}", "coordinates")


def _of_one_kind(
    path: Path, contents: Contents, dimension: int, places: np.ndarray
) -> tuple[CellKind, np.ndarray, np.ndarray]:
    """The kind, the slots and the parents."""
    classes = [
        (shape_of(code), size, cells)
        for code, size, cells in contents.classes()
        if contents.dimensions[cells[0]] == dimension
    ]
    shapes = dict.fromkeys(shape for shape, _, _ in classes)
    if not set(shapes) <= set(SOLVABLE) or (len(shapes) > 1 and dimension == 3):
        raise refuse(
            path,
            f"unsupported cells ({', '.join(shapes)}); use lines, triangles and quadrilaterals, only "
            "tetrahedra, or only hexahedra",
        )
    kinds = [kind_of(shape, size) for shape, size, _ in classes]
    if any(size < own.corners for own, (_, size, _) in zip(kinds, classes, strict=True)):
        raise refuse(path, "a cell has too few points; the file may be cut short")
    boxes = np.concatenate(
        [np.empty(0, dtype=int), *(cells for shape, _, cells in classes if shape == "quadrilateral")]
    )
    # Some formats write a triangle as a quadrilateral with one corner twice.
    is_mixed = len(shapes) > 1 or pinched(places[contents.nodes[contents.slots(boxes, 4)]]).any()
    kind = kind_of("triangle", 3) if is_mixed else kinds[0] if len(set(kinds)) == 1 else kinds[0].straight
    curved = [
        f"{shape} of {size} nodes"
        for own, (shape, size, _) in zip(kinds, classes, strict=True)
        if size > own.corners
    ]
    if curved and kind.degree == 1:
        note(f"{path}: the curved cells ({', '.join(curved)}) are straightened")
    if is_mixed:
        note(f"{path}: mixed cells; its {len(boxes)} quadrilaterals are split into triangles")
    parents = np.flatnonzero(contents.dimensions == dimension)
    if not is_mixed:
        return kind, contents.slots(parents, kind.nodes), parents
    triangles = np.setdiff1d(parents, boxes)
    split = halves(contents.points[contents.nodes], contents.slots(boxes, 4))
    parents = np.append(triangles, np.repeat(boxes, 2))
    order = np.argsort(parents, kind="stable")
    return kind, np.vstack([contents.slots(triangles, 3), split])[order], parents[order]


def unified(path: Path, contents: Contents) -> MeshData:
    """The whole mesh of a solve."""
    chosen = selected(path, contents)
    kind, same, nodes = chosen.kind, chosen.same, contents.nodes[chosen.slots]
    fields = {
        name: Field(False, functools.partial(np.take, values, chosen.parents, axis=0))
        for name, values in contents.cell_data.items()
    }
    # A point that no cell uses may lie on one that some cell does, and its values do not count.
    used = occurring(nodes)
    is_joined = (same[used] != used).any()
    for name, values in contents.point_data.items():
        if is_joined and (common := single_valued(name, values[used], same[used])) is None:
            fields[name] = Field(
                False, functools.partial(np.take, values, nodes[:, : kind.corners], axis=0), True
            )
            continue
        if is_joined:
            values = values.copy()
            values[same[used]] = common
        fields[name] = Field(True, functools.partial(np.asarray, values))
    minor: tuple[str, ...] = ()
    if (colours := fields.get(COLOUR)) and colours.read().shape[-1] == 3:
        minor = (*CHANNELS, "alpha")
        for index, name in enumerate(CHANNELS):
            fields.setdefault(
                name, replace(colours, read=functools.partial(np.take, colours.read(), index, axis=-1))
            )

    def cell_groups() -> list[Group]:
        return [
            replace(
                group,
                members=np.flatnonzero(np.isin(chosen.twins[chosen.parents], chosen.twins[group.members])),
            )
            for group in groups_of(contents, kind.dimension)
        ]

    facets = functools.partial(facet_groups, contents, kind, same)
    return MeshData(
        kind, contents.points, same[nodes], fields, cell_groups, facets, (path, *contents.files), minor
    )


def facet_groups(contents: Contents, kind: CellKind, same: np.ndarray) -> list[Group]:
    """The groups of facets, by their corner points."""
    corners = 4 if kind.shape == "hexahedron" else kind.dimension
    groups = []
    for group in groups_of(contents, kind.dimension - 1):
        slots = contents.slots(group.members[contents.sizes[group.members] >= corners], corners)
        groups.append(replace(group, members=same[contents.nodes[slots]]))
    return groups
