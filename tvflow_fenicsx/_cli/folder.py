"""The files that commands write, and the rules that keep them from harming others."""

import fcntl
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpi4py import MPI

from .._runtime.parallel import collectively
from ..io._files import SCRATCH_PREFIX, refuse

CHECKPOINT, PROBLEM, SERIES, VTX = "checkpoint.h5", "problem.h5", "solution.xdmf", "solution.bp"
HISTORY, SUMMARY, FINAL_PIXELS = "history.csv", "summary.json", "final.npy"
EVOLUTION_PICTURE, ANIMATION, HISTORY_PICTURE = "evolution.png", "evolution.gif", "history.png"
SPECTRUM, BANDS, BAND_PIXELS = "spectrum.csv", "bands.vtu", "bands.npy"
SPECTRUM_PICTURE, BANDS_PICTURE = "spectrum.png", "bands.png"
INDICATORS, MESH_PICTURE = "indicators.vtu", "mesh.png"
LOCK = ".tvflow-lock"

# The checkpoint is removed first, so that it never outlives what it belongs to.
_RESULTS = (CHECKPOINT, SUMMARY, PROBLEM, SERIES, "solution_data", VTX, HISTORY, FINAL_PIXELS, INDICATORS)
_RESULTS_OF_SPECTRUM = (SPECTRUM, BANDS, BAND_PIXELS)
_PICTURES = (EVOLUTION_PICTURE, ANIMATION, HISTORY_PICTURE, MESH_PICTURE, SPECTRUM_PICTURE, BANDS_PICTURE)
_LOCK_PATIENCE, _LOCK_PAUSE = 5.0, 0.1  # seconds for the ranks of a killed run to go, and between tries
_LOG = logging.getLogger(__name__)


def results_in(folder: Path) -> list[Path]:
    """All that a command may write in a folder."""
    return [folder / name for name in (*_RESULTS, *_RESULTS_OF_SPECTRUM, *_PICTURES)]


def check_free(outputs: Iterable[Path], inputs: Iterable[Path], force: bool) -> None:
    """Refuse to replace an input at all, or anything else without --force."""
    existing = [output for output in outputs if os.path.lexists(output)]
    sources = [source.resolve() for source in inputs if source.exists()]
    for output in existing:
        if output.exists() and any(
            output.samefile(path) for source in sources for path in (source, *source.parents)
        ):
            raise refuse(output, "this is or holds the input, which is never overwritten; choose another -o")
    if existing and not force:
        hint = f", go on with `tvflow resume {existing[0].parent}`," if existing[0].name == CHECKPOINT else ""
        raise refuse(existing[0], f"exists; choose another -o{hint} or replace it with --force")


def check_writable(folder: Path) -> None:
    """Refuse before the work a folder that could not be made or written after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise refuse(nearest, "exists and is not a folder; choose another -o")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(error.errno, f"cannot write: {error.strerror}", str(nearest)) from error


def remove(paths: Iterable[Path]) -> None:
    """Remove files and folders, where they exist."""
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def claimed(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Make the folder, keep other runs out of it, and clear what a killed one left half written."""
    with ExitStack() as stack:
        with collectively(comm):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(_locked(folder / LOCK))
                remove([*folder.glob(f"{SCRATCH_PREFIX}*"), *folder.glob(f"solution_data/{SCRATCH_PREFIX}*")])
        yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Lock a regular file: on NFS and Lustre, the lock of a folder holds only on one machine."""
    deadline = time.monotonic() + _LOCK_PATIENCE
    while time.monotonic() < deadline + _LOCK_PAUSE:
        with path.open("ab") as file:
            if _take(file, path):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return
        time.sleep(_LOCK_PAUSE)
    raise refuse(path.parent, "another run is writing here; stop it first, or choose another -o")


def _take(file: BinaryIO, path: Path) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), path.stat())  # its last holder may have removed it
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:
        _LOG.warning("%s: this file system has no locks, so nothing keeps a second run out", path.parent)
        return True
