"""XDMF files, as DOLFINx, FEniCS, meshio and this package write them. Each rank reads its own rows."""

import functools
import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mpi4py import MPI

import meshio
import numpy as np

from .._files import first_bytes, note, parsing, refuse
from .blocks import equal_row_labels
from .cells import CellKind, kind_of, shape_named
from .mesh_data import Admission, Field, Group, MeshData, tag_field
from .xdmf_mixed import mixed_blocks
from .xdmf_table import Table


class Document:
    """The light data of an XDMF file. No method communicates."""

    def __init__(self, path: Path) -> None:
        first_bytes(path, 1)
        self._path = path
        with parsing(path, "XDMF"):
            self._root = ElementTree.parse(path).getroot()
        self._grids = [grid for grid in self._root.iter("Grid") if grid.find("Grid") is None]
        self._topology, self._geometry = self._root.find(".//Topology"), self._root.find(".//Geometry")

    def _table(self, parent: Element | None) -> Table:
        item = None if parent is None else parent.find("DataItem")
        if item is not None and "Reference" in item.attrib:
            target = (item.text or "") if item.get("Reference") == "XML" else item.attrib["Reference"]
            item = self._root.find(target.strip().removeprefix("/Xdmf/"))
        if item is None:
            raise refuse(self._path, "holds no unstructured mesh with a topology and a geometry")
        return Table(self._path, item)

    @property
    def files(self) -> tuple[Path, ...]:
        """The document and the HDF5 files that it names."""
        items = (item for item in self._root.iter("DataItem") if item.get("Format") == "HDF")
        return tuple(dict.fromkeys([self._path, *(Table(self._path, item).file for item in items)]))

    def _layout(self, topology: Element | None) -> tuple[str | None, int, int]:
        """The shape of the cells if it is supported, their number, and the nodes of each."""
        shape = self._table(topology).shape
        assert topology is not None
        rows = int(topology.get("NumberOfElements", shape[0]))
        nodes = math.prod(shape) // max(rows, 1)
        name = topology.get("TopologyType", topology.get("Type", ""))
        return shape_named(name, nodes), rows, nodes

    @property
    def is_uniform(self) -> bool:
        """Whether `read` can take it: one supported kind of cell, and numbers in HDF5 or in the text."""
        with parsing(self._path, "XDMF"):
            return self._layout(self._topology)[0] is not None and self._has_known_storage

    @property
    def _has_known_storage(self) -> bool:
        return all(item.get("Format", "XML") in ("HDF", "XML") for item in self._root.iter("DataItem"))

    def as_meshio(self) -> meshio.Mesh | None:
        """The whole first mesh with its fields, if it is uniform or of mixed topology."""
        if self.is_uniform:
            data = self.read(MPI.COMM_SELF, lambda cells, dimension: None)
            blocks = [meshio.CellBlock(data.kind.meshio_name, data.cells)]
        elif (
            self._has_known_storage
            and self._topology is not None
            and "Mixed" in self._topology.attrib.values()
        ):
            blocks = mixed_blocks(self._table(self._topology).read(MPI.COMM_SELF, 1)[0])
        else:
            return None
        mesh = meshio.Mesh(self._table(self._geometry).read(MPI.COMM_SELF, self._point_count), blocks)
        ends = np.cumsum([len(block) for block in blocks])[:-1]
        for name, (*_, (_, field)) in self.frames(MPI.COMM_SELF).items():
            if field.on_points:
                mesh.point_data[name] = field.read()
            else:
                mesh.cell_data[name] = np.split(field.read(), ends)
        return mesh

    def read(self, comm: MPI.Comm, admit: Admission) -> MeshData:
        """This rank's share of the first mesh, with each field at its last time."""
        with parsing(self._path, "XDMF"):
            shape, count, nodes = self._layout(self._topology)
            kind = kind_of(str(shape), nodes)
            admit(count, kind.dimension)
            if nodes != kind.nodes and comm.rank == 0:
                note(f"{self._path}: the curved cells of {nodes} nodes are straightened")
            points = self._table(self._geometry).read(comm, self._point_count).astype(np.float64)
            cells = self._table(self._topology).read(comm, count)[:, : kind.nodes].astype(np.int64)
            fields = {name: frames[-1][1] for name, frames in self.frames(comm).items()}
        cell_groups = functools.partial(self._cell_groups, kind)
        facet_groups = functools.partial(self._facet_groups, kind)
        return MeshData(kind, points, cells, fields, cell_groups, facet_groups, self.files)

    @property
    def _point_count(self) -> int:
        shape = self._table(self._geometry).shape
        is_flat = self._geometry is not None and "XY" in self._geometry.attrib.values()
        return shape[0] if len(shape) > 1 else shape[0] // (2 if is_flat else 3)

    def frames(self, comm: MPI.Comm) -> dict[str, list[tuple[float, Field]]]:
        """Each field of the first mesh at each of its times."""
        layout = self._layout(self._topology)
        frames: dict[str, list[tuple[float, Field]]] = {}
        for grid in self._grids:
            if grid.find("Topology") is not None and not self._has_the_cells(grid):
                continue
            time = next((float(entry.get("Value", 0)) for entry in grid.iter("Time")), 0.0)
            for attribute in grid.findall("Attribute"):
                if (centre := attribute.get("Center", "Node")) in ("Node", "Cell"):
                    rows = self._point_count if centre == "Node" else layout[1]
                    field = Field(
                        centre == "Node", functools.partial(self._table(attribute).read, comm, rows)
                    )
                    frames.setdefault(attribute.get("Name", ""), []).append((time, field))
        return frames

    def _has_the_cells(self, grid: Element) -> bool:
        """Whether the grid lists the first mesh's cells. DOLFINx's tags have an order of their own."""
        own, first = self._table(grid.find("Topology")), self._table(self._topology)
        return own.shape == first.shape and "/MeshTags/" not in (own.item.text or "")

    def _tags(self, dimension: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each field of integers on entities of one dimension: their corners, and its values."""
        tags = {}
        for grid in self._grids:
            topology = self._topology if grid.find("Topology") is None else grid.find("Topology")
            shape, rows, nodes = self._layout(topology)
            own = None if shape is None else kind_of(shape, nodes)
            if (own.dimension if own else 0) != dimension:
                continue
            for attribute in grid.findall("Attribute[@Center='Cell']"):
                values = self._table(attribute).read(MPI.COMM_SELF, rows)
                if values.dtype.kind in "iu" and values.shape[1] == 1:
                    entities = self._table(topology).read(MPI.COMM_SELF, rows)[:, : own.corners if own else 1]
                    tags[attribute.get("Name", "")] = (entities.astype(np.int64), values[:, 0])
        return tags

    def _facet_groups(self, kind: CellKind) -> list[Group]:
        return self._groups(kind.dimension - 1)

    def _cell_groups(self, kind: CellKind) -> list[Group]:
        cells = self._table(self._topology).read(MPI.COMM_SELF, self._layout(self._topology)[1])
        groups = self._groups(kind.dimension)
        labels, *listed = equal_row_labels(cells[:, : kind.corners], *(group.members for group in groups))
        return [
            Group(group.number, None, np.flatnonzero(np.isin(labels, members)))
            for group, members in zip(groups, listed, strict=True)
        ]

    def _groups(self, dimension: int) -> list[Group]:
        tags = self._tags(dimension)
        if (name := tag_field(list(tags))) is None:
            return []
        entities, values = tags[name]
        return [Group(number, None, entities[values == number]) for number in np.unique(values).tolist()]
