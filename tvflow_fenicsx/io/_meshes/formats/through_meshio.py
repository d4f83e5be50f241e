"""The formats that meshio reads best, checked against the counts that they declare."""

import contextlib
import io
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from meshio._helpers import reader_map

from ..._files import decoded, first_bytes, is_marked, note, note_unread, parsing, refuse, unmarked
from ..cells import type_named
from ..contents import Contents
from ..mesh_data import Admission, Group
from ..parts import joined
from .numbers import declared

_BYTES_PER_CELL = 50
# What finds the counts of cells that a file declares.
_COUNTS = {
    "avsucd": rb"\A(?:#.*\n)*\s*\d+[ \t]+(\d+)",
    "dolfin-xml": rb"<cells\s+size=.(\d+)",
    "medit": rb"(?:Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Hexahedra|Pyramids)\s+(\d+)",
    "netgen": rb"(?:surfaceelements\w*|volumeelements)\s+(\d+)",
    "off": rb"OFF\s+(?:#.*\s+)*\d+\s+(\d+)",
    "su2": rb"(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)",
    "tecplot": rb"(?i)\b(?:E|ELEMENTS)\s*=\s*(\d+)",
}
# What starts a zone, in the formats of which meshio reads only one.
_ZONES = {"tecplot": r"(?im)^(?=[ \t]*ZONE\b)", "su2": r"(?m)^IZONE\s*=.*\n"}
_UNKNOWN_TO_MESHIO = r"(?i)NZONE.*\n|(?:SOLUTIONTIME|STRANDID)\s*=\s*[-+.\de]+[ \t]*,?\s*"
# The readers that would wait for ever at the end of a cut file, and whether they read it as text.
_LOOPING = {"ansys": False, "mdpa": False, "nastran": True, "off": True, "tecplot": True}


