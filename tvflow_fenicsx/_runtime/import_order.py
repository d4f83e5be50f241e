"""Load mpi4py before DOLFINx or PETSc, whenever a program imports those, and no sooner.

Their binary wheels find libmpi only once mpi4py has loaded it.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_ENVIRONMENT = threading.RLock()


class _MpiFirst:
    """A finder that finds nothing, and only sees the imports pass."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        # Not on the packages themselves: looking for one does not load it.
        if name.startswith(("dolfinx.", "petsc4py.PETSc")) and "mpi4py.MPI" not in sys.modules:
            import_module("mpi4py.MPI")


def load_mpi_first() -> None:
    """Arrange it for the rest of this process."""
    if "mpi4py.MPI" not in sys.modules:
        sys.meta_path.insert(0, _MpiFirst())


@contextmanager
def keeping_signal_handlers() -> Iterator[None]:
    """If the block starts PETSc, that leaves the program's signals alone. It would abort on SIGTERM."""
    if "petsc4py.PETSc" in sys.modules:
        yield
        return
    with _ENVIRONMENT:
        given = os.environ.get("PETSC_OPTIONS")
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler 1 {given or ''}"
        try:
            yield
        finally:
            del os.environ["PETSC_OPTIONS"]
            os.environ.update({} if given is None else {"PETSC_OPTIONS": given})
