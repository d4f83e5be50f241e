"""PLY files. VTK would round the points to single precision, and drop all properties but a few."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._files import decoded, note_unread, refuse, unmarked
from ..cells import type_named
from ..contents import CHANNELS, COLOUR, Contents
from ..groups import with_groups_as_fields
from ..mesh_data import Admission
from .numbers import Numbers, declared, parsed
from .output import Output

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
}
_TYPES["double"] = "f8"
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}
_CORNERS = "vertex_indices"

# The types of each property, by its name. A list has two: of its length, and of its items.
type Properties = dict[str, list[str]]


def read(path: Path, admit: Admission) -> Contents:
    """The faces, with the properties of the vertices and faces as fields."""
    admit(sum(map(int, declared(path, rb"element\s+face\s+(\d+)"))), 2)
    content = unmarked(path)
    if (end := re.search(rb"end_header[ \t]*(\r?\n|\r)", content)) is None:
        raise refuse(path, "the PLY file is cut short in its header")
    header, body = decoded(content[: end.start()]), content[end.end() :]
    encoding = re.findall(r"^\s*format\s+(\w+)", header, flags=re.MULTILINE)[0]
    numbers = (
        Numbers(parsed(body)) if encoding == "ascii" else Numbers(body, ">" if "big" in encoding else "<")
    )
    elements, unread = {}, []
    for element, (count, properties) in _elements(header).items():
        elements[element] = list(_runs(numbers, count, properties))
        lists = [name for name, types in properties.items() if len(types) > 1 and name != _CORNERS]
        unread += lists if element in ("vertex", "face") else [element] * (count > 0)
        elements[element] = [
            {name: run[name] for name in run if name not in lists} for run in elements[element]
        ]
    if encoding == "ascii" and not numbers.is_spent:
        raise ValueError("it holds more than its header declares")
    note_unread(path, "these elements and lists", unread)
    faces = [run.pop(_CORNERS) for run in elements.get("face", ())]
    point_data, cell_data = _fields(elements.get("vertex", [])), _fields(elements.get("face", []))
    points = np.column_stack([point_data.pop(name) for name in "xyz" if name in point_data])
    blocks = [(type_named("polygon", table.shape[1]), table) for table in faces]
    return Contents.of_blocks(points, blocks, point_data=point_data, cell_data=cell_data)


def _elements(header: str) -> dict[str, tuple[int, Properties]]:
    elements: dict[str, tuple[int, Properties]] = {}
    for keyword, *words in filter(None, map(str.split, header.splitlines())):
        if keyword == "element":
            elements[words[0]] = (int(words[1]), properties := {})
        elif keyword == "property":
            count = 2 if words[0] == "list" else 1
            name = "_".join(words[2 * count - 1 :]).replace("vertex_index", _CORNERS)
            if name in properties:
                raise ValueError(f"the property {name} is declared twice")
            properties[name] = [_TYPES[kind] for kind in words[count - 1 : 2 * count - 1]]
    return elements


def _runs(numbers: Numbers, left: int, properties: Properties) -> Iterator[dict[str, np.ndarray]]:
    """The properties of each run of rows in which the lists have the same lengths."""
    while left > 0 and properties:
        columns: list[tuple[str, int]] = []
        lengths, places = [], {}
        for name, (first, *items) in properties.items():
            columns.append((first, 1))
            if items:
                lengths.append(len(columns) - 1)
                columns.append((items[0], int(numbers.peek(columns)[-1][0, 0])))
            places[name] = len(columns) - 1
        parts = numbers.run(columns, left, lengths)
        left -= len(parts[0])
        yield {name: parts[index] for name, index in places.items()}


def _fields(runs: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    fields = {name: np.concatenate([run[name][:, 0] for run in runs]) for name in (runs or [{}])[0]}
    for prefix in ("", "diffuse_"):
        if COLOUR not in fields and all(prefix + name in fields for name in CHANNELS):
            fields[COLOUR] = np.column_stack([fields.pop(prefix + name) for name in CHANNELS])
    return fields


def write(output: Output, contents: Contents) -> None:
    """Binary, or with data on the faces as text, which more programs can then read."""
    contents = with_groups_as_fields(output.cells(contents, (5, 9)), keeps_names=False)
    output.leave_out("metadata", contents.metadata)
    vertices = dict(zip("xyz", contents.points_in_3d.T, strict=True)) | _properties(
        output, contents.point_data
    )
    faces = _properties(output, contents.cell_data)
    lines = [
        "ply",
        f"format {'ascii' if faces else 'binary_little_endian'} 1.0",
        f"element vertex {len(contents.points)}",
    ]
    lines += [
        *_declarations(vertices),
        f"element face {len(contents.types)}",
        f"property list uint8 int32 {_CORNERS}",
    ]
    tables = [list(vertices.values())]
    for _, cells, table in contents.runs():
        sizes = contents.sizes[cells].astype("u1")
        tables.append([sizes, *table.astype("i4").T, *(values[cells] for values in faces.values())])
    with output.target.open("wb") as file:
        file.write("\n".join([*lines, *_declarations(faces), "end_header\n"]).encode())
        for columns in tables:
            if faces:
                np.savetxt(file, np.column_stack(columns).astype(float), "%.17g")
            else:
                file.write(
                    np.rec.fromarrays(
                        columns, [("", column.dtype.newbyteorder("<")) for column in columns]
                    ).tobytes()
                )


def _properties(output: Output, data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The fields as columns, in the types that every reader knows."""
    if (colours := data.get(COLOUR)) is not None and colours.shape[1:] == (3,) and np.isfinite(colours).all():
        is_scaled = (
            colours.dtype.kind == "f" and colours.max() < 1.5
        )  # from 0 to 1, give or take an overshoot
        levels = np.rint(colours * (255 if is_scaled else 1)).clip(0, 255).astype("u1")
        if colours.max() < 256:
            data = dict(zip(CHANNELS, levels.T, strict=True)) | {
                name: data[name] for name in data if name != COLOUR
            }
    fields = output.fields(
        data, lambda name: re.sub(r"\s", "_", name), (1,), ("x", "y", "z", _CORNERS, "vertex_index")
    )
    columns = {}
    for name, values in fields.items():
        is_small = values.dtype.kind in "iu" and np.array_equal(values.astype("i4"), values)
        columns[name] = values[:, 0].astype("u1" if values.dtype == "u1" else "i4" if is_small else "f8")
    return columns


def _declarations(columns: dict[str, np.ndarray]) -> list[str]:
    return [
        f"property {values.dtype.name.replace('float64', 'double')} {name}"
        for name, values in columns.items()
    ]
