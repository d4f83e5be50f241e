"""Exodus II files, through VTK."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._files import first_bytes, note_unread, refuse
from ..contents import Contents
from ..mesh_data import Admission, Group
from ..parts import appended
from .numbers import Numbers
from .vtk_objects import at_last_time, from_vtk, new, strictly

_LONGEST_HEADER = 2**24
_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by netCDF's number of the type


def read(path: Path, admit: Admission) -> Contents:
    """The mesh as it is stored, not displaced, at its last time. Blocks and side sets are groups."""
    if (missing := _missing_bytes(path)) > 0:
        raise refuse(path, f"the Exodus file is cut short by {missing} bytes")
    reader = new("IOExodus", "ExodusIIReader")
    reader.SetFileName(str(path))
    with strictly():
        reader.UpdateInformation()
    admit(max(reader.GetTotalNumberOfElements(), reader.GetTotalNumberOfNodes() // 10), 2)
    reader.SetSqueezePoints(False)  # so that all blocks share the points, in their order
    reader.ApplyDisplacementsOff()
    reader.GenerateObjectIdCellArrayOff()
    for kind in (reader.NODAL, reader.ELEM_BLOCK, reader.GLOBAL):
        reader.SetAllArrayStatus(kind, 1)
    for index in range(reader.GetNumberOfObjects(reader.SIDE_SET)):
        reader.SetObjectStatus(reader.SIDE_SET, index, 1)
    note_unread(
        path, "these node sets", map(reader.GetNodeSetArrayName, range(reader.GetNumberOfNodeSetArrays()))
    )
    tree, parts = at_last_time(path, reader), []
    for kind, branch in ((reader.ELEM_BLOCK, tree.GetBlock(0)), (reader.SIDE_SET, tree.GetBlock(4))):
        for index in range(branch.GetNumberOfBlocks()):
            if (block := branch.GetBlock(index)) and block.GetNumberOfCells():
                part, name = from_vtk(block), reader.GetObjectName(kind, index)
                group = Group(
                    reader.GetObjectId(kind, index),
                    None if name.startswith("Unnamed") else name,
                    np.arange(len(part.types)),
                )
                fields = part.cell_data if kind == reader.ELEM_BLOCK else {}
                parts.append(replace(part, groups=[group], cell_data=fields))
    contents = appended(parts, share_points=True) if parts else Contents.of_blocks(np.empty((0, 3)), [])
    contents.metadata.pop("ElementBlockIds", None)
    return contents


def _missing_bytes(path: Path) -> int:
    """How much less a classic netCDF file holds than its header declares. netCDF would read zeros there."""
    start = first_bytes(path, _LONGEST_HEADER)
    if not start.startswith(b"CDF"):
        return 0
    header, count, offset = (
        Numbers(start[4:], ">"),
        "i8" if start[3] == 5 else "u4",
        "u4" if start[3] == 1 else "i8",
    )

    def number(dtype: str = count) -> int:
        return header.integers(dtype)[0]

    def entries() -> Iterator[None]:
        """Step over the tag of a list, and then over the name of each entry."""
        number("i4")
        for _ in range(number()):
            header.take("i4", -(-number() // 4))
            yield

    def skip_attributes() -> None:
        for _ in entries():
            header.take("i4", -(-_TYPE_SIZES[number("i4")] * number() // 4))

    records, lengths = number(), [number() for _ in entries()]
    skip_attributes()
    variables = []
    for _ in entries():
        shape = [lengths[index] for index in header.integers(count, number())]
        skip_attributes()
        size, padded = _TYPE_SIZES[number("i4")] * math.prod(filter(None, shape)), number()
        variables.append((number(offset) + size, padded * (0 in shape)))
    stride = sum(step for _, step in variables)
    ends = [end + (records - 1) * stride * (step > 0) for end, step in variables if records or not step]
    return max(ends, default=0) - path.stat().st_size
