"""The size of a mesh, from its file's header, before it is loaded."""

import mmap
import re
from pathlib import Path

# Where a format states its number of cells: an anchor, and the pattern that starts there.
_HEADERS = {
    "gmsh": (b"$Elements", rb"\$Elements\s+(?:\d+[ \t]+)?(\d+)"),
    "medit": (b"Tetrahedra", rb"Tetrahedra\s+(\d+)"),
    "off": (b"OFF", rb"OFF\s+\d+\s+(\d+)"),
    "ply": (b"element face", rb"element face\s+(\d+)"),
    "vtk": (b"\nCELL_TYPES", rb"\nCELL_TYPES\s+(\d+)"),
    "xdmf": (b"NumberOfElements", rb"NumberOfElements\s*=\s*[\"'](\d+)"),
    "vtu": (b"NumberOfCells", rb"NumberOfCells\s*=\s*[\"']\s*(\d+)"),
}
_BYTES_PER_CELL_ON_DISK = 50


def declared_cells(path: Path, name: str) -> int:
    """The number of cells that a file of meshio's format `name` states, or that its length suggests."""
    if name in _HEADERS:
        anchor, pattern = _HEADERS[name]
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            start = content.find(anchor)
            if start >= 0 and (match := re.match(pattern, content[start : start + 200])):
                return int(match[1])
    return path.stat().st_size // _BYTES_PER_CELL_ON_DISK
