"""Compile UFL with FFCx, through a cache that no kill can spoil.

FFCx claims an entry of its cache before it compiles, and later runs wait in vain on the claim of a killed
one. So each form is compiled in a scratch folder, which is renamed into the cache once it is whole.
"""

import atexit
import functools
import logging
import os
import shutil
import sysconfig
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem, jit, mesh

from .interrupt import Interrupted, requested
from .parallel import everywhere

_SEAL, _SCRATCH = "checksum", "partial-"
_ABANDONED_AFTER = 24 * 3600  # seconds


def compile_form(form: ufl.Form) -> fem.Form:
    """The compiled form. Collective on its mesh."""
    comm = form.ufl_domains()[0].ufl_cargo().comm
    return _through_cache(comm, form, lambda options: fem.form(form, jit_options=options))


def compile_expression(
    expression: ufl.core.expr.Expr, points: np.ndarray, domain: mesh.Mesh
) -> fem.Expression:
    """The expression compiled at reference points. Collective on the mesh."""
    return _through_cache(
        domain.comm,
        (expression, points),
        lambda options: fem.Expression(expression, points, comm=domain.comm, jit_options=options),
    )


def _through_cache[T](comm: MPI.Comm, source: Any, build: Callable[[dict[str, Path]], T]) -> T:
    entry = _cache() / ffcx.naming.compute_signature([source], _toolchain())
    if everywhere(comm, is_whole := _is_whole(entry)):
        return build({"cache_dir": entry})
    scratch = entry.with_name(_SCRATCH + comm.bcast(uuid.uuid4().hex))
    try:
        compiled = _built(comm, build, scratch)
        # Ranks that share a cache must all have loaded before one of them moves the folder.
        movers = comm.allgather(None if is_whole else (MPI.Get_processor_name(), entry))
        if not is_whole and movers.index(movers[comm.rank]) == comm.rank:
            _publish(scratch, entry)
        comm.barrier()
        return compiled
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _built[T](comm: MPI.Comm, build: Callable[[dict[str, Path]], T], folder: Path) -> T:
    handlers = logging.root.handlers[:]
    try:
        return build({"cache_dir": folder})
    except Exception as error:
        # A signal to the process group, such as Ctrl-C, also ends the C compiler.
        if not everywhere(comm, not requested()):
            raise Interrupted from None
        compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
        if not everywhere(comm, shutil.which(compiler)):
            raise OSError(
                f"DOLFINx needs the C compiler {compiler}; install it, or name one in CC"
            ) from error
        raise
    finally:
        logging.root.handlers = handlers  # FFCx puts them back only if it succeeds


def _publish(scratch: Path, entry: Path) -> None:
    with suppress(OSError):  # another run was first, or the disk is full
        (scratch / _SEAL).write_text(_checksum(scratch))
        if entry.exists() and not _is_whole(entry):
            shutil.rmtree(entry)
        scratch.rename(entry)
    for folder in entry.parent.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(folder)


def _is_whole(entry: Path) -> bool:
    """False also after a crash has cut a file, or a purge of old files has taken one."""
    try:
        return (entry / _SEAL).read_bytes() == _checksum(entry).encode()
    except OSError:
        return False


def _checksum(folder: Path) -> str:
    libraries = [zlib.crc32(path.read_bytes()) for path in sorted(folder.glob("*.so"))]
    return f"{sorted(path.name for path in folder.glob('*.c*'))} {libraries}"


@functools.cache
def _toolchain() -> str:
    """All else that FFCx names a module by."""
    options = {name: value for name, value in jit.get_options().items() if name.startswith("cffi")}
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    return f"{dolfinx.__version__} {dolfinx.default_scalar_type} {ffcx.get_options()} {options} {python}"


@functools.cache
def _cache() -> Path:
    """A folder in DOLFINx's cache; or, where that cannot be written, one that ends with this process."""
    cache = Path(jit.get_options()["cache_dir"]).absolute() / "tvflow"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        cache = Path(tempfile.mkdtemp(prefix=f"tvflow-forms-{os.getpid()}-"))
        atexit.register(shutil.rmtree, cache, ignore_errors=True)
    return cache
