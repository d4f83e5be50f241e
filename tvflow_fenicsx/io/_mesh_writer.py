"""Write functions into one mesh file, through meshio."""

import contextlib
import io
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from xml.sax.saxutils import escape

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._runtime.compat import geometry_dofmap
from .._runtime.parallel import on_root
from ._files import FilePath, note, refuse, replacing, xml_safe
from ._meshes import through_meshio
from ._meshes.cells import kind_of
from ._meshes.gathered import GatheredMesh, check_writable, has_jumps
from ._meshes.mesh_data import is_bookkeeping
from ._meshes.source import Source


def _for_vtu(name: str) -> str:
    # meshio writes the attributes of VTU as they come, in the encoding of the locale.
    return escape(xml_safe(name), {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _one_word(name: str) -> str:
    return re.sub(r"\s", "_", xml_safe(name))


# For each suffix: meshio's writer, and how it needs a field's name.
_FORMATS: dict[str, tuple[str, Callable[[str], str]]] = {
    ".vtu": ("vtu", _for_vtu),
    ".xdmf": ("xdmf", xml_safe),
    ".xmf": ("xdmf", xml_safe),
    ".vtk": ("vtk", _one_word),
    ".msh": ("gmsh22", lambda name: xml_safe(name).replace('"', "'")),
    ".ply": ("ply", _one_word),
}


def write_function(path: FilePath, u: fem.Function, *, like: FilePath | None = None) -> None:
    """Write u as point data under its name, in the point order of the mesh's input. Collective, and atomic.

    Args:
        path: A .vtu, .xdmf, .vtk, .msh or .ply file, which is replaced if it exists.
        u: The function. Where it jumps, as Crouzeix–Raviart functions do, a point gets the mean.
        like: The mesh file that u was read from. Its other fields, boundary elements and unused points are
            then written too.
    """
    check_writable(u)
    write_functions(Path(path), {u.name: u}, None if like is None else Path(like))


def files_written(
    path: Path, domain: Mesh | Mapping[str, fem.Function], like: Source | Path | None = None
) -> list[Path]:
    """The files that writing the mesh to `path` makes. Raises if its format cannot hold them."""
    domain = domain if isinstance(domain, Mesh) else next(iter(domain.values())).function_space.mesh
    if path.suffix.lower() not in _FORMATS:
        raise refuse(path, f"a mesh with data is written as one of {', '.join(_FORMATS)}")
    writer = _FORMATS[path.suffix.lower()][0]
    kind = kind_of(domain.topology.cell_type.name, geometry_dofmap(domain).shape[1])
    if writer == "ply" and (kind.dimension, kind.degree) != (2, 1):
        raise refuse(path, f"PLY cannot hold {kind.meshio_name} cells; write .vtu or .xdmf instead")
    if writer == "xdmf" and ":" in path.name:
        raise refuse(path, "XDMF cannot refer to a file with a colon in its name")
    return [path, path.with_suffix(".h5")] if writer == "xdmf" else [path]


def write_functions(
    path: Path, functions: Mapping[str, fem.Function], like: Source | Path | None = None
) -> None:
    """`write_function` for several functions on one mesh."""
    like = like.path if isinstance(like, Source) else like
    domain = next(iter(functions.values())).function_space.mesh
    gathered = GatheredMesh(domain)
    files_written(path, domain)
    if any(has_jumps(u.function_space) for u in functions.values()):
        nodes = gathered.cells[:, gathered.kind.to_vtk].ravel()
        broken = {name: gathered.on_cell_nodes(u)[:, gathered.kind.to_vtk] for name, u in functions.items()}
        rows = {name: values.reshape(len(nodes), values.shape[-1]) for name, values in broken.items()}
        own = {gathered.kind.meshio_name: np.arange(len(nodes)).reshape(gathered.cells.shape)}
        return on_root(domain.comm, lambda: _write(path, meshio.Mesh(gathered.points[nodes], own, rows)))
    fields = {name: gathered.on_points(u) for name, u in functions.items()}

    def write() -> None:
        cells = [(gathered.kind.meshio_name, gathered.cells[:, gathered.kind.to_vtk])]
        mesh = meshio.Mesh(gathered.points, cells) if like is None else _original(like, gathered)
        rows = slice(None) if like is None else gathered.indices
        for name, values in fields.items():
            # Unused points keep what they had.
            merged = np.zeros((len(mesh.points), values.shape[1]))
            if np.size(mesh.point_data.get(name, ())) == merged.size:
                merged[:] = mesh.point_data[name].reshape(merged.shape)
            merged[rows] = values
            mesh.point_data[name] = merged
            mesh.cell_data.pop(name, None)
        _write(path, mesh)

    on_root(domain.comm, write)


def _original(like: Path, gathered: GatheredMesh) -> meshio.Mesh:
    mesh = through_meshio.read(like)[0]
    if gathered.indices[-1] >= len(mesh.points) or not np.allclose(
        mesh.points[gathered.indices, : gathered.points.shape[1]], gathered.points
    ):
        raise refuse(like, "this is not the mesh that the function was read from")
    return mesh


def _write(path: Path, mesh: meshio.Mesh) -> None:
    writer, spelled = _FORMATS[path.suffix.lower()]
    points = mesh.points if writer == "xdmf" and mesh.points.shape[1] > 1 else _padded(mesh.points)
    blocks = [
        index
        for index, block in enumerate(mesh.cells)
        if len(block) and (writer != "ply" or block.type in ("triangle", "quad"))
    ]
    # meshio's binary PLY writer takes no 64-bit integers, and its Gmsh writer wants exactly these.
    cells = [(mesh.cells[index].type, mesh.cells[index].data.astype(np.int32)) for index in blocks]
    point_data: dict[str, np.ndarray] = {}
    cell_data: dict[str, list[np.ndarray]] = {}
    for name, values in mesh.point_data.items():
        point_data |= {
            spelled(part): column for part, column in _storable(path, writer, name, values).items()
        }
    for name, data in mesh.cell_data.items() if writer != "ply" else ():
        ends = np.cumsum([len(data[index]) for index in blocks])[:-1]
        joined = _storable(path, writer, name, np.concatenate([data[index] for index in blocks]))
        cell_data |= {spelled(part): np.split(column, ends) for part, column in joined.items()}
    names = mesh.field_data if writer == "gmsh22" else {}
    groups = {name: entry for name, entry in names.items() if np.shape(entry) == (2,)}
    result = meshio.Mesh(points, cells, point_data, cell_data, groups)
    with replacing(path) as scratch, contextlib.redirect_stderr(io.StringIO()):
        try:
            meshio.write(scratch, result, writer)
        except (meshio.WriteError, KeyError) as error:
            raise refuse(path, f"this format cannot hold the mesh ({error}); write .vtu instead") from error


def _padded(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _storable(path: Path, writer: str, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The field as the format can hold it: whole, or else a component at a time."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        if not is_bookkeeping(name):
            note(f"{path}: the field {name!r} is left out, as it holds no numbers")
        return {}
    values = values.reshape(len(values), -1).astype(
        values.dtype.newbyteorder("=") if values.dtype != bool else "u1"
    )
    if writer == "gmsh22" and not name.startswith("gmsh:"):
        values = values.astype(np.float64)
    width = values.shape[1]
    if width == 1:
        return {name: values[:, 0]}
    if writer == "ply" or (writer == "gmsh22" and width not in (3, 9)):
        return {f"{name}_{index}": values[:, index] for index in range(width)}
    return {name: values}
