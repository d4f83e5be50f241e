"""Join the pieces, blocks, zones or instances of a file into one mesh."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._files import note
from .contents import Contents, first_of_each, position_labels, stacked
from .mesh_data import Group, is_bookkeeping


def joined(path: Path, named: Sequence[tuple[str | None, Contents]]) -> Contents:
    """One mesh, in which parts share the points that they have at one place. Named parts become groups."""
    names: list[str | None] = []
    parts: list[Contents] = []
    for name, part in named:
        if parts and _is_same(last := parts[-1], part):  # written again for another field
            for field in (last.point_data | last.cell_data).keys() & (
                part.point_data | part.cell_data
            ).keys():
                if not is_bookkeeping(field):
                    note(f"{path}: the field {field!r} is there again on the same cells; the last is read")
            data = {key: getattr(last, key) | getattr(part, key) for key in ("point_data", "cell_data")}
            parts[-1] = replace(last, **data, files=last.files + part.files)
        elif len(part.types) or not parts:
            names.append(name)
            parts.append(part)
    if len(parts) == 1:
        return replace(parts[0], groups=parts[0].groups + _named(names, np.zeros(len(parts[0].types))))
    whole = appended(parts)
    owners = np.repeat(np.arange(len(parts)), [len(part.types) for part in parts])
    places = _places(parts, whole)
    shared = len(places) - len(np.unique(places))
    note(f"{path}: its {len(parts)} parts are read as one mesh; {shared or 'no'} points are joined")
    is_top = [part.dimensions.max(initial=0) == whole.dimensions.max(initial=0) for part in parts]
    for name in (name for name in whole.point_data | whole.cell_data if not is_bookkeeping(name)):
        if any(
            top and name not in part.point_data | part.cell_data
            for part, top in zip(parts, is_top, strict=True)
        ):
            note(f"{path}: some parts lack the field {name!r}, which is NaN there")
    groups = whole.groups + _named(names, owners)
    return replace(whole, groups=groups, parts=(names, owners), places=places).rejoined()


def appended(parts: Sequence[Contents], share_points: bool = False) -> Contents:
    """The cells of all parts in turn, on the points of all in turn, or on those of the first."""
    with_points = parts[:1] if share_points else parts
    points, cells = [len(part.points) for part in with_points], [len(part.types) for part in parts]
    if any(
        len(part.nodes) and not 0 <= part.nodes.min() <= part.nodes.max() < len(part.points) for part in parts
    ):
        raise ValueError("a cell refers to a point that its part lacks")
    shifts = [0] * len(parts) if share_points else np.cumsum([0, *points])
    return Contents(
        np.concatenate([part.points_in_3d for part in with_points]),
        np.concatenate([part.types for part in parts]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.nodes + shift for part, shift in zip(parts, shifts, strict=False)]),
        stacked([part.point_data for part in with_points], points),
        stacked([part.cell_data for part in parts], cells),
        [
            replace(group, members=group.members + start)
            for part, start in zip(parts, np.cumsum([0, *cells]), strict=False)
            for group in part.groups
        ],
        {name: values for part in parts for name, values in part.metadata.items()},
        files=tuple(file for part in parts for file in part.files),
    )


def _is_same(one: Contents, other: Contents) -> bool:
    return all(np.array_equal(getattr(one, key), getattr(other, key)) for key in ("types", "nodes", "points"))


def _named(names: list[str | None], owners: np.ndarray) -> list[Group]:
    return [Group(None, name, np.flatnonzero(owners == index)) for index, name in enumerate(names) if name]


def _places(parts: list[Contents], whole: Contents) -> np.ndarray:
    """Points at one place are the same if they are of several parts. A crack within a part stays open."""
    counts = [len(part.points) for part in parts]
    owners, places = np.repeat(np.arange(len(parts)), counts), position_labels(whole.points)
    if (numbers := whole.point_data.get("vtkGlobalPointIds")) is not None:
        return first_of_each(places * len(places) + first_of_each(numbers))
    own = [
        np.arange(len(part.points)) if part.places is None else first_of_each(part.places) for part in parts
    ]
    within = np.concatenate(
        [labels + start for labels, start in zip(own, np.cumsum([0, *counts]), strict=False)]
    )
    return np.where(np.isin(places, places[owners != owners[places]]), places, within)
