"""Write functions into one mesh file."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from .._runtime.parallel import on_root
from ._files import FilePath, parsing, replacing, without_notes
from ._meshes import formats
from ._meshes.gathered import check_writable
from ._meshes.mesh_data import Origin
from ._meshes.results import Results
from ._meshes.source import Source
from ._meshes.unify import selected


def write_function(
    path: FilePath, u: fem.Function, *, like: FilePath | None = None, data: FilePath | None = None
) -> None:
    """Write u under its name, in the point order of the mesh's input. Collective, and atomic.

    Args:
        path: A file of VTK's family, or .xdmf, .msh, .ply, .gii, .mgh or .curv. It is replaced if it exists.
        u: The function. DG0 becomes cell data. For ("DG", 1) each cell gets points of its own, which keep
            the jumps. For Crouzeix–Raviart a point gets the mean over its cells.
        like: The mesh file that u was read from. Its other fields, groups, boundary elements and unused
            points are then written too.
        data: The second file that was read with `like`, for its other fields and its metadata.
    """
    check_writable(u)
    if data is not None and like is None:
        raise ValueError("data is the second file of the mesh `like`, so give that too")
    origin = None if like is None else Origin(Path(like), u.name, None if data is None else Path(data))
    write_functions(Path(path), {u.name: u}, origin)


def write_functions(
    path: Path, functions: Mapping[str, fem.Function], like: Source | Origin | Path | None = None
) -> None:
    """`write_function` for several functions on one mesh."""

    def replace_file(write: Callable[[Path], None]) -> None:
        with replacing(path) as scratch:
            write(scratch)

    _on_rank_0(path, functions, like, replace_file)


def files_written(
    path: Path, functions: Mapping[str, fem.Function], like: Source | Origin | Path | None = None
) -> list[Path]:
    """The files that `write_functions` makes. It is rehearsed, so that it raises now if it would later."""

    def rehearse(write: Callable[[Path], None]) -> list[Path]:
        with tempfile.TemporaryDirectory() as folder, without_notes():
            write(Path(folder, path.name))
            return sorted((path.with_name(file.name) for file in Path(folder).iterdir()), key=path.__ne__)

    return _on_rank_0(path, functions, like, rehearse)


def _on_rank_0[T](
    path: Path,
    functions: Mapping[str, fem.Function],
    like: Source | Origin | Path | None,
    task: Callable[[Callable[[Path], None]], T],
) -> T:
    """Give `task` what writes the file, under the same name in any folder."""
    results = Results.of(functions)
    origin = (
        like.data.origin if isinstance(like, Source) else Origin(like) if isinstance(like, Path) else like
    )

    def write(target: Path) -> None:
        writer = formats.writer_of(path)
        if origin is None:
            return writer(formats.Output(path, target, tuple(functions)), results.alone())
        with without_notes():
            contents, _ = formats.read(origin, lambda cells, dimension: None)
            with parsing(origin.path, "mesh"):
                chosen = selected(origin.path, contents)
        writer(formats.Output(path, target, tuple(functions)), results.within(origin.path, contents, chosen))

    return on_root(next(iter(functions.values())).function_space.mesh.comm, lambda: task(write))
