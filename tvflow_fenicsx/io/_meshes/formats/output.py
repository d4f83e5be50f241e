"""Fit a mesh and its fields to what a format can hold, and name all that changes or is left out."""

from collections.abc import Callable, Collection, Container, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._files import note, refuse, xml_safe
from ..cells import GMSH_ORDER, SOLVABLE, corners_of, shape_of, type_named
from ..contents import Contents
from ..mesh_data import is_bookkeeping


@dataclass(frozen=True)
class Output:
    """A file under way.

    Attributes:
        path: Its name for the user.
        target: Where to write it, with any files that belong to it.
        results: The names of the fields that it is written for.
    """

    path: Path
    target: Path
    results: tuple[str, ...]

    def leave_out(self, what: str, names: Iterable[object]) -> None:
        """Name what the format cannot hold, if anything."""
        if listed := ", ".join(dict.fromkeys(map(str, names))):
            note(f"{self.path}: this format cannot hold {what}, so these are left out: {listed}")

    def cells(self, contents: Contents, known: Container[int]) -> Contents:
        """With only the known types of cell. Those of a lower dimension may be left out, but no others."""
        types, sizes = contents.types.copy(), contents.sizes.copy()
        is_kept, left_out = np.ones(len(types), dtype=bool), []
        for code, size, cells in contents.classes():
            shape = shape_of(code)
            usual, straight = (
                type_named(shape, size),
                type_named(shape, corners_of(shape)) if shape in SOLVABLE else code,
            )
            if code in known:
                continue
            if code < GMSH_ORDER and usual in known:
                types[cells] = usual
            elif straight in known:
                types[cells], sizes[cells] = straight, corners_of(shape)
                note(f"{self.path}: the curved cells ({shape} of {size} nodes) are written straight")
            elif contents.dimensions[cells[0]] < contents.dimensions.max():
                is_kept[cells] = False
                left_out.append(f"{len(cells)} {shape} cells")
            else:
                raise refuse(self.path, f"this format cannot hold {shape} cells; write .vtu or .xdmf instead")
        self.leave_out("all cells of a lower dimension", left_out)
        if is_kept.all() and np.array_equal(sizes, contents.sizes):
            return replace(contents, types=types)
        return replace(contents, types=types).take(np.flatnonzero(is_kept), sizes[is_kept])

    def fields(
        self,
        data: dict[str, np.ndarray],
        spell: Callable[[str], str] = str,
        widths: Container[int] | None = None,
        taken: Collection[str] = (),
    ) -> dict[str, np.ndarray]:
        """Real numbers on the axes (row, component), a component at a time unless their width is allowed."""
        fields: dict[str, np.ndarray] = {}
        self.leave_out(
            "fields of text", (name for name, values in data.items() if values.dtype.kind not in "biuf")
        )
        for name, values in data.items():
            if values.dtype.kind not in "biuf":
                continue
            values = values.reshape(len(values), -1).astype(
                "u1" if values.dtype == bool else values.dtype.newbyteorder("=")
            )
            is_whole = widths is None or values.shape[1] in widths
            columns = (
                {name: values}
                if is_whole
                else {f"{name}_{index}": column[:, None] for index, column in enumerate(values.T)}
            )
            spellings = []
            for part, column in columns.items():
                spelling = spell(xml_safe(part)) or "u"
                while spelling in fields or spelling in taken or (spelling != name and spelling in data):
                    spelling += "_"
                fields[spelling] = column
                spellings.append(spelling)
            if spellings != [name] and not is_bookkeeping(name):
                note(f"{self.path}: the field {name!r} is written as {', '.join(map(repr, spellings))}")
        return fields
