"""Read a mesh, or a function on it, from a mesh file or an image."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem, mesh

from .._runtime.parallel import collectively
from ._files import FilePath
from ._image import is_image, load_image
from ._images.as_mesh import grid_of
from ._meshes.loading import MESH_BYTES_PER_CELL, load_mesh
from ._meshes.source import Source


def read_mesh(path: FilePath, *, comm: MPI.Comm | None = None, max_memory: float | None = None) -> mesh.Mesh:
    """The mesh of a file, with only its cells of the highest dimension. Collective.

    The arguments and errors are those of `read_function`.
    """
    return _open(Path(path), comm, None, max_memory).mesh


def read_function(
    path: FilePath,
    *,
    field: str | None = None,
    values: Mapping[str | int, float] | None = None,
    element: str | None = None,
    comm: MPI.Comm | None = None,
    max_memory: float | None = None,
    allow_nan: bool = False,
    data: FilePath | None = None,
) -> fem.Function:
    """A datum for `Flow` or `minimize`, on the mesh of a file. Collective.

    Args:
        path: A mesh file; or an image, with a point at each pixel.
        field: The name of point or cell data. It may be left out if the file has only one field.
        values: Instead of a field, a value for each of some groups of cells, by name or number. Other cells
            get zero.
        element: "P1", "Q1" or "CR", which average values on cells; "DG" for ("DG", 1), which keeps them and
            every jump exact; or "DG0". By default, the continuous one that suits the cells.
        comm: The mesh's communicator; `MPI.COMM_WORLD` by default.
        max_memory: Refuse from the header a file that needs more bytes. By default, the free memory.
        allow_nan: Keep NaN, as the mark of a missing value, rather than refuse it.
        data: A second file with fields for the points or cells, in their order: GIFTI, FreeSurfer or .npy.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged, has unsupported cells, lacks the field or group, or holds NaN or infinity.
        MemoryError: It is too large.
    """
    if field is not None and values is not None:
        raise ValueError("give field or values, not both")
    source = _open(Path(path), comm, element, max_memory, field, None if data is None else Path(data))
    stored = source.field(source.field_named(field), allow_nan) if values is None else source.painted(values)
    return source.datum(stored, element)


def _open(
    path: Path,
    comm: MPI.Comm | None,
    element: str | None,
    max_memory: float | None,
    field: str | None = None,
    data: Path | None = None,
) -> Source:
    comm = MPI.COMM_WORLD if comm is None else comm
    with collectively(comm):
        grid = None
        if is_image(path):
            if data is not None:
                raise ValueError(f"{path} is an image, and only a mesh can take its data from a second file")
            image = load_image(path, None, max_memory, MESH_BYTES_PER_CELL.__getitem__)
            grid = grid_of(path, image, comm, simplices=element in ("P1", "CR"))
    return Source(path, grid or load_mesh(path, comm, max_memory, lambda dimension: 0, field, data), comm)
