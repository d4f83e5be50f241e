"""XDMF files, as DOLFINx, FEniCS, meshio and this package write them. Each rank can read its own rows."""

import functools
import importlib
import math
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np

from ..._files import decoded, first_bytes, note, note_unread, parsing, refuse
from ..blocks import equal_row_labels
from ..cells import DIMENSIONS, SOLVABLE, kind_of, type_named
from ..contents import Contents
from ..groups import groups_of, tagged
from ..mesh_data import Admission, Field, Group, MeshData, closest_name
from ..parts import appended, joined
from ..unify import facet_groups
from .numbers import Numbers
from .xdmf_grids import Grid, grid_of, meshes_in
from .xdmf_table import Table
from .xdmf_writer import COUNTED, TOPOLOGIES, write  # noqa: F401


def read(path: Path, admit: Admission, field: str | None = None) -> Contents:
    """The whole mesh that has the field."""
    document = Document(path, field)
    if not document.grids:
        return _through_vtk(document, admit)
    admit(sum(grid.count for grid in document.grids), 2)
    document.tell()
    parts = [
        (grid.name if len(document.grids) > 1 else None, _contents(path, grid)) for grid in document.grids
    ]
    return replace(joined(path, parts), metadata=document.group_names, files=document.files)


class Document:
    """The light data of an XDMF file. No method communicates.

    Attributes:
        grids: Those of the mesh with the field, or else the first with fields or tags. None if the file
            has structured grids or computed tables, which are left to VTK.
    """

    def __init__(self, path: Path, field: str | None = None) -> None:
        first_bytes(path, 1)
        self.path = path
        with parsing(path, "XDMF"):
            self.root = ElementTree.fromstring(decoded(path.read_bytes()))
            self._meshes = meshes_in(path, self.root) if self._is_plain else []
        names = [[name for grid in mesh for name in grid.fields] for mesh in self._meshes]
        wanted = field and closest_name(field, (name for own in names for name in own))
        ranks = [
            (wanted not in own, not (own or mesh[0].tags))
            for own, mesh in zip(names, self._meshes, strict=True)
        ]
        self.grids = self._meshes[ranks.index(min(ranks))] if ranks else []

    @property
    def _is_plain(self) -> bool:
        kinds = (
            element.get(key, "")
            for key in ("TopologyType", "GeometryType", "ItemType", "GridType", "Type")
            for element in self.root.iter()
        )
        return not any(
            kind.lower().endswith(("mesh", "_y", "_z", "hyperslab", "function", "subset"))
            and kind != "FiniteElementFunction"
            for kind in kinds
        )

    @property
    def files(self) -> tuple[Path, ...]:
        """The document and the files that it names."""
        return tuple(
            dict.fromkeys([self.path, *(Table(self.path, item).file for item in self.root.iter("DataItem"))])
        )

    @property
    def group_names(self) -> dict[str, np.ndarray]:
        """The numbers and dimensions of named groups, as meshio stores them."""
        names: dict[str, list[tuple[int, int]]] = {}
        for text in (entry.text or "" for entry in self.root.iterfind("Domain/Grid/Information")):
            for entry in (
                ElementTree.fromstring(text).iter("map") if text.lstrip().startswith("<main") else ()
            ):
                names.setdefault(entry.attrib["key"], []).append(
                    (int(entry.text or ""), int(entry.attrib["dim"]))
                )
        return {name: np.squeeze(entries) for name, entries in names.items()}

    @property
    def is_uniform(self) -> bool:
        """Whether `read` can take it: one grid, of straight or quadratic cells of one kind."""
        with parsing(self.path, "XDMF"):
            if len(self.grids) != 1 or (grid := self.grids[0]).shape not in SOLVABLE:
                return False
            has_elements = any("ElementFamily" in attribute.attrib for attribute, _ in grid.fields.values())
            return not has_elements and kind_of(grid.shape, grid.nodes).nodes == grid.nodes

    def tell(self) -> None:
        """Name what is not read."""
        if len(times := {entry.get("Value") for entry in self.root.iter("Time")}) > 1:
            note(f"{self.path}: of its {len(times)} times, the last of each field is read")
        others = (grid for mesh in self._meshes if mesh is not self.grids for grid in mesh)
        listed = (
            f"{grid.name!r} (with {', '.join(map(repr, grid.fields)) or 'no field'})" for grid in others
        )
        note_unread(self.path, "the field chooses the mesh, and these others", listed)
        unfit = (
            name
            for grid in self.grids
            for name, (attribute, tables) in grid.fields.items()
            if "ElementFamily" not in attribute.attrib and not grid.fits(attribute, tables[0])
        )
        note_unread(self.path, "these fields, which are not on the points or cells of the mesh,", unfit)

    def read(self, comm: MPI.Comm, admit: Admission) -> MeshData:
        """This rank's share of a uniform mesh."""
        with parsing(self.path, "XDMF"):
            (grid,) = self.grids
            kind = kind_of(grid.shape, grid.nodes)
            admit(max(grid.count, grid.point_count // 30), kind.dimension)
            points = grid.points.read(comm, grid.point_count).astype(np.float64)
            cells = grid.cells.read(comm, grid.count).astype(np.int64) - int(
                grid.topology.get("BaseOffset", 0)
            )
            fields = _fields(grid, comm, grid.count)

        @functools.cache
        def marked() -> Contents:
            on_cells = {
                name: entry for name, entry in grid.fields.items() if entry[0].get("Center") == "Cell"
            }
            with parsing(self.path, "XDMF"):
                return replace(
                    _contents(self.path, replace(grid, fields=on_cells)), metadata=self.group_names
                )

        def facets() -> list[Group]:
            return facet_groups(marked(), kind, np.arange(grid.point_count))

        return MeshData(
            kind, points, cells, fields, lambda: groups_of(marked(), kind.dimension), facets, self.files
        )

    def frames(self, comm: MPI.Comm) -> dict[str, list[tuple[float, Field]]]:
        """Each field of a series on one mesh, at each of its times."""
        frames: dict[str, list[tuple[float, Field]]] = {}
        for leaf in self.root.iterfind(".//Grid[Time]"):
            grid, time = (
                grid_of(self.path, self.root, leaf, set()),
                float(leaf.findall("Time")[0].attrib["Value"]),
            )
            for name, field in _fields(grid, comm, grid.count).items():
                frames.setdefault(name, []).append((time, field))
        return frames


def _fields(grid: Grid, comm: MPI.Comm, cells: int) -> dict[str, Field]:
    fields = {}
    for name, (attribute, tables) in grid.fields.items():
        if "ElementFamily" not in attribute.attrib and grid.fits(attribute, tables[0]):
            on_points = attribute.get("Center", "Node") == "Node"
            fields[name] = Field(
                on_points, functools.partial(tables[0].read, comm, grid.point_count if on_points else cells)
            )
    return fields


def _bare(grid: Grid, points: np.ndarray) -> Contents:
    if grid.cell_name != "Mixed":
        blocks = [(type_named(grid.cell_name, grid.nodes), grid.cells.whole(grid.count))]
    else:
        numbers, blocks = Numbers(grid.cells.whole()[0]), []
        while not numbers.is_spent:
            name, size = TOPOLOGIES[code := int(numbers.peek([("i8", 1)])[0][0, 0])]
            size = int(numbers.peek([("i8", 2)])[0][0, 1]) if code in COUNTED else size
            _, table = numbers.run(
                [("i8", 1 + (code in COUNTED)), ("i8", size)], math.prod(grid.cells.shape), [0]
            )
            blocks.append((type_named(name, size), table))
    contents = Contents.of_blocks(points, blocks)
    return replace(contents, nodes=contents.nodes - int(grid.topology.get("BaseOffset", 0)))


def _contents(path: Path, grid: Grid) -> Contents:
    contents = _bare(grid, grid.points.whole(grid.point_count))
    for name, field in _fields(grid, MPI.COMM_SELF, len(contents.types)).items():
        values = field.read()
        (contents.point_data if field.on_points else contents.cell_data)[name] = (
            values[:, 0] if values.shape[1] == 1 else values
        )
    return _with_elements(path, grid, _with_tags(path, grid, contents) if grid.tags else contents)


def _with_tags(path: Path, grid: Grid, contents: Contents) -> Contents:
    """With the groups that other grids mark, and the facets that those list."""
    top = contents.dimensions.max()
    for dimension in sorted(
        {DIMENSIONS[type_named(own.cell_name, own.nodes)] for own in grid.tags}, reverse=True
    ):
        marked = [own for own in grid.tags if DIMENSIONS[type_named(own.cell_name, own.nodes)] == dimension]
        for own in marked:
            entities = _bare(own, contents.points)
            tags = {
                name: field.read()[:, 0] for name, field in _fields(own, MPI.COMM_SELF, own.count).items()
            }
            note_unread(
                path,
                "these tags, which are not integers,",
                (name for name in tags if tags[name].dtype.kind not in "iu"),
            )
            groups = tagged({name: values for name, values in tags.items() if values.dtype.kind in "iu"})
            if len(marked) > 1:
                groups = [
                    replace(group, number=None, name=group.name or f"{own.name}:{group.number}")
                    for group in groups
                ]
            if dimension < top:
                contents = appended([contents, replace(entities, groups=groups)], share_points=True)
                continue
            corners = kind_of(own.shape, 0).corners
            tables = (
                part.nodes[part.slots(np.arange(len(part.types)), corners)] for part in (contents, entities)
            )
            labels, listed = equal_row_labels(*tables)
            contents.groups.extend(
                replace(group, members=np.flatnonzero(np.isin(labels, listed[group.members])))
                for group in groups
            )
    return contents


def _with_elements(path: Path, grid: Grid, contents: Contents) -> Contents:
    """With the functions of FEniCS's `write_checkpoint`, which lists the degrees of freedom of each cell."""
    on_slots: dict[str, np.ndarray] = {}
    for name, (attribute, tables) in grid.fields.items():
        if (family := attribute.get("ElementFamily")) is None:
            continue
        kind, degree = kind_of(grid.shape, 0), int(attribute.attrib["ElementDegree"])
        if (
            family not in ("CG", "DG", "DQ")
            or (degree and grid.nodes != kind.dimension + 1)
            or len(contents.types) != grid.count
        ):
            note_unread(path, "these fields", [f"{name} (of {family}{degree} elements)"])
            continue
        # A cell lists one component after another, and for each its corners first.
        values = tables[1].whole()[0][tables[0].whole(grid.count).astype(np.int64)]
        values = values.reshape(grid.count, -1, math.comb(degree + kind.dimension, degree)).transpose(0, 2, 1)
        values = values[:, : kind.corners].reshape(-1, *values.shape[2:] * (values.shape[2] > 1))
        (on_slots if degree else contents.cell_data)[name] = values
        if degree > 1:
            note(f"{path}: the field {name!r} has degree {degree}, and is taken at the corners")
    return contents.broken(on_slots).rejoined() if on_slots else contents


def _through_vtk(document: Document, admit: Admission) -> Contents:
    if document.root.find(".//Topology") is None:
        raise refuse(document.path, "holds no mesh with a topology and a geometry")
    if missing := [file for file in document.files if not file.is_file()]:
        raise refuse(document.path, f"its data file {missing[0]} is missing")
    sizes = (
        entry.get("Dimensions") or entry.get("NumberOfElements", "0")
        for entry in document.root.iter("Topology")
    )
    admit(max(math.prod(map(int, size.split())) for size in sizes), 2)
    vtk = importlib.import_module(".vtk_objects", __package__)
    reader = vtk.new("IOXdmf2", "XdmfReader")
    reader.SetFileName(str(document.path))
    parts = [(name, vtk.from_vtk(data)) for name, data in vtk.leaves(vtk.at_last_time(document.path, reader))]
    return replace(joined(document.path, parts), files=document.files)
