"""One file for each format, and the tables that choose among them. A library loads only for its format."""

import importlib
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from ..._files import decoded, first_bytes, parsing, refuse
from ..contents import Contents
from ..mesh_data import Admission, Origin
from .output import Output as Output

_VTK = ".vtu .vtp .vti .vts .vtr .pvtu .vtm .pvd .vtkhdf .vtk"
_FREESURFER_DATA = ".mgh .mgz .curv .sulc .thickness .area .volume"
_FREESURFER_SURFACES = (b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd")

# For each module: the name of its format, and the suffixes that it reads and that it writes.
_FORMATS = {
    "vtk_family": ("VTK", f"{_VTK} .pvtp .pvti .pvts .pvtr .vtmb .vtpc .vtpd .hdf", _VTK),
    "xdmf": ("XDMF", ".xdmf .xmf", ".xdmf .xmf"),
    "gmsh": ("Gmsh", "", ".msh"),
    "ply": ("PLY", ".ply", ".ply"),
    "exodus": ("Exodus", ".e .exo .ex2 .exii .g .gen", ""),
    "obj": ("OBJ", ".obj", ""),
    "abaqus": ("Abaqus", ".inp", ""),
    "cortex": ("GIFTI or FreeSurfer", ".gii", f".gii {_FREESURFER_DATA}"),
    "through_meshio": ("mesh", "", ""),
}


def format_of(path: Path) -> str:
    """The module that reads a file."""
    start = first_bytes(path, 4096)
    if "$MeshFormat" in decoded(start):
        return "gmsh"
    for name, (_, suffixes, _) in _FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            return name
    return "cortex" if start.startswith(_FREESURFER_SURFACES) else "through_meshio"


def read(origin: Origin, admit: Admission) -> tuple[Contents, tuple[str, ...]]:
    """All that the files hold, and the fields that give way to those of the second file."""
    name = format_of(origin.path)
    with parsing(origin.path, _FORMATS[name][0]), warnings.catch_warnings(action="ignore"):
        choice = {"field": origin.field} if name == "xdmf" else {}
        contents = _module(name).read(origin.path, admit, **choice)
    if origin.data is None:
        return contents, ()
    first_bytes(origin.data, 1)
    with parsing(origin.data, "data"), warnings.catch_warnings(action="ignore"):
        return _module("second_file").added(origin.data, contents, origin.max_memory)


def writer_of(path: Path) -> Callable[[Output, Contents], None]:
    """What writes the format of a file's suffix."""
    for name, (_, _, suffixes) in _FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            try:
                return _module(name).write
            except ImportError as error:
                raise refuse(path, f"writing it needs the Python package {error.name}") from error
    known = " ".join(suffixes for _, _, suffixes in _FORMATS.values()).split()
    raise refuse(path, f"a mesh with data is written as one of {', '.join(known)}")


def _module(name: str) -> ModuleType:
    return importlib.import_module(f".{name}", __name__)
