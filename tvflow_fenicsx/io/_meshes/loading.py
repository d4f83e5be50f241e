"""Choose the reader for a file, and check what it read."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..._runtime.memory import ranks_per_machine
from ..._runtime.parallel import collectively, on_root, reduced
from .._files import parsing, refuse
from .._limits import admit_bytes, check_finite
from . import through_meshio
from .declared_size import declared_cells
from .mesh_data import Field, MeshData
from .unify import unified
from .xdmf import Document

# What DOLFINx needs at its peak for a cell of each dimension, with the reader's own arrays.
MESH_BYTES_PER_CELL = {1: 300, 2: 500, 3: 1000}


def load_mesh(
    path: Path,
    comm: MPI.Comm,
    max_memory: float | None,
    work_per_cell: Callable[[int], float],
    field: str | None = None,
    data: Path | None = None,
) -> MeshData:
    """The file's content in blocks. Collective."""
    machines = len(ranks_per_machine(comm))

    def admit(cells: int, dimension: int) -> None:
        needed = cells * (MESH_BYTES_PER_CELL[dimension] + work_per_cell(dimension)) / machines
        admit_bytes(path, f"{cells} cells", needed, max_memory)

    def read_whole() -> MeshData:
        # A header seldom tells the dimension, so the check is made again once that is known.
        admit(declared_cells(path, through_meshio.format_of(path)), 2)
        with parsing(path, "mesh"):
            whole = unified(path, *through_meshio.read(path))
        admit(len(whole.cells), whole.kind.dimension)
        return whole if document is None else replace(whole, files=document.files)

    is_xdmf = on_root(comm, lambda: through_meshio.format_of(path) == "xdmf")
    if data is not None:
        raise refuse(data, "a second file of data cannot be read yet")
    found: MeshData | None
    with collectively(comm):
        document = Document(path) if is_xdmf else None
        is_parallel = document is not None and document.is_uniform
        if document is not None and is_parallel:
            found = document.read(comm, admit)
        else:
            found = read_whole() if comm.rank == 0 else None
    if not is_parallel:
        outline = comm.bcast(found and _outline(found))
        found = found or outline
    assert found is not None
    _check(path, comm, found)
    return _flattened(comm, found)


def _no_rows() -> np.ndarray:
    return np.empty(0)


def _outline(data: MeshData) -> MeshData:
    """The block of a rank that holds nothing."""
    fields = {name: Field(field.on_points, _no_rows) for name, field in data.fields.items()}
    return MeshData(data.kind, data.points[:0], data.cells[:0], fields, files=data.files)


def _check(path: Path, comm: MPI.Comm, data: MeshData) -> None:
    """Refuse what would crash DOLFINx."""
    counts = comm.allgather(len(data.points))
    if comm.allreduce(len(data.cells)) == 0:
        raise refuse(path, "holds no cells, but a mesh of lines, surfaces or volumes is needed")
    with collectively(comm):
        if data.points.ndim != 2 or not data.kind.dimension <= data.points.shape[1] <= 3:
            raise refuse(path, f"its points have too few or too many coordinates for {data.kind.shape} cells")
        check_finite(
            path, data.points, lambda index: f"point {sum(counts[: comm.rank]) + index[0]}", "coordinates"
        )
        if data.cells.size and (data.cells.min() < 0 or data.cells.max() >= sum(counts)):
            raise refuse(path, "a cell refers to a point that the file lacks")
        repeats = (np.diff(np.sort(data.cells[:, : data.kind.corners], axis=1)) == 0).any(axis=1)
        if repeats.any():
            corners = data.cells[repeats.argmax(), : data.kind.corners].tolist()
            raise refuse(path, f"a degenerate cell lists a point twice (points {corners}); repair the mesh")


def _flattened(comm: MPI.Comm, data: MeshData) -> MeshData:
    """Without the last coordinates, where they are zero."""
    reach = reduced(comm, np.abs(data.points).max(axis=0, initial=0), MPI.MAX)
    used = len(reach)
    while used > data.kind.dimension and reach[used - 1] <= 1e-14 * reach.max():
        used -= 1
    return replace(data, points=data.points[:, :used])
