"""The one scalar type that the kernels work in."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc


def require_real_petsc() -> None:
    """Any other PETSc would copy the kernels' arrays, and its ghost updates would miss them."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise TypeError(
            f"PETSc's scalar type must be real float64, but is {np.dtype(PETSc.ScalarType)}; "
            "use a DOLFINx that is built on a real, double-precision PETSc"
        )
