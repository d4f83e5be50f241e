"""XDMF's mixed topology, in which each cell starts with the code of its type."""

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.xdmf.common import xdmf_idx_to_meshio_type

# These types also state their number of nodes. meshio's own reader overlooks that for vertices.
_COUNTED = {1: "vertex", 2: "line", 3: "polygon"}


def mixed_blocks(numbers: np.ndarray) -> list[meshio.CellBlock]:
    """The runs of like cells, in their order."""
    blocks, start = [], 0
    while start < len(numbers):
        code = int(numbers[start])
        name = _COUNTED.get(code) or xdmf_idx_to_meshio_type[code]
        prefix, nodes = (2, int(numbers[start + 1])) if code in _COUNTED else (1, num_nodes_per_cell[name])
        if nodes < 1 or (name == "line" and nodes != 2):
            raise ValueError(f"a {name} has {nodes} nodes")
        rows = _run(numbers[start:], prefix, prefix + nodes)
        blocks.append(meshio.CellBlock(name, rows[:, prefix:]))
        start += rows.size
    return blocks


def _run(numbers: np.ndarray, prefix: int, width: int) -> np.ndarray:
    """The leading rows that start as the first one does. The search widens, so short runs stay cheap."""
    rows = numbers[: len(numbers) // width * width].reshape(-1, width)
    reach = 8
    while not (differs := (rows[:reach, :prefix] != rows[0, :prefix]).any(axis=1)).any():
        if reach >= len(rows):
            return rows
        reach *= 4
    return rows[: differs.argmax()]
