"""h5py, imported so that it works beside DOLFINx's own HDF5. Import it from here.

`dolfinx.fem.petsc` makes the symbols of PETSc's libraries global, those of its HDF5 too. An h5py wheel that
is imported after that would call them in place of the HDF5 that it ships, and fail.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from mpi4py import MPI  # noqa: F401


def _ships_own_hdf5() -> bool:
    spec = find_spec("h5py")
    return (
        spec is not None
        and spec.origin is not None
        and Path(spec.origin).parent.with_suffix(".libs").is_dir()
    )


_flags = sys.getdlopenflags()
if "dolfinx.fem.petsc" in sys.modules and _ships_own_hdf5():
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