def read(path: Path, admit: Admission) -> Contents:
    """The mesh, with all its zones."""
    name = _format_of(path)
    count = sum(map(int, declared(path, _COUNTS[name]))) if name in _COUNTS else 0
    admit(count or path.stat().st_size // _BYTES_PER_CELL, 2)
    with parsing(path, name):
        if _is_cut(path, name):
            raise refuse(path, f"the {name} file is cut short")
        zones = _zones(path, name)
        if sum(len(zone.types) for _, zone in zones) < count:
            raise refuse(path, f"it declares {count} cells, but fewer were found; it may be cut short")
    if path.suffix.lower() == ".mesh" and not re.search(r"(?m)^\s*End\b", decoded(path.read_bytes())):
        note(f"{path}: it lacks its last line, End; check that the file is not cut short")
    contents = joined(path, _latest(path, zones))
    if name == "stl":
        return replace(contents, groups=_solids(path))
    return (
        replace(contents, files=tuple(map(path.with_suffix, (".node", ".ele"))))
        if name == "tetgen"
        else contents
    )


def _format_of(path: Path) -> str:
    start = decoded(first_bytes(path, 4096))
    for suffix in ("".join(path.suffixes[-2:]), path.suffix):
        for name in meshio.extension_to_filetypes.get(suffix.lower(), ()):
            if name == "gmsh":
                raise refuse(
                    path, "the Gmsh file has no $MeshFormat section; it may be cut short, or of version 1"
                )
            if name in reader_map and (name != "ansys" or start.lstrip().startswith("(")):
                return name
    raise refuse(
        path,
        "not a known kind of file; images are such as PNG, JPEG, TIFF, NIfTI or .npy, and meshes such as "
        ".msh, .xdmf, .vtu, .vtk, .e, .inp, .obj, .stl, .ply or .gii",
    )


def _is_cut(path: Path, name: str) -> bool:
    """Signs of a cut that meshio's reader would miss, or hang on."""
    if name == "stl":
        content = unmarked(path).lower().strip()
        is_text = content.startswith(b"solid") and b"\0" not in content
        return (
            is_text
            and not content.rpartition(b"solid")[0].endswith(b"end")
            and b"endsolid" not in content.splitlines()[-1]
        )
    if name == "tetgen":
        parts = (path.with_suffix(suffix).read_bytes() for suffix in (".node", ".ele"))
        return not all(re.search(rb"^\s*\d", part, flags=re.MULTILINE) for part in parts)
    if name == "permas" and path.suffix.lower() != ".gz":
        return not re.search(rb"(?i)\$(END STRUCTURE|EXIT|FIN)", unmarked(path))
    return name == "wkt" and path.read_bytes().count(b"(") != path.read_bytes().count(b")")


def _zones(path: Path, name: str) -> list[tuple[str | None, Contents]]:
    is_stl_text = name == "stl" and b"\0" not in first_bytes(path, 4096)
    if name not in (*_ZONES, "nastran", "off") and not (is_marked(path) or is_stl_text):
        with contextlib.suppress(UnicodeDecodeError):
            return [(None, _parse(path, path, name))]
    text = re.sub(r"\r?\n(?:[ \t]*\r?\n)*", "\n", decoded(unmarked(path)) + "\n")
    if name == "nastran":  # Gmsh writes only the bulk data
        text = text if "BEGIN BULK" in text else "BEGIN BULK\n" + text
        note_unread(
            path, "points are taken as Cartesian, and these systems", re.findall(r"(?m)^CORD\w+", text)
        )
    if name == "off":  # the counts may follow on the first line
        text = re.sub(r"\A\s*OFF[ \t]+(?=\d)", "OFF\n", text)
    header, *bodies = re.split(_ZONES[name], text) if name in _ZONES else [text]
    zones = []
    with tempfile.TemporaryDirectory() as folder:
        for body in bodies or [""]:
            copy = Path(folder, f"mesh{path.suffix.lower()}")
            copy.write_text(re.sub(_UNKNOWN_TO_MESHIO, "", header + body), encoding="utf-8")
            title, zone = re.search(r'(?i)\bT\s*=\s*"([^"]*)"', body), _parse(path, copy, name)
            if time := re.search(r"(?i)SOLUTIONTIME\s*=\s*([-+.\de]+)", body):
                zone.metadata["time"] = np.array([float(time[1])])
            zones.append((title[1] if title else None, zone))
    return zones


def _latest(path: Path, zones: list[tuple[str | None, Contents]]) -> list[tuple[str | None, Contents]]:
    """The zones of the last time, and those that have none."""
    times = {zone.metadata["time"][0] for _, zone in zones if "time" in zone.metadata}
    if len(times) > 1:
        note(f"{path}: of its {len(times)} times, the last is read")
    return [
        (title, zone)
        for title, zone in zones
        if zone.metadata.get("time", [np.inf])[0] >= max(times, default=0)
    ]


def _parse(path: Path, source: Path, name: str) -> Contents:
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(printed := io.StringIO()))
        stack.enter_context(contextlib.redirect_stderr(printed))
        file: Any = str(source)
        if name in _LOOPING:
            file = stack.enter_context(io.BufferedReader(_Finite(source)))
            file = io.TextIOWrapper(file, encoding="utf-8") if _LOOPING[name] else file
        mesh = reader_map[name](file)
    if said := " ".join(printed.getvalue().split()):
        note(f"{path}: meshio says: {said[:300]}")
    note_unread(path, "these sets of points", mesh.point_sets)
    starts, groups = np.cumsum([0, *map(len, mesh.cells)]), []
    for title, blocks in mesh.cell_sets.items():
        members = [
            start + np.asarray(some, dtype=int)
            for start, some in zip(starts, blocks, strict=False)
            if some is not None
        ]
        groups += [Group(None, title, np.concatenate(members))] if members else []
    for number, titles in getattr(mesh, "cell_tags", {}).items():  # MED names its families
        groups += [
            Group(None, title, np.flatnonzero(np.concatenate(mesh.cell_data["cell_tags"]) == number))
            for title in titles
        ]
    tables = [(block.type, np.asarray(block.data)) for block in mesh.cells if len(block)]
    return Contents.of_blocks(
        mesh.points,
        [(type_named(kind, table.shape[1]), table) for kind, table in tables],
        point_data={title: np.asarray(values) for title, values in mesh.point_data.items()},
        cell_data={
            title: np.concatenate(blocks)
            for title, blocks in mesh.cell_data.items()
            if sum(map(len, blocks)) == starts[-1] > 0
        },
        groups=groups,
        metadata={
            title: np.asarray(entry) for title, entry in mesh.field_data.items() if np.shape(entry) == (2,)
        },
    )


def _solids(path: Path) -> list[Group]:
    """The solids of an STL file in text, if it has several."""
    found = re.findall(rb"(?ms)^[ \t]*solid[ \t]*([^\r\n]*)(.*?)endsolid", unmarked(path))
    ends = np.cumsum([0, *(body.count(b"endfacet") for _, body in found)])
    solids = [
        Group(index + 1, decoded(title).strip() or None, np.arange(*ends[index : index + 2]))
        for index, (title, _) in enumerate(found)
    ]
    return solids if len(solids) > 1 else []


class _Finite(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _patience = 100

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._patience -= count == 0
        if self._patience < 0:
            raise EOFError("the file ends too early")
        return count
