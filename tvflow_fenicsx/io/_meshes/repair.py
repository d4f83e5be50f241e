"""Join cells that share no points, and collapse cells that have no extent."""

import itertools
from pathlib import Path

import numpy as np

from .._files import note
from .contents import first_of_each, occurring

_FLAT = 64 * np.finfo(float).eps  # the sine of an angle that the solvers take for zero


def welded(path: Path, cells: np.ndarray, same: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each point the one that stands for it. `same` says so for the file, and `places` by position."""
    used = occurring(same[cells])
    distinct = len(occurring(places[used]))
    if distinct < len(used) and (len(used) == cells.size or 2 * distinct < len(used)):
        note(f"{path}: its cells have points of their own; the {len(used)} are joined into {distinct}")
        return places
    return same


def pinched(corners: np.ndarray) -> np.ndarray:
    """For each corner of each cell, whether another one has its label."""
    is_pinched = np.zeros(corners.shape, dtype=bool)
    for one, other in itertools.combinations(range(corners.shape[1]), 2):
        is_pinched[:, [one, other]] |= (corners[:, one] == corners[:, other])[:, None]
    return is_pinched


def collapsed(corners: np.ndarray, same: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`same`, with the ends of each edge of length zero made one point."""
    ends = np.unique(corners[pinched(places[corners])])
    merged = np.arange(len(same))
    merged[ends] = ends[first_of_each(places[ends])]
    return merged[same]


def is_flat(corners: np.ndarray) -> np.ndarray:
    """For coordinates on the axes (triangle, corner, direction), whether the corners lie on a line."""
    sides = np.pad(corners[:, 1:] - corners[:, :1], ((0, 0), (0, 0), (0, 3 - corners.shape[2])))
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    return areas <= _FLAT * np.linalg.norm(sides, axis=2).prod(axis=1)


def without_flat_triangles(
    points: np.ndarray, nodes: np.ndarray, slots: np.ndarray, parents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Drop each triangle on a line, and split the cells across its long side at its middle corner."""
    flat = is_flat(points[nodes[slots]])
    if flat.all() or not flat.any():
        return slots, parents
    near = np.isin(nodes[slots], nodes[slots[flat]]).sum(axis=1) > 1
    rows = [(row, parent) for row, parent in zip(slots[near], parents[near], strict=True)]
    cells_at: dict[int, set[int]] = {}
    for index, (row, _) in enumerate(rows):
        for point in nodes[row]:
            cells_at.setdefault(point, set()).add(index)
    gone: set[int] = set()
    # The list grows meanwhile. What a knot of flat triangles leaves over is refused by the solvers.
    for index, (row, _) in itertools.islice(enumerate(rows), 20 * len(rows)):
        corners = points[nodes[row]]
        if index in gone or not is_flat(corners[None])[0]:
            continue
        middle = np.linalg.norm(np.roll(corners, 1, axis=0) - np.roll(corners, -1, axis=0), axis=1).argmax()
        ends = np.delete(nodes[row], middle)
        for neighbour in sorted(cells_at[ends[0]] & cells_at[ends[1]] - gone):
            gone.add(neighbour)
            other, parent = rows[neighbour]
            for end in ends if nodes[row[middle]] not in nodes[other] else ():
                rows.append((np.where(nodes[other] == end, row[middle], other), parent))
                for point in nodes[rows[-1][0]]:
                    cells_at[point].add(len(rows) - 1)
    kept = [entry for index, entry in enumerate(rows) if index not in gone]
    slots = np.vstack([slots[~near], *(row for row, _ in kept)])
    parents = np.append(parents[~near], np.array([parent for _, parent in kept], dtype=int))
    order = np.argsort(parents, kind="stable")
    return slots[order], parents[order]
