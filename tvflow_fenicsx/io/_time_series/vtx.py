"""A finished series again as VTX, which cannot be continued after a stop and so is written last."""

import shutil
from pathlib import Path

from mpi4py import MPI

import dolfinx

from ..._runtime.parallel import collectively, on_root
from .._files import SCRATCH_PREFIX
from .._meshes.formats.xdmf import Document
from .._meshes.loading import flattened
from .._meshes.source import Source


def require_vtx() -> None:
    """Refuse before a run what could not be written after it."""
    if not dolfinx.common.has_adios2:
        raise ValueError("VTX needs a DOLFINx that was built with ADIOS2, and this one was not")


def copy_to_vtx(series: Path, path: Path, comm: MPI.Comm) -> None:
    """Write every time of an XDMF series into the folder `path`. Collective."""
    with collectively(comm):
        document = Document(series)
        # The cells are taken as they are: those of a DG function must stay apart.
        data = document.read(comm, lambda cells, dimension: None)
        ((name, frames),) = document.frames(comm).items()
    source = Source(series, flattened(comm, data), comm)
    scratch = path.with_name(SCRATCH_PREFIX + path.name)
    u = source.function_of(frames[0][1], name, allow_nan=True)
    with dolfinx.io.VTXWriter(
        comm, scratch, [u], engine="BP4", mesh_policy=dolfinx.io.VTXMeshPolicy.reuse
    ) as writer:
        for t, field in frames:
            u.x.array[:] = source.function_of(field, name, allow_nan=True).x.array
            writer.write(t)
    comm.barrier()

    def publish() -> None:
        shutil.rmtree(path, ignore_errors=True)
        scratch.replace(path)

    on_root(comm, publish)
