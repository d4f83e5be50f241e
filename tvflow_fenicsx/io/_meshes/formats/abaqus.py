"""Abaqus and CalculiX input. meshio reads only the last part, and does not put instances in their place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._files import decoded, note, note_open_end, note_unread, refuse
from ..cells import type_named
from ..contents import Contents
from ..mesh_data import Admission, Group
from ..parts import joined
from .numbers import parsed, rows_of, whole

_BYTES_PER_CELL = 50
# The families of elements, with their shapes by the number of nodes in their names.
_FAMILIES = {
    r"(?:[AD]?C?C3D|COH3D|SC)(\d+)": {
        4: "tetra",
        10: "tetra",
        8: "hex",
        20: "hex",
        6: "wedge",
        15: "wedge",
        5: "pyramid",
    },
    r"(?:CP[SE]G?|CG?AX|(?:[AD]C|COH)(?:2D|AX)|D?S|STRI|(?:SF)?M3D|R3D)(\d)": {
        3: "tri",
        6: "tri",
        4: "quad",
        8: "quad",
        9: "quad",
    },
}
_LINES, _CONNECTORS = (
    r"T[23]D\d|B[23]\d|PIPE|DC1D|RB?2D|RB3D|SAX|RAX",
    r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP",
)
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")

type Card = tuple[str, dict[str, str], list[str]]


@dataclass
class _Part:
    """Rows that start with a tag, and the tags in each set of elements."""

    nodes: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[int, np.ndarray]] = field(default_factory=list)
    sets: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, name: str, tags: np.ndarray) -> None:
        name = next((own for own in self.sets if own.lower() == name.lower()), name)
        self.sets[name] = np.union1d(self.sets.get(name, tags), tags)

    def contents(self) -> Contents:
        nodes = np.concatenate([np.empty((0, 4)), *self.nodes])
        blocks = [(code, rows_of(nodes[:, 0], rows[:, 1:], "the node")) for code, rows in self.elements]
        tags = np.concatenate([np.empty(0), *(rows[:, 0] for _, rows in self.elements)])
        groups = [Group(None, name, np.flatnonzero(np.isin(tags, own))) for name, own in self.sets.items()]
        return Contents.of_blocks(nodes[:, 1:], blocks, groups=groups)


def read(path: Path, admit: Admission) -> Contents:
    """The instances of the assembly as one mesh. They and the sets of elements are groups."""
    files: list[Path] = []
    model = part = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, tuple[str, _Part, list[str]]] = {}
    opened, unread, used = [], [], set()
    for keyword, options, lines in _cards(path, admit, files):
        if keyword in ("part", "instance", "assembly"):
            opened.append(keyword)
        if keyword == "part":
            parts[options["name"].lower()] = part = _Part()
        elif keyword == "instance":
            used.add(name := options["part"].lower())
            part = _Part(list(parts[name].nodes), list(parts[name].elements), dict(parts[name].sets))
            instances[options["name"].lower()] = (options["name"], part, lines)
        elif keyword in ("endpart", "endinstance", "endassembly"):
            opened.remove(keyword.removeprefix("end"))
            part = model
        elif (
            keyword in _GENERATORS
            or (keyword == "system" and lines)
            or options.get("system", "r").lower() != "r"
        ):
            raise refuse(path, f"*{keyword.upper()} with generated or transformed nodes is not supported")
        elif keyword == "node" and lines:
            rows = _numbers(lines).reshape(len(lines), -1)[:, :4]
            part.nodes.append(np.pad(rows, ((0, 0), (0, 4 - rows.shape[1]))))
        elif keyword == "element" and re.match(_CONNECTORS, options["type"].upper()):
            unread.append(f"{options['type']} elements")
        elif keyword == "element":
            part.elements.append(_elements(path, options["type"].upper(), lines))
            part.add(options.get("elset", ""), part.elements[-1][1][:, 0])
        elif keyword == "elset":
            owner = instances[options["instance"].lower()][1] if "instance" in options else part
            owner.add(options["elset"], _members(owner, lines, "generate" in options))
        elif keyword in ("nset", "surface"):
            unread.append(f"the {keyword} {options.get('nset') or options.get('name')}")
    if opened:
        raise refuse(path, f"the Abaqus file is cut short: *{opened[-1].title()} has no *End")
    if parts and not instances:
        note(f"{path}: it has parts but no assembly; check that the file is not cut short")
    note_unread(
        path,
        "these",
        unread + [f"the unused part {name}" for name in parts if instances and name not in used],
    )
    placed = [(name, _placed(own.contents(), lines)) for name, own, lines in instances.values()]
    placed = placed or [(name, own.contents()) for name, own in parts.items()]
    whole_mesh = joined(path, [*placed, (None, model.contents())])
    return replace(
        whole_mesh, groups=[group for group in whole_mesh.groups if group.name], files=tuple(files[1:])
    )


def _lines(path: Path, admit: Admission, files: list[Path]) -> Iterator[str]:
    """Without comments, and with the files that they include."""
    files.append(path)
    admit(sum(file.stat().st_size for file in files) // _BYTES_PER_CELL, 2)
    text = decoded(path.read_bytes())
    if not text.endswith(("\n", "\r")) and text[-1:].isdigit():
        note_open_end(path)
    for line in map(
        str.strip, re.sub(r"(?m)^(\*\w.*,)[ \t]*\r?\n(?=\s*[a-zA-Z ]+=)", r"\1", text).splitlines()
    ):
        if line and not line.startswith("**"):
            yield from [] if re.match(r"(?i)\*\s*include", line) else [line]
            if line[0] == "*" and (
                named := re.match(r"(?i)\*\s*(?:include|node|element)\s*,(?:.*,)?\s*input\s*=([^,]+)", line)
            ):
                if (included := path.parent / named[1].strip(' "')).is_file():
                    yield from _lines(included, admit, files)
                else:
                    raise refuse(path, f"the file {included} that it includes is missing")


def _cards(path: Path, admit: Admission, files: list[Path]) -> list[Card]:
    """Each keyword with its options and its lines of data."""
    cards: list[Card] = [("", {}, [])]
    for line in _lines(path, admit, files):
        if line.startswith("*"):
            keyword, *words = line[1:].split(",")
            pairs = (word.partition("=") for word in words)
            options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(("".join(keyword.lower().split()), options, []))
        else:
            cards[-1][2].append(line)
    return cards


def _numbers(lines: list[str]) -> np.ndarray:
    return parsed("\n".join(lines).replace(",", " ").lower().replace("d", "e"))


def _elements(path: Path, name: str, lines: list[str]) -> tuple[int, np.ndarray]:
    """The type of the cells, and their rows."""
    sizes = (
        (shapes, int(match[1])) for pattern, shapes in _FAMILIES.items() if (match := re.match(pattern, name))
    )
    shape, size = next(((shapes.get(size), size) for shapes, size in sizes), (None, 0))
    if re.match(_LINES, name):
        shape, size = "line", len(_numbers(lines[:1])) - 1
    if shape is None:
        raise refuse(path, f"unsupported cells (Abaqus's {name})")
    if len(numbers := whole(_numbers(lines))) % (size + 1) or not lines:
        raise refuse(path, f"its {name} elements are incomplete; the file may be cut short")
    rows = numbers.reshape(-1, size + 1)
    return type_named(shape, size), rows[:, [0, 1, 3, 2]] if (shape, size) == ("line", 3) else rows


def _members(part: _Part, lines: list[str], is_generated: bool) -> np.ndarray:
    tags = np.concatenate([np.empty(0, dtype=int), *(rows[:, 0] for _, rows in part.elements)])
    found = [tags[:0]]
    for words in ([word.strip(' "\t') for word in line.split(",") if word.strip()] for line in lines):
        if is_generated:
            first, last, step = [*map(int, words), 1][:3]
            found.append(tags[(first <= tags) & (tags <= last) & ((tags - first) % step == 0)])
        else:
            found.append(np.array([int(word) for word in words if word.isdigit()], dtype=int))
            names = [word.lower() for word in words if not word.isdigit()]
            found += [own for name, own in part.sets.items() if name.lower() in names]
    return np.concatenate(found)


def _placed(contents: Contents, lines: list[str]) -> Contents:
    """Moved by the first line, and then turned by the second: two points on an axis, and degrees."""
    shift = _numbers(lines[:1])
    points = contents.points + np.pad(shift, (0, 3 - len(shift)))
    if len(lines) > 1:
        start, end, (degrees,) = np.split(_numbers(lines[1:2]), [3, 6])
        cross, angle = np.cross(np.eye(3), (end - start) / np.linalg.norm(end - start)), np.radians(degrees)
        points = (
            start
            + (points - start) @ (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross).T
        )
    return replace(contents, points=points)
