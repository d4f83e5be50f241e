"""What can be known of an MPI launcher without starting MPI."""

import os
import sys

_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK")
_LAUNCHERS = ("mpirun", "mpiexec", "prterun", "orterun")


def launched_rank() -> str | None:
    """This process's rank, if a launcher started it."""
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), None)


def shows_on_a_terminal() -> bool:
    """Whether standard error ends on a terminal. A launcher passes it on through a pipe."""
    import psutil

    try:
        for parent in psutil.Process().parents() if launched_rank() else ():
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, psutil.Error):
        pass  # no /proc, or a parent of another user
    return sys.stderr.isatty()
