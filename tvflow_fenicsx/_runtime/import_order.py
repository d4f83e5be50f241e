"""Load mpi4py before DOLFINx or PETSc, whenever a program imports those, and no sooner.

Their binary wheels find libmpi only once mpi4py has loaded it.
"""

import sys
from importlib import import_module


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
