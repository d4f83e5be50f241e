"""VTK's own formats, through VTK."""

import math
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.sax.saxutils import escape

import numpy as np

from ..._files import (
    decoded,
    first_bytes,
    is_marked,
    note,
    note_open_end,
    open_arrays,
    refuse,
    unmarked,
    xml_safe,
)
from ..cells import GMSH_ORDER
from ..contents import COLOUR, Contents
from ..groups import with_groups_as_fields
from ..mesh_data import Admission
from ..parts import joined
from .numbers import declared
from .output import Output
from .vtk_objects import at_last_time, from_vtk, leaves, new, strictly, to_vtk

_GRIDS = {".vti": "ImageData", ".vtr": "RectilinearGrid", ".vts": "StructuredGrid"}
_KINDS = {".vtu": "UnstructuredGrid", ".vtp": "PolyData"} | _GRIDS
_HDF5 = b"\x89HDF"
_POINTS_PER_CELL = 10  # so many points take no more memory than a cell


def read(path: Path, admit: Admission) -> Contents:
    """The mesh with all its pieces and blocks, at its last time."""
    files = list(_files(path, None, ()))
    admit(sum(_declared_cells(file) for _, file, is_index in files if not is_index), 2)
    parts = [
        (own or name, part) for name, file, is_index in files if not is_index for own, part in _parts(file)
    ]
    contents = joined(path, parts or [(None, Contents.of_blocks(np.empty((0, 3)), []))])
    return replace(contents, files=tuple(file for _, file, _ in files[1:]))


def _xml_type(path: Path) -> str | None:
    found = re.search(r"<VTKFile[^>]*\stype\s*=\s*[\"'](\w+)", decoded(first_bytes(path, 4096)))
    return found[1] if found else None


def _files(path: Path, name: str | None, above: tuple[Path, ...]) -> Iterator[tuple[str | None, Path, bool]]:
    """A file and all that it lists, each with the name of its block, and whether it only lists others."""
    if above and (not path.is_file() or path.resolve() in above):
        raise refuse(above[-1], f"the file {path} that it lists is missing, or lists itself")
    is_index = _xml_type(path) not in (None, *_KINDS.values())
    yield name, path, is_index
    if not is_index:
        return
    root = ElementTree.fromstring(path.read_bytes())
    times = {float(entry.attrib["timestep"]) for entry in root.iterfind(".//*[@timestep]")}
    if len(times) > 1:
        note(f"{path}: of its {len(times)} times, the last is read")
    names = {root: name}
    for parent in root.iter():
        for entry in parent:
            names[entry] = entry.get("name") or names[parent]
            listed = entry.get("file") or entry.get("Source")
            if listed and ("timestep" not in entry.attrib or float(entry.attrib["timestep"]) == max(times)):
                yield from _files(
                    path.parent / listed.replace("\\", "/"), names[entry], (*above, path.resolve())
                )


