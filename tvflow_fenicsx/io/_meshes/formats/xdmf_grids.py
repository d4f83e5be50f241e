"""The grids of an XDMF file, sorted into meshes, so that each field stays with its own."""

import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from ..._files import refuse
from ..cells import shape_of, type_named
from .xdmf_table import Table


@dataclass(eq=False)
class Grid:
    """A grid of cells.

    Attributes:
        fields: Each `Attribute` with its tables, by its name.
        tags: Grids of cells or facets on the same points, which only carry tags.
    """

    name: str
    topology: Element
    cells: Table
    points: Table
    point_count: int
    fields: dict[str, tuple[Element, list[Table]]]
    tags: list["Grid"] = field(default_factory=list)

    @property
    def cell_name(self) -> str:
        return self.topology.get("TopologyType", self.topology.get("Type", ""))

    @property
    def count(self) -> int:
        """The number of cells. For a mixed topology that does not state it, a bound."""
        stated = self.topology.get("NumberOfElements") or self.topology.get("Dimensions")
        return int(stated.split()[0]) if stated else self.cells.shape[0]

    @property
    def nodes(self) -> int:
        return math.prod(self.cells.shape) // max(self.count, 1)

    @property
    def shape(self) -> str:
        return shape_of(type_named(self.cell_name, self.nodes))

    def fits(self, attribute: Element, table: Table) -> bool:
        """Whether a field has a row for each of the points or cells that it is on."""
        rows = {"Node": self.point_count, "Cell": self.count}.get(attribute.get("Center", "Node"), 0)
        is_counted = attribute.get("Center") != "Cell" or self.cell_name != "Mixed"
        return rows > 0 and (
            not is_counted or table.shape[0] == rows or (len(table.shape) == 1 and table.shape[0] % rows == 0)
        )

    def has_cells_of(self, other: "Grid") -> bool:
        # DOLFINx's tags have an order of their own.
        is_tags = "/MeshTags/" in self.cells.text + other.cells.text
        return not is_tags and self.cells.equals(other.cells) and self.points.equals(other.points)


def meshes_in(path: Path, root: Element) -> list[list[Grid]]:
    """The grids of each mesh, with each field at its last time."""
    meshes: list[list[Grid]] = []
    for top in root.iterfind("Domain/Grid"):
        seen: set[str | None] | None = None
        for leaves in reversed(_times(top)):
            names = {attribute.get("Name") for leaf in leaves for attribute in leaf.iterfind("Attribute")}
            if seen is None or not names <= seen:
                _add(meshes, [grid_of(path, root, leaf, seen or set()) for leaf in leaves])
                seen = names | (seen or set())
    # DOLFINx refers every function to the first mesh, unless it is told otherwise.
    singles = [mesh[0] for mesh in meshes if len(mesh) == 1]
    for grid in singles:
        for name, (attribute, tables) in list(grid.fields.items()):
            homes = [other for other in singles if other.fits(attribute, tables[0])]
            if len(homes) == 1:
                homes[0].fields[name] = grid.fields.pop(name) if homes[0] is not grid else grid.fields[name]
    return meshes


def _times(grid: Element) -> list[list[Element]]:
    """At each time, the grids that make up one."""
    children = [_times(child) for child in grid.iterfind("Grid")]
    if not children:
        return [[grid]] if grid.get("GridType", "Uniform").title() not in ("Collection", "Tree") else []
    if grid.get("CollectionType", "").title() == "Temporal":
        return list(itertools.chain(*children))
    return [[leaf for times in children if times for leaf in times[-1]]]


def _add(meshes: list[list[Grid]], grids: list[Grid]) -> None:
    for mesh in meshes:
        if len(mesh) == len(grids) and all(map(Grid.has_cells_of, mesh, grids)):
            for own, grid in zip(mesh, grids, strict=True):
                own.fields |= grid.fields
            return
    centres = {attribute.get("Center") for grid in grids for attribute, _ in grid.fields.values()}
    for mesh in meshes if len(grids) == 1 and centres == {"Cell"} else ():
        if len(mesh) == 1 and mesh[0].points.equals(grids[0].points):
            return mesh[0].tags.append(grids[0])
    meshes += [grids] if grids else []


def grid_of(path: Path, root: Element, leaf: Element, skipped: set[str | None]) -> Grid:
    """A `Grid` element, with what it includes from others, and without the skipped fields."""

    def part(tag: str) -> Element:
        pointers = (child.get("xpointer", "") for child in leaf if child.tag.endswith("include"))
        targets = [
            _pointed_at(root, re.sub(r"^xpointer\(|(/\*\[self.*|/(Topology|Geometry))?\)$", "", pointer))
            for pointer in pointers
            if tag in pointer or "self::" in pointer
        ]
        found = next(
            (
                own
                for grid in (leaf, *targets, root)
                if grid is not None and (own := grid.find(f".//{tag}")) is not None
            ),
            None,
        )
        if found is None:
            raise refuse(path, "holds no mesh with a topology and a geometry")
        return _referred(root, found)

    def tables(parent: Element) -> list[Table]:
        return [Table(path, _referred(root, item)) for item in parent.iterfind("DataItem")]

    topology, geometry = part("Topology"), part("Geometry")
    points = tables(geometry)[0]
    count = (
        points.shape[0]
        if len(points.shape) > 1
        else points.shape[0] // (2 if "XY" in geometry.attrib.values() else 3)
    )
    attributes = (
        attribute for attribute in leaf.iterfind("Attribute") if attribute.get("Name") not in skipped
    )
    fields = {attribute.get("Name", ""): (attribute, tables(attribute)) for attribute in attributes}
    return Grid(leaf.get("Name", ""), topology, tables(topology)[0], points, count, fields)


def _referred(root: Element, element: Element) -> Element:
    if "Reference" not in element.attrib:
        return element
    target = (element.text or "") if element.get("Reference") == "XML" else element.attrib["Reference"]
    if (found := _pointed_at(root, target)) is None:
        raise ValueError(f"{target.strip()} is referred to, but missing")
    return found


def _pointed_at(root: Element, xpath: str) -> Element | None:
    """ElementTree would count a position among all siblings, not among those that passed a test before it."""
    found = [root]
    for steps, position in re.findall(r"(.+?)(?:\[(\d+)\]|$)", xpath.strip().removeprefix("/Xdmf")):
        found = [match for element in found for match in element.findall("." + steps)]
        found = found[int(position) - 1 : int(position)] if position else found
    return found[0] if found else None
