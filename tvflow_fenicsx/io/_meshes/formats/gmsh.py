"""Gmsh files. meshio takes their data by line rather than by tag, and one group for each element."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._files import decoded, note, note_unread, refuse, unmarked
from ..blocks import equal_row_labels
from ..contents import Contents, first_of_each, members_by_value, occurring
from ..mesh_data import Admission, Group
from .gmsh_writer import ELEMENTS, write  # noqa: F401
from .numbers import Numbers, declared, parsed, rows_of

_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_DATA = ("NodeData", "ElementData", "ElementNodeData")
_READ = ("MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements", *_DATA)


def read(path: Path, admit: Admission) -> Contents:
    """The mesh with its data and its groups."""
    admit(sum(map(int, declared(path, rb"\$Elements\s+(?:\d+[ \t]+)?(\d+)"))), 2)
    file = _File(path)
    node_tags, points = file.nodes()
    runs = list(file.elements())
    blocks = [(ELEMENTS[code][0], table[:, ELEMENTS[code][1]]) for code, _, _, _, table in runs]
    contents = Contents.of_blocks(points, blocks)
    tags, groups, entities = (
        np.concatenate([np.empty(0, dtype=int), *(run[index] for run in runs)]) for index in (1, 2, 3)
    )
    contents = replace(contents, nodes=rows_of(node_tags, contents.nodes, "the node"))
    twins = np.arange(len(tags))
    members: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
    if file.version < 4:
        for _, size, cells in contents.classes():  # an element is repeated for each group that it is in
            twins[cells] = cells[
                first_of_each(*equal_row_labels(contents.nodes[contents.slots(cells, size)]))
            ]
        for key, cells in members_by_value(4 * groups.astype(int) + contents.dimensions):
            members[key % 4, key // 4].append(twins[cells])
    else:
        groups_of = file.entity_groups()
        for key, cells in members_by_value(4 * entities.astype(int) + contents.dimensions):
            for number in reversed(groups_of.get((key % 4, key // 4), [])):
                members[key % 4, number].append(cells)
                groups[cells] = number
    names = file.physical_names()
    listed = [
        Group(key[1], names.get(key), np.concatenate(members[key])) for key in sorted(members) if key[1]
    ]
    cell_data = ({"gmsh:physical": groups} if listed or file.version < 4 else {}) | {
        "gmsh:geometrical": entities
    }
    cell_data |= file.fields("ElementData", tags, twins)
    point_data = file.fields("NodeData", node_tags, np.arange(len(points)))
    contents = replace(contents, point_data=point_data, cell_data=cell_data, groups=listed)
    if on_slots := file.fields("ElementNodeData", tags, twins, contents):
        contents = contents.broken(on_slots).rejoined()
    if "Periodic" in file.bodies:
        note(f"{path}: its periodic boundaries are not joined, and act as ordinary ones")
    note_unread(
        path, "these sections", (f"${name}" for name in file.bodies if name not in (*_READ, "Periodic"))
    )
    kept = occurring(twins)
    return contents if len(kept) == len(twins) else contents.take(kept)


class _File:
    """A file of version 2 or 4, split at its `$Name` and `$EndName` lines."""

    def __init__(self, path: Path) -> None:
        self._path, content, position = path, unmarked(path), 0
        self.bodies: dict[str, list[bytes]] = {}
        while opening := _OPENING.search(content, position):
            name, end = opening[1].decode(), content.find(b"$End" + opening[1], opening.end())
            if end < 0:
                raise refuse(path, f"the Gmsh file is cut short: ${name} has no $End{name}")
            self.bodies.setdefault(name, []).append(content[opening.end() : end])
            position = end + 1
        if content[position:].partition(b"\n")[2].strip().startswith(b"$"):
            raise refuse(path, "the Gmsh file is cut short in the name of a section")
        if "ParametricNodes" in self.bodies:
            raise refuse(path, "version 2 with parametric nodes is not supported; save it as version 4.1")
        for name in ("MeshFormat", "Nodes", "Elements"):
            if name not in self.bodies:
                raise refuse(path, f"the Gmsh file has no ${name} section; it may be cut short")
        line, _, one = self.bodies["MeshFormat"][0].lstrip().partition(b"\n")
        version, binary, size = line.split()[:3]
        self.version, self._is_binary, self._size = float(version), binary == b"1", f"i{int(size)}"
        self._order = ">" if one.startswith(b"\0") else "<"
        # Gmsh writes 4.0 as 4, and other programs 4.1. In text, the first line of the nodes tells which.
        if (
            version == b"4"
            and not self._is_binary
            and len(self.bodies["Nodes"][0].split(b"\n", 1)[0].split()) == 4
        ):
            self.version = 4.1

    def _numbers(self, body: bytes) -> Numbers:
        return Numbers(body, self._order) if self._is_binary else Numbers(parsed(body))

    def _section(self, name: str) -> Iterator[tuple[Numbers, int]]:
        """The numbers of a section, with its count of rows in version 2, and of blocks in version 4."""
        for body in self.bodies[name]:
            if self.version < 4:
                line, rest = body.lstrip().split(b"\n", 1)
                numbers, count = self._numbers(rest), int(line)
            else:
                numbers = self._numbers(body)
                count = numbers.integers(self._size, 4 if self.version > 4 else 2)[0]
            yield numbers, count
            if not numbers.is_spent:
                raise ValueError(f"${name} holds more than it declares")

    def _block(self, numbers: Numbers) -> tuple[int, int, int, int]:
        """In version 4, the dimension, entity, type and length of the next block."""
        dimension, entity, kind = numbers.integers("i4", 3)
        if self.version < 4.1:
            dimension, entity = entity, dimension
        return dimension, entity, kind, numbers.integers(self._size)[0]

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The tags and the coordinates."""
        blocks = [[np.empty((0, 1), dtype=int), np.empty((0, 3))]]
        for numbers, count in self._section("Nodes"):
            for _ in range(1 if self.version < 4 else count):
                dimension, _, is_parametric, rows = (
                    (0, 0, 0, count) if self.version < 4 else self._block(numbers)
                )
                place = ("f8", 3 + dimension * is_parametric)
                if self.version > 4:
                    blocks.append(numbers.table([(self._size, 1)], rows) + numbers.table([place], rows))
                else:
                    blocks.append(numbers.table([("i4", 1), place], rows))
        return np.concatenate([tags[:, 0] for tags, _ in blocks]), np.concatenate(
            [x[:, :3] for _, x in blocks]
        )

    def elements(self) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each run of like elements: its type, and the tag, group, entity and nodes of each."""
        for numbers, left in self._section("Elements"):
            while left > 0:
                if self.version >= 4:
                    _, entity, code, count = self._block(numbers)
                    size = self._size if self.version > 4 else "i4"
                    tags, nodes = numbers.table([(size, 1), (size, self._width(code))], count)
                    labels = np.tile([0, entity], (count, 1))
                elif self._is_binary:
                    code, count, extra = (head := numbers.peek([("i4", 3)])[0][0].tolist())
                    columns = [("i4", 1), ("i4", extra), ("i4", self._width(code))]
                    if count == 1:  # Gmsh gives each element a header of its own
                        _, tags, labels, nodes = numbers.run([("i4", len(head)), *columns], left, [0])
                    else:
                        numbers.take("i4", 3)
                        tags, labels, nodes = numbers.table(columns, count)
                else:
                    _, code, extra = map(int, numbers.peek([("i8", 3)])[0][0])
                    tags, _, labels, nodes = numbers.run(
                        [("i8", 1), ("i8", 2), ("i8", extra), ("i8", self._width(code))], left, [1]
                    )
                left -= 1 if self.version >= 4 else len(tags)
                groups, entities = np.pad(labels, ((0, 0), (0, 2))).T[:2]
                yield code, tags[:, 0], groups, entities, nodes

    def _width(self, code: int) -> int:
        if code not in ELEMENTS:
            raise refuse(self._path, f"unsupported cells (Gmsh's type {code})")
        return len(ELEMENTS[code][1])

    def physical_names(self) -> dict[tuple[int, int], str]:
        """By the dimension and number of the group."""
        text = "".join(map(decoded, self.bodies.get("PhysicalNames", ())))
        lines = re.findall(r"^[ \t]*(\d+)[ \t]+(-?\d+)[ \t]+(.*\S)", text, flags=re.MULTILINE)
        return {(int(dim), abs(int(number))): re.sub(r'^"(.*)"$', r"\1", name) for dim, number, name in lines}

    def entity_groups(self) -> dict[tuple[int, int], list[int]]:
        """In version 4, the physical groups of each entity, by its dimension and tag."""
        groups, is_partitioned = {}, "PartitionedEntities" in self.bodies
        for numbers in map(
            self._numbers, self.bodies.get("PartitionedEntities" if is_partitioned else "Entities", ())
        ):
            if is_partitioned:
                numbers.take("i4", 2 * numbers.integers(self._size, 2)[1])  # the ghost entities
            for dimension, count in enumerate(numbers.integers(self._size, 4)):
                for _ in range(count):
                    (tag,), parent = numbers.integers("i4"), dimension
                    if is_partitioned:
                        parent, _ = numbers.integers("i4", 2)
                        numbers.take("i4", *numbers.integers(self._size))  # the partitions
                    numbers.take("f8", 6 if dimension or self.version < 4.1 else 3)  # the bounding box
                    physical = list(map(abs, numbers.integers("i4", *numbers.integers(self._size))))
                    # An interface between partitions lists the groups of the cells that it cuts through.
                    groups[dimension, tag] = physical if parent == dimension else []
                    if dimension:
                        numbers.take("i4", *numbers.integers(self._size))  # the boundary
        return groups

    def fields(
        self, section: str, tags: np.ndarray, twins: np.ndarray, cells: Contents | None = None
    ) -> dict[str, np.ndarray]:
        """Each field at its last time, with NaN where it has no value. With `cells`, on their slots."""
        fields: dict[str, np.ndarray] = {}
        steps: dict[str, set[int]] = defaultdict(set)
        for body in self.bodies.get(section, ()):
            header = []
            for _ in ("strings", "reals", "integers"):
                count, body = body.lstrip().split(b"\n", 1)
                *lines, body = body.split(b"\n", int(count))
                header.append(lines)
            name = decoded(header[0][0]).strip().strip('"') if header[0] else section
            (step, width, left), numbers = map(int, header[2][:3]), self._numbers(body)
            if not 0 < width <= max(9, len(body)):
                raise ValueError(f"the field {name!r} has {width} components")
            if step not in steps[name]:
                fields[name] = np.full((len(tags if cells is None else cells.nodes), width), np.nan)
            steps[name].add(step)
            while left > 0:
                if cells is None:
                    given, values = numbers.table([("i4", 1), ("f8", width)], left)
                    rows = twins[rows_of(tags, given[:, 0], "the node or element")]
                else:
                    size = int(numbers.peek([("i4", 2)])[0][0, 1])
                    given, _, values = numbers.run([("i4", 1), ("i4", 1), ("f8", size * width)], left, [1])
                    owners = twins[rows_of(tags, given[:, 0], "the element")]
                    if (cells.sizes[owners] != size).any():
                        raise refuse(self._path, f"the field {name!r} has another degree than the mesh")
                    rows = cells.slots(owners, size)[
                        :, np.argsort(_order_of(cells.types[owners[0]], size))
                    ].ravel()
                fields[name][rows], left = values.reshape(-1, width), left - len(given)
        for name in (name for name in steps if len(steps[name]) > 1):
            note(f"{self._path}: of the {len(steps[name])} times of {name!r}, the last is read")
        return {name: values[:, 0] if values.shape[1] == 1 else values for name, values in fields.items()}


def _order_of(cell_type: int, size: int) -> list[int]:
    return next(order for own, order in ELEMENTS.values() if (own, len(order)) == (cell_type, size))