def _declared_cells(path: Path) -> int:
    if first_bytes(path, 4) == _HDF5:
        with open_arrays(path) as file:
            group, sizes = file["VTKHDF"], []
            group.visititems(
                lambda name, item: sizes.append(item[()]) if name.endswith("NumberOfCells") else None
            )
            steps = int(group["Steps"].attrs["NSteps"]) if "Steps" in group else 1
            return max(
                sum(int(size.sum()) for size in sizes) // max(steps, 1),
                _boxes(group.attrs.get("WholeExtent", [0, 0])),
            )
    if _xml_type(path):
        if declared(path, rb"NumberOf(?:\w+\s*=\s*[\"']\s*-|Components\s*=\s*[\"']\d{7})"):
            raise ValueError("a count is out of range")
        cells = declared(path, rb"NumberOf(?:Cells|Lines|Polys|Strips)\s*=\s*[\"']\s*(\d+)")
        points = declared(path, rb"NumberOfPoints\s*=\s*[\"']\s*(\d+)")
        grids = [_boxes(text.split()) for text in declared(path, rb"WholeExtent\s*=\s*[\"']([-\d\s]+)")]
    else:
        cells = declared(path, rb"\n(?:CELL_TYPES|POLYGONS|LINES|TRIANGLE_STRIPS)\s+(\d+)")
        points = declared(path, rb"\nPOINTS\s+(\d+)")
        grids = [
            math.prod(max(int(n) - 1, 1) for n in text.split())
            for text in declared(path, rb"\nDIMENSIONS((?:[ \t]+\d+){3})")
        ]
    return max(sum(map(int, cells)), sum(map(int, points)) // _POINTS_PER_CELL, *grids)


def _boxes(extent: list) -> int:
    return math.prod(
        max(int(last) - int(first), 1) for first, last in zip(extent[::2], extent[1::2], strict=True)
    )


def _parts(path: Path) -> list[tuple[str | None, Contents]]:
    kind, start = _xml_type(path), first_bytes(path, 4)
    if start == _HDF5:
        reader = new("IOHDF", "HDFReader")
    elif kind is not None:
        reader = new("IOXML", f"XML{kind}Reader")
    else:
        reader = new("IOLegacy", "GenericDataObjectReader")
        for attribute in ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields"):
            getattr(reader, f"ReadAll{attribute}On")()
    with tempfile.TemporaryDirectory() as folder:
        source = path if start == _HDF5 else _as_vtk_needs_it(path, Path(folder, path.name), kind is None)
        reader.SetFileName(str(source))
        count = len(declared(source, rb"<Piece\s")) if kind in ("UnstructuredGrid", "PolyData") else 1
        parts = [(name, from_vtk(data)) for name, data in leaves(at_last_time(path, reader))]
        if count > 1:  # read together, they do not tell whose each point is
            parts = []
            for index in range(count):
                with strictly():
                    reader.UpdatePiece(index, count, 0)
                parts.append((None, from_vtk(reader.GetOutputDataObject(0))))
    return parts


def _as_vtk_needs_it(path: Path, copy: Path, is_legacy: bool) -> Path:
    """The file, or a copy of it in UTF-8 whose last line ends."""
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        is_open = is_legacy and not file.read().isspace()
    if not (is_marked(path) or is_open):
        return path
    text = re.sub(rb"^<\?xml[^>]*>", b"", unmarked(path))
    if is_legacy and not text[-1:].isspace():
        note_open_end(path)
    # If a legacy file ends within a number, VTK leaves the rest of that array unset, and says nothing.
    copy.write_bytes(text + b"\n")
    return copy


def write(output: Output, contents: Contents) -> None:
    """The format of the suffix. Those that only list files get them beside it, as NAME_0.vtu and so on."""
    suffix = output.path.suffix.lower()
    grids = (kind for kind in _GRIDS.values() if type(contents.template).__name__.endswith(kind))
    own = next(grids, None)
    contents = output.cells(contents, (1, 2, 3, 5, 7, 9) if suffix == ".vtp" else range(GMSH_ORDER))
    contents = with_groups_as_fields(contents, keeps_names=True)
    if suffix == ".vtp":
        contents = contents.take(np.argsort(contents.dimensions, kind="stable"))
    if suffix in _GRIDS and own != _GRIDS[suffix]:
        raise refuse(
            output.path,
            f"this format needs {_GRIDS[suffix]} as the input, and a result without jumps; write .vtu",
        )
    if suffix not in (".pvtu", ".pvd", ".vtm"):
        # A legacy file would round an image's origin and spacing, and drop its axes.
        kept = own if own and suffix == ".vtk" and own != "ImageData" else "UnstructuredGrid"
        return _write(output, output.target, contents, _KINDS.get(suffix, kept))
    kind = {".pvtu": "PUnstructuredGrid", ".pvd": "Collection", ".vtm": "vtkMultiBlockDataSet"}[suffix]
    if suffix == ".pvtu":
        return _write(output, output.target, contents, kind)
    root = Element("VTKFile", type=kind, version="1.0")
    index, parts = SubElement(root, kind), contents.parts if suffix == ".vtm" else None
    for number, name in enumerate(parts[0] if parts else [None]):
        part, file = contents, output.target.with_name(f"{output.target.stem}_{number}.vtu")
        if parts:
            part = contents.take(np.flatnonzero(parts[1] == number))
            part = part.on_points(*np.unique(part.nodes, return_inverse=True))
        _write(output, file, part, "UnstructuredGrid")
        place = {"index": str(number)} if suffix == ".vtm" else {"timestep": "0", "part": "0"}
        SubElement(index, "DataSet", place | ({"name": xml_safe(name)} if name else {}), file=file.name)
    ElementTree.ElementTree(root).write(output.target, encoding="utf-8", xml_declaration=True)


def _write(output: Output, file: Path, contents: Contents, kind: str) -> None:
    suffix = file.suffix.lower()
    if suffix == ".vtk":
        writer, spell = new("IOLegacy", "DataSetWriter"), xml_safe
        writer.SetFileTypeToBinary()
    elif suffix == ".vtkhdf":
        writer, spell = new("IOHDF", "HDFWriter"), lambda name: re.sub(r"[/.]", "_", name)
    else:
        writer = new("IOParallelXML" if suffix == ".pvtu" else "IOXML", f"XML{kind}Writer")
        writer.SetDataModeToBinary()
        spell = xml_safe
    data: dict[str, Any] = {
        key: output.fields(getattr(contents, key), spell) for key in ("point_data", "cell_data")
    }
    data["metadata"] = {spell(name): values for name, values in contents.metadata.items()}
    if suffix == ".vtk":  # meshio does not know VTK's names of the shorter integers
        for own in data.values():
            short = (name for name in own if own[name].dtype.kind in "iu" and own[name].itemsize < 8)
            own |= {name: own[name].astype(np.int64) for name in short if name != COLOUR}
    if suffix not in (".vtk", ".vtkhdf"):  # VTK writes names into XML as they come
        data = {
            key: {escape(name, {'"': "&quot;"}): values for name, values in own.items()}
            for key, own in data.items()
        }
    writer.SetFileName(str(file))
    writer.SetInputData(to_vtk(replace(contents, **data), kind.replace("PUn", "Un")))
    try:
        with strictly():
            writer.Write()
    except ValueError as error:
        raise OSError(None, str(error)) from error
