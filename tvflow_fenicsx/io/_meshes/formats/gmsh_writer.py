"""Write binary Gmsh files: version 2.2, or 4.1 if groups overlap, for which 2.2 would repeat the cells."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh.common import _gmsh_to_meshio_order, _gmsh_to_meshio_type

from ..cells import GMSH_ORDER, type_named
from ..contents import Contents
from ..groups import group_names, numbered
from ..mesh_data import Group
from .output import Output


def _element(name: str) -> tuple[int, list[int]]:
    size = int(re.sub(r"\D", "", name) or num_nodes_per_cell[name])
    code = type_named(name, size)
    return code + GMSH_ORDER * (code >= 68), _gmsh_to_meshio_order(name, [range(size)])[0].tolist()


# For each of Gmsh's types: that of VTK, and the columns that put its nodes into VTK's order.
ELEMENTS = {code: _element(name) for code, name in _gmsh_to_meshio_type.items()}
_CODES = {(own, len(order)): code for code, (own, order) in ELEMENTS.items()}


def write(output: Output, contents: Contents) -> None:
    """The mesh with its groups and fields."""
    contents = output.cells(contents, {own for own, _ in _CODES})
    groups = [(dimension, replace(group, number=number)) for dimension, number, group in numbered(contents)]
    count = len(contents.types)
    # Gmsh puts whole entities into groups, so cells in different groups need different entities.
    physical, labels = np.zeros(count, dtype=int), contents.dimensions.astype(int)
    for _, group in reversed(groups):
        physical[group.members] = group.number or 0
        labels[group.members] = labels.max() + 1 + np.unique(labels[group.members], return_inverse=True)[1]
    entities = contents.cell_data.get("gmsh:geometrical", np.zeros(count)).astype(int).ravel()
    distinct, split = np.unique(entities * (labels.max() + 1) + labels, return_inverse=True)
    if entities.min() < 1 or len(distinct) > len(np.unique(4 * entities + contents.dimensions)):
        entities = split + 1
    is_later = sum(len(group.members) for _, group in groups) > np.count_nonzero(physical)
    names = [
        f'{dimension} {group.number} "{_spelled(group.name)}"\n' for dimension, group in groups if group.name
    ]
    sections = [("MeshFormat", [b"4.1 1 8\n" if is_later else b"2.2 1 8\n", _packed("i4", 1), b"\n"])]
    sections += [("PhysicalNames", [f"{len(names)}\n{''.join(names)}".encode()])] if names else []
    sections += (
        _version_4(contents, entities, groups) if is_later else _version_2(contents, physical, entities)
    )
    for section, data in ("NodeData", contents.point_data), ("ElementData", contents.cell_data):
        own = {name: values for name, values in data.items() if not name.startswith(("gmsh:", "group:"))}
        for name, values in output.fields(own, _spelled, (1, 3, 9)).items():
            header = f'1\n"{name}"\n1\n0.0\n3\n0\n{values.shape[1]}\n{len(values)}\n'
            sections.append((section, [header.encode(), _tagged(values), b"\n"]))
    output.leave_out("metadata", contents.metadata.keys() - {name for name, _, _ in group_names(contents)})
    with output.target.open("wb") as file:
        for name, parts in sections:
            file.writelines([f"${name}\n".encode(), *parts, f"$End{name}\n".encode()])


def _version_2(
    contents: Contents, physical: np.ndarray, entities: np.ndarray
) -> Iterator[tuple[str, list[bytes]]]:
    yield "Nodes", [b"%d\n" % len(contents.points), _tagged(contents.points_in_3d), b"\n"]
    parts = [b"%d\n" % len(contents.types)]
    for code, cells, tags, nodes in _runs(contents):
        rows = np.column_stack([tags, physical[cells], entities[cells], nodes])
        parts += [_packed("i4", [code, len(tags), 2]), _packed("i4", rows)]
    yield "Elements", [*parts, b"\n"]


def _version_4(
    contents: Contents, entities: np.ndarray, groups: list[tuple[int, Group]]
) -> Iterator[tuple[str, list[bytes]]]:
    points, dimensions = contents.points_in_3d, contents.dimensions
    first = np.unique(dimensions.astype(int) * (entities.max() + 1) + entities, return_index=True)[1]
    within = [(group.number, np.isin(first, group.members)) for _, group in groups]
    parts, box = (
        [_packed("i8", np.bincount(dimensions[first], minlength=4))],
        [points.min(axis=0), points.max(axis=0)],
    )
    for index, cell in enumerate(first):
        numbers = [number for number, is_member in within if is_member[index]]
        place = box if dimensions[cell] else points[contents.nodes[contents.starts[cell]]]
        parts += [_packed("i4", entities[cell]), _packed("f8", place), _packed("i8", len(numbers))]
        parts += [_packed("i4", numbers), _packed("i8", [0] if dimensions[cell] else [])]
    yield "Entities", [*parts, b"\n"]
    count, owner = len(points), [dimensions[first[-1]], entities[first[-1]], 0]
    parts = [_packed("i8", [1, count, 1, count]), _packed("i4", owner), _packed("i8", count)]
    yield "Nodes", [*parts, _packed("i8", 1 + np.arange(count)), _packed("f8", points), b"\n"]
    runs, count = list(_runs(contents, entities)), len(entities)
    parts = [_packed("i8", [len(runs), count, 1, count])]
    for code, cells, tags, nodes in runs:
        parts += [
            _packed("i4", [dimensions[cells.start], entities[cells.start], code]),
            _packed("i8", len(tags)),
        ]
        parts.append(_packed("i8", np.column_stack([tags, nodes])))
    yield "Elements", [*parts, b"\n"]


def _runs(contents: Contents, *labels: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray, np.ndarray]]:
    """Gmsh's type, the range, the tags and the nodes of each run."""
    for own, cells, table in contents.runs(*labels):
        code = _CODES[own, table.shape[1]]
        yield code, cells, 1 + np.arange(cells.start, cells.stop), 1 + table[:, np.argsort(ELEMENTS[code][1])]


def _spelled(name: str) -> str:
    return name.replace('"', "'")


def _packed(dtype: str, numbers: object) -> bytes:
    return np.asarray(numbers, dtype=dtype).tobytes()


def _tagged(values: np.ndarray) -> bytes:
    rows = np.empty(len(values), dtype=[("tag", "i4"), ("values", "f8", values.shape[1:])])
    rows["tag"], rows["values"] = 1 + np.arange(len(values)), values
    return rows.tobytes()
