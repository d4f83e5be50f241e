"""Read a file on all ranks or on rank 0, and check what was read."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..._runtime.memory import ranks_per_machine
from ..._runtime.parallel import collectively, everywhere, on_root, reduced
from .._files import parsing, refuse
from .._limits import admit_bytes
from . import formats
from .blocks import fetch
from .contents import position_labels
from .formats.xdmf import Document
from .mesh_data import Admission, MeshData, Origin
from .repair import is_flat
from .unify import NO_CELLS, STRAY_CELL, check_points, unified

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
    """The file's content in blocks. Collective.

    `field` chooses among several meshes in the file, and `data` is a second file with fields.
    """
    machines, origin = len(ranks_per_machine(comm)), Origin(path, field, data, max_memory)

    def admit(cells: int, dimension: int) -> None:
        needed = cells * (MESH_BYTES_PER_CELL[dimension] + work_per_cell(dimension)) / machines
        admit_bytes(path, f"{cells} cells", needed, max_memory)

    is_xdmf = on_root(comm, lambda: formats.format_of(path) == "xdmf")
    found = _in_parallel(origin, comm, admit) if is_xdmf and data is None else None
    return flattened(comm, replace(found or _on_rank_0(origin, comm, admit), origin=origin))


def _on_rank_0(origin: Origin, comm: MPI.Comm, admit: Admission) -> MeshData:
    whole = outline = None
    with collectively(comm):
        if comm.rank == 0:
            contents, minor = formats.read(origin, admit)
            with parsing(origin.path, "mesh"):
                whole = unified(origin.path, contents)
            # A header seldom tells the dimension, so the check is made again once that is known.
            admit(len(whole.cells), whole.kind.dimension)
            whole = replace(whole, minor_fields=whole.minor_fields + minor)
            fields = {name: replace(field, read=_no_rows) for name, field in whole.fields.items()}
            outline = MeshData(
                whole.kind,
                whole.points[:0],
                whole.cells[:0],
                fields,
                list,
                list,
                whole.files,
                whole.minor_fields,
            )
    outline = comm.bcast(outline)
    return whole or outline


def _no_rows() -> np.ndarray:
    return np.empty(0)


def _in_parallel(origin: Origin, comm: MPI.Comm, admit: Admission) -> MeshData | None:
    """Each rank's own rows of an XDMF file, unless its cells have to be joined, split or collapsed."""
    with collectively(comm):
        document = Document(origin.path, origin.field)
        data = document.read(comm, admit) if document.is_uniform else None
    if data is None:
        return None
    kind, counts, cells = data.kind, comm.allgather(len(data.points)), comm.allreduce(len(data.cells))
    if cells == 0:
        raise refuse(origin.path, NO_CELLS)
    with collectively(comm):
        check_points(origin.path, data.points, kind.dimension, sum(counts[: comm.rank]))
        if data.cells.size and not 0 <= data.cells.min() <= data.cells.max() < sum(counts):
            raise refuse(origin.path, STRAY_CELL)
    if sum(counts) * min(kind.dimension, 2) >= cells * kind.nodes:  # so many points that few can be shared
        return None
    used, rows = np.unique(data.cells[:, : kind.corners], return_inverse=True)
    points, rows = fetch(comm, data.points, used), rows.reshape(-1, kind.corners)
    is_sound = np.diff(np.sort(position_labels(points)[rows], axis=1)).all()
    if not everywhere(comm, is_sound and not (kind.shape == "triangle" and is_flat(points[rows]).any())):
        return None
    on_root(comm, document.tell)
    return data


def flattened(comm: MPI.Comm, data: MeshData) -> MeshData:
    """Without the last coordinates, where they are zero. Collective."""
    reach = reduced(comm, np.abs(data.points).max(axis=0, initial=0), MPI.MAX)
    used = len(reach)
    while used > data.kind.dimension and reach[used - 1] <= 1e-14 * reach.max():
        used -= 1
    return replace(data, points=data.points[:, :used])
