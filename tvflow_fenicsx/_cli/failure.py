"""End a failed command with one line from one rank, and with no rank left waiting."""

import re
import sys
import time
import traceback

from mpi4py import MPI

from .._errors import ConvergenceError
from .arguments import UsageError
from .console import print_line

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ConvergenceError)
_OPTION_NAMES = {
    "Refine's rtol": "--refine",
    "max_cells =": "--max-cells",
    "shorten dt": "shorten --dt",
    "refine needs mesh_error, and mesh_error covers": "--refine covers",
    "refine needs mesh_error, and": "--refine needs --mesh-error, and",
    "mesh_error covers": "--mesh-error covers",
    "refine covers": "--refine covers",
    "not a field as alpha": "not missing values",
    "not fidelity=": "not --fidelity ",
    "not bounds": "not --bounds",
    "use ('Lagrange', 1) or ('CR', 1)": "use another --element",
    "PaperIteration serves": "--solver paper serves",
    "PaperIteration has": "--solver paper has",
    "leave solver out, or use PrimalDual() or InteriorPoint()": "leave --solver out",
}
_PATIENCE = 30.0  # seconds for which a failed rank waits for the others to fail too


def report(error: Exception, comm: MPI.Comm = MPI.COMM_WORLD) -> int:
    """Print the error, and return the exit status. `comm` must carry no other traffic."""
    together = all_arrive(comm, _PATIENCE)
    if comm.rank == 0 or not together:
        if isinstance(error, _EXPECTED):
            print_line(f"tvflow: error: {_described(error)}", sys.stderr)
        else:
            traceback.print_exception(error)
    if not together:
        comm.Abort(1)
    comm.barrier()  # mpirun may end the others as soon as one rank has failed
    return 2 if isinstance(error, UsageError) else 1


def all_arrive(comm: MPI.Comm, patience: float = float("inf")) -> bool:
    """A barrier that sleeps rather than spins, and gives up after so many seconds."""
    request, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    text = re.sub("|".join(map(re.escape, _OPTION_NAMES)), lambda match: _OPTION_NAMES[match[0]], str(error))
    return text or ("out of memory" if isinstance(error, MemoryError) else type(error).__name__)
