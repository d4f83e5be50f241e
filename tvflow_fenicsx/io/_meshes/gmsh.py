"""Gmsh files. meshio reads the nodes and elements, and this module what it would get wrong.

meshio takes data in the order of their lines rather than by their tags, and fails on a file in which only
some elements have data or a physical group.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from .._files import decoded, note, refuse
from .gmsh_sections import Sections

# For each dimension and number of a physical group: its name, and its members in each block of cells.
type PhysicalGroups = dict[tuple[int, int], tuple[str | None, list[np.ndarray]]]


def read(
    path: Path, content: bytes, parse: Callable[[bytes], meshio.Mesh]
) -> tuple[meshio.Mesh, PhysicalGroups]:
    """The mesh with its data and its groups. `parse` is meshio's reader."""
    sections = Sections(path, content)
    try:
        mesh = parse(sections.only("MeshFormat", "Nodes", "Elements"))
    except meshio.ReadError as error:
        if "parametric" in str(error):
            raise refuse(
                path, "parametric nodes are not supported; save with Mesh.SaveParametric = 0"
            ) from error
        raise
    mesh.point_data.pop("gmsh:dim_tags", None)
    mesh.cell_sets = {}
    if sections.has("NodeData"):
        mesh.point_data |= _data(path, sections, "NodeData", sections.node_tags())
    if sections.has("ElementData"):
        ends = np.cumsum([len(block) for block in mesh.cells])[:-1]
        for name, values in _data(path, sections, "ElementData", sections.element_tags(mesh.cells)).items():
            mesh.cell_data[name] = np.split(values, ends)
    names = _physical_names(sections)
    mesh.field_data = {name: np.array([number, dimension]) for (dimension, number), name in names.items()}
    members = _members_by_entity(mesh, sections) if sections.version >= 4 else _members_by_element(mesh)
    return mesh, {key: (names.get(key), blocks) for key, blocks in sorted(members.items())}


def _physical_names(sections: Sections) -> dict[tuple[int, int], str]:
    text = "".join(decoded(body) for body in sections.bodies("PhysicalNames"))
    lines = re.findall(r"^\s*(\d+)[ \t]+(-?\d+)[ \t]+(.*\S)", text, flags=re.MULTILINE)
    return {(int(dim), abs(int(number))): re.sub(r'^"(.*)"$', r"\1", name) for dim, number, name in lines}


def _no_members(mesh: meshio.Mesh) -> dict[tuple[int, int], list[np.ndarray]]:
    return defaultdict(lambda: [np.empty(0, dtype=int)] * len(mesh.cells))


def _members_by_element(mesh: meshio.Mesh) -> dict[tuple[int, int], list[np.ndarray]]:
    members = _no_members(mesh)
    for index, numbers in enumerate(mesh.cell_data.get("gmsh:physical", ())):
        for number in np.unique(numbers[numbers != 0]).tolist():
            members[mesh.cells[index].dim, number][index] = np.flatnonzero(numbers == number)
    return members


def _members_by_entity(mesh: meshio.Mesh, sections: Sections) -> dict[tuple[int, int], list[np.ndarray]]:
    """Also stores each element's first group as `gmsh:physical`, where version 2 has it."""
    members, first_numbers, groups_of = _no_members(mesh), [], sections.entity_groups()
    for index, (block, entities) in enumerate(
        zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    ):
        numbers = groups_of.get((block.dim, int(entities[0])), []) if len(block) else []
        first_numbers.append(np.full(len(block), numbers[0] if numbers else 0))
        for number in numbers:
            members[block.dim, number][index] = np.arange(len(block))
    if members:
        mesh.cell_data["gmsh:physical"] = first_numbers
    return members


def _data(path: Path, sections: Sections, section: str, tags: np.ndarray) -> dict[str, np.ndarray]:
    """Each field at its last time, in the order of the tags, with NaN where it has no value."""
    order = np.argsort(tags)
    fields: dict[str, np.ndarray] = {}
    steps: dict[str, set[int]] = defaultdict(set)
    for name, step, given, values in sections.data(section):
        rows = order[np.searchsorted(tags, given, sorter=order).clip(max=len(tags) - 1)]
        if (tags[rows] != given).any():
            raise refuse(path, f"the field {name!r} has values for nodes or elements that the file lacks")
        if step not in steps[name]:
            fields[name] = np.full((len(tags), values.shape[1]), np.nan)
        steps[name].add(step)
        fields[name][rows] = values
    for name in (name for name in steps if len(steps[name]) > 1):
        note(f"{path}: of the {len(steps[name])} times of {name!r}, the last is read")
    return {name: values[:, 0] if values.shape[1] == 1 else values for name, values in fields.items()}
