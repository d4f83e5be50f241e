"""Read a file with meshio, without its printing, its exits or its endless loops on a cut file."""

import codecs
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio
from meshio._helpers import reader_map

from .._files import decoded, first_bytes, parsing, refuse
from . import gmsh, ply
from .xdmf import Document

# The readers that would wait for ever at the end of a cut file, and whether they read it as text.
_LOOPING = {"abaqus": True, "ansys": False, "mdpa": False, "nastran": True, "off": True, "tecplot": True}
# meshio refuses VTU 2, which DOLFINx writes. It differs only in the order of nodes that are not used here.
_LATER_VTU = re.compile(rb"(<VTKFile[^>]*\sversion=.)2\.\d+")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def format_of(path: Path) -> str:
    """meshio's name for the format of a file."""
    start = decoded(first_bytes(path, 4096))
    if "$MeshFormat" in start:
        return "gmsh"
    for suffix in ("".join(path.suffixes[-2:]), path.suffix):
        for name in meshio.extension_to_filetypes.get(suffix.lower(), ()):
            if name in reader_map and (name != "ansys" or start.lstrip().startswith("(")):
                return name
    raise refuse(
        path,
        "not a known kind of file; images are PNG, JPEG, TIFF or .npy, and meshes are .msh, .xdmf, .vtu, "
        ".vtk, .ply or another format that meshio reads",
    )


def read(path: Path) -> tuple[meshio.Mesh, gmsh.PhysicalGroups]:
    """The mesh, and its physical groups if it is from Gmsh."""
    name = format_of(path)

    def parse(content: bytes) -> meshio.Mesh:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / f"mesh{path.suffix.lower()}"
            copy.write_bytes(content)
            return _parse(path, copy, name)

    with parsing(path, name):
        if _is_cut(path, name):
            raise refuse(path, f"the {name} file is cut short")
        if name == "gmsh":
            return gmsh.read(path, _unmarked(path), parse)
        if name == "ply":
            return ply.read(path, _unmarked(path), parse), {}
        if name == "xdmf":
            return Document(path).as_meshio() or _parse(path, path, name), {}
        if name == "vtu" and _LATER_VTU.search(first_bytes(path, 4096)):
            return parse(_LATER_VTU.sub(rb"\g<1>1.0", path.read_bytes(), count=1)), {}
        if first_bytes(path, 4).startswith(_MARKS):
            return parse(_unmarked(path)), {}
        try:
            return _parse(path, path, name), {}
        except UnicodeDecodeError:
            return parse(decoded(path.read_bytes()).encode()), {}


def _is_cut(path: Path, name: str) -> bool:
    """Signs of a cut that meshio's reader would miss, or hang on."""
    if name == "stl":
        content = path.read_bytes()
        return content.lstrip().startswith(b"solid") and b"\0" not in content and b"endsolid" not in content
    if name == "tetgen":
        parts = (path.with_suffix(suffix).read_bytes() for suffix in (".node", ".ele"))
        return not all(re.search(rb"^\s*\d", part, flags=re.MULTILINE) for part in parts)
    return name == "wkt" and path.read_bytes().count(b"(") != path.read_bytes().count(b")")


def _unmarked(path: Path) -> bytes:
    """The content, as plain UTF-8 if it is text with a byte-order mark."""
    content = path.read_bytes()
    if content.startswith(codecs.BOM_UTF8):
        return content.removeprefix(codecs.BOM_UTF8)
    return decoded(content).encode() if content.startswith(_MARKS) else content


def _parse(path: Path, source: Path, name: str) -> meshio.Mesh:
    printed = io.StringIO()
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        file: Any = str(source)
        if name in _LOOPING:
            file = stack.enter_context(io.BufferedReader(_Finite(source)))
            file = io.TextIOWrapper(file, encoding="utf-8") if _LOOPING[name] else file
        try:
            mesh = reader_map[name](file)
        except KeyError as error:
            if error.args == ("pixel",):
                raise refuse(path, "unsupported cells (pixel); save the image as TIFF or .npy") from error
            raise
    # meshio drops such cells with no more than a warning.
    if dropped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", printed.getvalue()):
        name = {"4": "polyline", "6": "triangle strip", "11": "voxel"}.get(dropped[1], f"type {dropped[1]}")
        raise refuse(path, f"unsupported cells (VTK's {name})")
    return mesh


class _Finite(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _patience = 100

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._patience -= count == 0
        if self._patience < 0:
            raise EOFError("the file ends too early")
        return count
