"""The linear operators that users bring: SciPy's and PyLops's for arrays, and PETSc's for functions."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import issparse
from scipy.sparse.linalg import aslinearoperator

from .._arrays.rows import as_float
from .._runtime.parallel import collectively
from .._terms.forward import Forward
from .grid import Grid

_UNSUPPORTED = 56  # PETSc's error code


class ArrayForward(Forward):
    """Every rank applies the whole operator, and keeps a share of the data. A complex datum counts as two."""

    def __init__(self, operator: Any, data: np.ndarray, grid: Grid) -> None:
        self.comm, self._grid = grid.operator.comm, grid
        with collectively(self.comm):
            self._operator = _linear_operator(operator, (data.size, math.prod(grid.axes.shape)))
        self._is_complex = "c" in (data.dtype.kind, self._operator.dtype.kind)
        if not (issparse(operator) or isinstance(operator, np.ndarray)):  # those promote to doubles
            self._note(self._operator.dtype)
        pairs = self._real(data if data.dtype.kind == "c" else as_float(data))
        self._share = slice(*(pairs.size * (self.comm.rank + end) // self.comm.size for end in (0, 1)))
        self.data = pairs[self._share]

    def _real(self, values: Any) -> np.ndarray:
        return np.array(values, complex if self._is_complex else float, order="C").reshape(-1).view(float)

    def _note(self, dtype: np.dtype) -> None:
        if dtype.kind in "fc":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))

    def apply(self, u: np.ndarray) -> np.ndarray:
        image = np.asarray(self._operator.matvec(self._grid.whole(u).reshape(-1)))
        if image.dtype.kind == "c" and not self._is_complex:
            raise TypeError("operator gives complex values, so it must have a complex dtype, or data must")
        self._note(image.dtype)
        return self._real(image)[self._share]

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        whole = np.concatenate(self.comm.allgather(y)) if self.comm.size > 1 else y.copy()
        try:
            back = np.asarray(self._operator.rmatvec(whole.view(complex) if self._is_complex else whole))
        except NotImplementedError:
            raise TypeError("operator has no adjoint; give it an rmatvec") from None
        self._note(back.dtype)
        return self._grid.owned(self._grid.axes.arrange(back.real.reshape(self._grid.axes.shape)))


def _linear_operator(operator: Any, shape: Sequence[int]) -> Any:
    if isinstance(operator, PETSc.Mat):
        raise TypeError("a PETSc matrix as operator needs a function space as on, not a shape")
    try:
        linear = aslinearoperator(operator)
    except (TypeError, ValueError):
        raise TypeError(
            f"operator must be a matrix, or a SciPy or PyLops LinearOperator, not {type(operator).__name__}"
        ) from None
    if linear.shape != tuple(shape):
        raise ValueError(
            f"operator has the shape {linear.shape}, but must map the {shape[1]} values of on "
            f"to the {shape[0]} of data"
        )
    return linear


class PetscForward(Forward):
    """A matrix, or a shell with `mult` and `multTranspose`. Collective."""

    def __init__(self, comm: MPI.Comm, operator: Any, data: Any, size: int) -> None:
        self.comm, self._matrix = comm, operator
        with collectively(comm):
            for name, given, kind in ("operator", operator, PETSc.Mat), ("data", data, PETSc.Vec):
                if not isinstance(given, kind):
                    raise TypeError(
                        f"with a function space as on, {name} must be a PETSc {kind.__name__}, "
                        f"not {type(given).__name__}"
                    )
                if given.comm.size != comm.size:
                    raise ValueError(f"{name} must have the communicator of the mesh")
            if operator.getLocalSize() != (data.getLocalSize(), size):
                raise ValueError(
                    f"operator has the local size {operator.getLocalSize()} on rank {comm.rank}, but must "
                    f"map the {size} unknowns that it owns to its {data.getLocalSize()} of data"
                )
            self.data = data.array_r.copy()
            if not np.isfinite(self.data).all():
                raise ValueError("data must be finite, but holds NaN or infinity")
        self._right, self._left = operator.createVecs()

    def apply(self, u: np.ndarray) -> np.ndarray:
        self._right.array[:] = u
        self._matrix.mult(self._right, self._left)
        return self._left.array_r.copy()

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        self._left.array[:] = y
        try:
            self._matrix.multTranspose(self._left, self._right)
        except PETSc.Error as error:
            if error.ierr != _UNSUPPORTED:
                raise
            raise TypeError("operator has no adjoint; give it a multTranspose") from None
        return self._right.array_r.copy()

    def __del__(self) -> None:
        for name in ("_right", "_left"):
            if name in vars(self):
                getattr(self, name).destroy()
