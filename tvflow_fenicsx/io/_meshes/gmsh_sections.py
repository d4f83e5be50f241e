"""The sections of a Gmsh file, and the tags in them that meshio discards."""

import re
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from .._files import decoded, refuse

_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


class _Numbers:
    """A section's numbers in order, from text or from binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self._body, self._position = body, 0
        self._text = None if binary else np.array(body.split(), dtype=np.float64)

    def take(self, dtype: str, count: int = 1) -> np.ndarray:
        start = self._position
        if self._text is None:
            self._position += int(count) * np.dtype(dtype).itemsize
            return np.frombuffer(self._body, dtype, int(count), start)
        self._position += int(count)
        return self._text[start : self._position].astype(dtype).reshape(int(count))

    def counted_tags(self, size: str) -> np.ndarray:
        """Tags that follow their count, which has the type `size`."""
        return self.take("i4", self.take(size)[0])

    def tagged(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of one tag and so many values."""
        if self._text is None:
            rows = self.take(f"i4,({width},)f8", count)
            return rows["f0"], rows["f1"]
        rows = self.take("f8", count * (width + 1)).reshape(count, width + 1)
        return rows[:, 0].astype(int), rows[:, 1:]


class Sections:
    """A Gmsh file of version 2 or 4, split at its `$Name` and `$EndName` lines."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._path = path
        self._bodies: dict[str, list[bytes]] = {}
        position = 0
        while opening := _OPENING.search(content, position):
            name, end = opening[1].decode(), content.find(b"$End" + opening[1], opening.end())
            if end < 0:
                raise refuse(path, f"the Gmsh file is cut short: ${name} has no $End{name}")
            self._bodies.setdefault(name, []).append(content[opening.end() : end])
            position = end + 1
        if content[position:].partition(b"\n")[2].strip().startswith(b"$"):
            raise refuse(path, "the Gmsh file is cut short in the name of a section")
        for name in ("MeshFormat", "Nodes", "Elements"):
            if not self.has(name):
                raise refuse(path, f"the Gmsh file has no ${name} section; it may be cut short")
        version, binary, size = self.bodies("MeshFormat")[0].split()[:3]
        self.version, self._binary, self._size = float(version), binary == b"1", f"u{int(size)}"
        if version == b"4":
            # Gmsh writes 4.0 so, and other programs 4.1. In text, the first line of the nodes tells which.
            is_later = not self._binary and len(self.bodies("Nodes")[0].split(b"\n", 1)[0].split()) == 4
            self.version = 4.1 if is_later else 4.0
            self._bodies["MeshFormat"] = [
                self.bodies("MeshFormat")[0].replace(b"4", b"%.1f" % self.version, 1)
            ]

    def has(self, name: str) -> bool:
        return name in self._bodies

    def bodies(self, name: str) -> list[bytes]:
        return self._bodies.get(name, [])

    def only(self, *names: str) -> bytes:
        """A file of just these sections."""
        return b"".join(
            b"$%b\n%b$End%b\n" % (name.encode(), self.bodies(name)[0], name.encode()) for name in names
        )

    def entity_groups(self) -> dict[tuple[int, int], list[int]]:
        """In version 4, the physical groups of each entity, by its dimension and tag."""
        groups = {}
        is_partitioned = self.has("PartitionedEntities")
        for body in self.bodies("PartitionedEntities" if is_partitioned else "Entities"):
            numbers = _Numbers(body, self._binary)
            if is_partitioned:
                numbers.take("i4", 2 * numbers.take(self._size, 2)[1])  # the ghost entities
            for dimension, count in enumerate(numbers.take(self._size, 4)):
                for _ in range(count):
                    tag = int(numbers.take("i4")[0])
                    parent = numbers.take("i4", 2)[0] if is_partitioned else dimension
                    if is_partitioned:
                        numbers.counted_tags(self._size)  # the partitions
                    numbers.take("f8", 6 if dimension or self.version < 4.1 else 3)  # the bounding box
                    physical = np.abs(numbers.counted_tags(self._size)).tolist()
                    # An interface between partitions lists the groups of the cells that it cuts through.
                    groups[dimension, tag] = physical if parent == dimension else []
                    if dimension:
                        numbers.counted_tags(self._size)  # the boundary
        return groups

    def node_tags(self) -> np.ndarray:
        """The tags of the nodes, in the order of the file."""
        body = self.bodies("Nodes")[0]
        if self.version < 4:
            count, rest = body.lstrip().split(b"\n", 1)
            return _Numbers(rest, self._binary).tagged(int(count), 3)[0]
        numbers, tags = self._numbers_of_version_4(body), []
        for _ in range(numbers.take(self._size, 4)[0]):
            numbers.take("i4", 3)
            tags.append(numbers.take(self._size, numbers.take(self._size)[0]))
            numbers.take("f8", 3 * len(tags[-1]))
        return np.concatenate(tags).astype(int)

    def element_tags(self, blocks: list[meshio.CellBlock]) -> np.ndarray:
        """The tags of the elements, which meshio has read as these blocks."""
        body, tags = self.bodies("Elements")[0], []
        if self.version >= 4:
            numbers = self._numbers_of_version_4(body)
            numbers.take(self._size, 4)
            for block in blocks:
                numbers.take("i4", 3)
                width = 1 + block.data.shape[1]
                tags.append(numbers.take(self._size, int(numbers.take(self._size)[0]) * width)[::width])
            return np.concatenate(tags).astype(int)
        rest = body.lstrip().split(b"\n", 1)[1]
        if not self._binary:
            return np.array([int(line.split(None, 1)[0]) for line in rest.splitlines() if line.strip()])
        numbers = _Numbers(rest, binary=True)
        for block in blocks:
            left = len(block)
            while left > 0:
                _, count, extra = numbers.take("i4", 3).tolist()
                width = 1 + extra + block.data.shape[1]
                tags.append(numbers.take("i4", count * width)[::width])
                left -= count
        return np.concatenate(tags)

    def _numbers_of_version_4(self, body: bytes) -> _Numbers:
        if self.version < 4.1:
            raise refuse(self._path, "data in Gmsh 4.0 files are not supported; save as version 4.1 or 2.2")
        return _Numbers(body, self._binary)

    def data(self, section: str) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """The name, time step, tags and values of each `NodeData` or `ElementData` section."""
        for body in self.bodies(section):
            header = []
            for _ in ("strings", "reals", "integers"):
                count, body = body.lstrip().split(b"\n", 1)
                *lines, body = body.split(b"\n", int(count))
                header.append(lines)
            name = decoded(header[0][0]).strip().strip('"') if header[0] else section
            step, width, rows = map(int, header[2][:3])
            yield name, step, *_Numbers(body, self._binary).tagged(rows, width)
