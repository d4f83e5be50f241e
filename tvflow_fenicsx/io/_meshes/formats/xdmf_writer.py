"""Write XDMF: the elements of a grid, which a series shares, and a file of one mesh."""

import copy
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..._files import refuse, write_arrays, xml_safe
from ..cells import type_named
from ..contents import Contents
from ..groups import group_names, with_groups_as_fields
from .output import Output

# XDMF's name and number of nodes for each code of a mixed topology. Some cells also state their number.
TOPOLOGIES = {1: ("Polyvertex", 1), 2: ("Polyline", 2), 3: ("Polygon", 0), 4: ("Triangle", 3)}
TOPOLOGIES |= {
    5: ("Quadrilateral", 4),
    6: ("Tetrahedron", 4),
    7: ("Pyramid", 5),
    8: ("Wedge", 6),
    9: ("Hexahedron", 8),
}
TOPOLOGIES |= {
    34: ("Edge_3", 3),
    35: ("Quadrilateral_9", 9),
    36: ("Triangle_6", 6),
    37: ("Quadrilateral_8", 8),
}
TOPOLOGIES |= {38: ("Tetrahedron_10", 10), 39: ("Pyramid_13", 13), 40: ("Wedge_15", 15), 41: ("Wedge_18", 18)}
TOPOLOGIES |= {48: ("Hexahedron_20", 20), 50: ("Hexahedron_27", 27)}
COUNTED = (1, 2, 3)
_CODES = {type_named(*entry): code for code, entry in TOPOLOGIES.items() if entry[1]}

# The name of a data set in HDF5, and an array of its shape and type.
type Stored = tuple[str, np.ndarray]


def grid_element(
    name: str,
    cell_type: int | None,
    count: int,
    cells: Stored,
    points: Stored,
    fields: list[tuple[str, str, Stored]],
) -> Element:
    """A grid of so many cells, of one type or mixed. Each field comes with its name and its centre."""
    grid, sizes = Element("Grid", Name=name, GridType="Uniform"), {"NumberOfElements": str(count)}
    kind, nodes = ("Mixed", 0) if cell_type is None else TOPOLOGIES[_CODES[cell_type]]
    _refer(
        SubElement(
            grid, "Topology", sizes | ({"NodesPerElement": str(nodes)} if nodes else {}), TopologyType=kind
        ),
        *cells,
    )
    _refer(SubElement(grid, "Geometry", GeometryType="XYZ"[: points[1].shape[1]]), *points)
    for title, centre, (dataset, values) in fields:
        rank = "Scalar" if values.ndim == 1 else "Vector" if values.shape[1] in (2, 3) else "Matrix"
        attribute = SubElement(grid, "Attribute", Name=xml_safe(title), AttributeType=rank, Center=centre)
        _refer(attribute, dataset, values[:, None] if rank == "Matrix" else values)
    return grid


def _refer(parent: Element, dataset: str, array: np.ndarray) -> None:
    kind = "UChar" if array.dtype == np.uint8 else "Float" if array.dtype.kind == "f" else "Int"
    shape = " ".join(map(str, array.shape))
    SubElement(
        parent, "DataItem", Dimensions=shape, DataType=kind, Precision=str(array.itemsize), Format="HDF"
    ).text = dataset


def as_document(grid: Element) -> bytes:
    """The content of a file with one grid or collection."""
    root = Element("Xdmf", Version="3.0")
    SubElement(root, "Domain").append(grid)
    ElementTree.indent(root, " ")
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


def write(output: Output, contents: Contents) -> None:
    """One grid, with its numbers in an HDF5 file of the same name."""
    if ":" in output.path.name:
        raise refuse(output.path, "XDMF cannot refer to a file with a colon in its name")
    contents = with_groups_as_fields(output.cells(contents, _CODES), keeps_names=True)
    heavy = output.target.with_suffix(".h5")
    arrays: dict[str, np.ndarray] = {}

    def stored(array: np.ndarray) -> Stored:
        is_usual = array.dtype in (np.uint8, np.int32, np.float32)
        arrays[name := f"data{len(arrays)}"] = (
            array if is_usual else array.astype("f8" if array.dtype.kind == "f" else "i8")
        )
        return f"{heavy.name}:/{name}", arrays[name]

    runs = [(own, table) for own, _, table in contents.runs()]
    cell_type, cells = runs[0]
    if len(runs) > 1:
        heads = [[_CODES[own], table.shape[1]][: 1 + (_CODES[own] in COUNTED)] for own, table in runs]
        cells = np.concatenate(
            [
                np.hstack([np.tile(head, (len(table), 1)), table]).ravel()
                for head, (_, table) in zip(heads, runs, strict=True)
            ]
        )
    points = stored(contents.points if contents.points.shape[1] > 1 else contents.points_in_3d)
    fields = [
        (name, centre, stored(values[:, 0] if values.shape[1] == 1 else values))
        for centre, data in (("Node", contents.point_data), ("Cell", contents.cell_data))
        for name, values in output.fields(data).items()
    ]
    grid = grid_element(
        "Grid", cell_type if len(runs) == 1 else None, len(contents.types), stored(cells), points, fields
    )
    names, table = group_names(contents), Element("main")
    for name, number, dimension in names:
        SubElement(table, "map", key=xml_safe(name), dim=str(dimension)).text = str(number)
    output.leave_out("metadata", contents.metadata.keys() - {name for name, _, _ in names})
    # PyVista needs a time, and meshio refuses one. The grid refers to a timed copy, which meshio skips.
    timed = copy.deepcopy(grid)
    SubElement(timed, "Time", Value="0")
    information = SubElement(grid, "Information", Name="groups", Value=str(len(names)))
    information.text = ElementTree.tostring(table, encoding="unicode")
    information.append(timed)
    grid.set("Reference", "/Xdmf/Domain/Grid/Information/Grid")
    write_arrays(heavy, arrays)
    output.target.write_bytes(as_document(grid))
