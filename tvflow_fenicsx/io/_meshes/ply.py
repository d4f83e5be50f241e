"""PLY files. meshio reads them, once this module has rewritten what it would get wrong.

In binary files meshio takes `uchar` as signed, and cannot step over data on the faces.
"""

import re
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from .._files import decoded, refuse

_TYPES = {"char": "int8", "uchar": "uint8", "short": "int16", "ushort": "uint16"}
_TYPES |= {"int": "int32", "uint": "uint32", "float": "float32", "double": "float64"}

# The types and the name of each property. A list has two types: of its length, and of its items.
type Properties = list[list[str]]


def read(path: Path, content: bytes, parse: Callable[[bytes], meshio.Mesh]) -> meshio.Mesh:
    """The mesh with its data. `parse` is meshio's reader."""
    end = re.search(rb"end_header[ \t]*\r?\n", content)
    if end is None:
        raise refuse(path, "the PLY file is cut short in its header")
    header, body = decoded(content[: end.start()]), content[end.end() :]
    encoding = re.findall(r"format\s+(\w+)", header)[0]
    elements = _elements(header)
    if list(elements)[:2] != ["vertex", "face"]:
        raise refuse(path, f"has the PLY elements {', '.join(elements)}, but vertex and face are needed")
    (points, point_properties), (faces, face_properties) = elements["vertex"], elements["face"]
    if encoding == "ascii" and sum(1 for line in body.splitlines() if line.strip()) < points + faces:
        raise refuse(path, "the PLY file is cut short")
    face_data: dict[str, list[np.ndarray]] = {}
    if encoding != "ascii":
        order = ">" if encoding == "binary_big_endian" else "<"
        layout = [(name, _dtype(kind, order)) for kind, name in point_properties]
        vertices = np.frombuffer(body, layout, points)
        if len(face_properties) > 1:
            records = _faces(path, body[vertices.nbytes :], faces, face_properties, order)
            face_data = {entry[-1]: [records[entry[-1]]] for entry in face_properties if len(entry) == 2}
            face_properties = [entry for entry in face_properties if entry[-1] == "vertex_indices"]
            indices = records["vertex_indices"].tobytes()
        else:
            indices = body[vertices.nbytes :]
        point_properties = [["double", name] for name in "xyz"]
        body = np.column_stack([vertices[name] for name in "xyz"]).astype(order + "f8").tobytes() + indices
    lines = ["ply", f"format {encoding} 1.0", f"element vertex {points}", *_declared(point_properties)]
    lines += [f"element face {faces}", *_declared(face_properties), "end_header\n"]
    mesh = parse("\n".join(lines).encode() + body)
    if sum(map(len, mesh.cells)) < faces:
        raise refuse(path, "the PLY file is cut short")
    if encoding != "ascii":
        mesh.point_data = {name: vertices[name] for name, _ in layout if name not in ("x", "y", "z")}
        mesh.cell_data = face_data
    return mesh


def _dtype(kind: str, order: str) -> np.dtype:
    return np.dtype(order + np.dtype(kind).str[1:])


def _elements(header: str) -> dict[str, tuple[int, Properties]]:
    elements = {}
    properties: Properties = []
    for keyword, *words in filter(None, map(str.split, header.splitlines())):
        if keyword == "element":
            properties = []
            elements[words[0]] = (int(words[1]), properties)
        elif keyword == "property":
            count = 2 if words[0] == "list" else 1
            kinds, name = words[count - 1 : 2 * count - 1], "_".join(words[2 * count - 1 :])
            name = "vertex_indices" if name == "vertex_index" else name
            properties.append([*(_TYPES.get(kind, kind) for kind in kinds), name])
    return elements


def _declared(properties: Properties) -> list[str]:
    known = {"float32": "float", "float64": "double", "int16": "int32"}
    lines = []
    for *kinds, name in properties:
        declared = f"list {' '.join(kinds)}" if len(kinds) == 2 else known.get(kinds[0], kinds[0])
        lines.append(f"property {declared} {name}")
    return lines


def _faces(path: Path, body: bytes, count: int, properties: Properties, order: str) -> np.ndarray:
    """Binary faces as records, in which every list is as long as in the first."""
    layout: list[tuple[str, np.dtype]] = []
    for *kinds, name in properties:
        first, *items = (_dtype(kind, order) for kind in kinds)
        if items:
            length = int(np.frombuffer(body, first, 1, np.dtype(layout).itemsize)[0])
            first = np.dtype([("length", first), ("items", items[0], (length,))])
        layout.append((name, first))
    records = np.frombuffer(body, layout, count)
    if any(np.ptp(records[name]["length"]) for name, dtype in layout if dtype.names):
        raise refuse(
            path, "binary PLY with data on faces of different sizes is not supported; save it as text"
        )
    return records
