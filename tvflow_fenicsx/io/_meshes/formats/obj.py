"""Wavefront OBJ files. VTK would repeat a vertex for each of its normals, and so lose their order."""

import itertools
import re
from pathlib import Path

import numpy as np

from ..._files import decoded, note_open_end, note_unread, refuse
from ..cells import type_named
from ..contents import COLOUR, Contents
from ..mesh_data import Admission, Group

_BYTES_PER_FACE = 50
_UNREAD = {
    "vt": "texture coordinates",
    "vn": "normals",
    "mtllib": "materials",
    "surf": "splines",
    "curv": "splines",
}


def read(path: Path, admit: Admission) -> Contents:
    """The faces and lines, with the colours of the vertices. Objects, groups and materials are groups."""
    admit(path.stat().st_size // _BYTES_PER_FACE, 2)
    text = re.sub(r"\\\r?\n", " ", decoded(path.read_bytes()))
    vertices: list[list[str]] = []
    cells: list[list[int]] = []
    members: dict[str, list[int]] = {}
    current: dict[str, list[str]] = {}
    numbers, number, unread = [], -1, []
    for row, line in enumerate(text.splitlines(), 1):
        keyword, *words = line.partition("#")[0].split() or [""]
        is_ragged = keyword == "f" and len({word.rstrip("/").count("/") for word in words}) > 1
        if len(words) < {"v": 2, "f": 3, "l": 2}.get(keyword, 0) or is_ragged:
            raise refuse(path, f"line {row} is incomplete; the file may be cut short")
        if keyword == "v":
            vertices.append(words)
        elif keyword in ("f", "l"):
            indices = [int(word.partition("/")[0]) for word in words]
            indices = [index - 1 if index >= 0 else len(vertices) + index for index in indices]
            for cell in [indices] if keyword == "f" else map(list, itertools.pairwise(indices)):
                for name in itertools.chain(*current.values()):
                    members.setdefault(name, []).append(len(cells))
                cells.append(cell)
                numbers.append(number)
        elif keyword in ("g", "o", "usemtl"):
            current[keyword], number = (
                words if keyword == "g" else [" ".join(words)],
                number + (keyword == "g"),
            )
        elif keyword in _UNREAD:
            unread.append(_UNREAD[keyword])
    if len(widths := {len(words) for words in vertices}) > 1 and min(widths) < 3:
        raise refuse(path, "a vertex is incomplete; the file may be cut short")
    note_unread(
        path,
        "these",
        unread
        + ["the colours of only some vertices"] * (min(widths, default=6) < 6 <= max(widths, default=0)),
    )
    if not text.endswith(("\n", "\r")):
        note_open_end(path)
    table = np.array([words[: min(widths)] for words in vertices], dtype=float).reshape(
        -1, min(widths, default=3)
    )
    blocks = [
        (type_named("line" if size == 2 else "polygon", size), np.array(list(run)))
        for size, run in itertools.groupby(cells, len)
    ]
    return Contents.of_blocks(
        table[:, :3],
        blocks,
        point_data={COLOUR: table[:, 3:6]} if table.shape[1] >= 6 else {},
        cell_data={"obj:group_ids": np.array(numbers, dtype=int)},
        groups=[Group(None, name, np.unique(listed)) for name, listed in members.items() if name],
    )
