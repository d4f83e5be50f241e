"""The linear operators that users bring: SciPy's and PyLops's for arrays, and PETSc's for functions."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import fft
from scipy.sparse import issparse
from scipy.sparse.linalg import aslinearoperator

from .._arrays.rows import as_float, by_rows
from .._arrays.slabs import Slabs
from .._runtime.parallel import collectively
from .._terms.forward import Forward
from .picture import Axes

_UNSUPPORTED = 56  # PETSc's error code


class Grid:
    """Carries whole arrays of one shape to the unknowns that a rank owns, and back. Collective.

    Attributes:
        unit: The least spacing, which is the operator's unit of length.
    """

    def __init__(self, comm: MPI.Comm, axes: Axes, norm: int) -> None:
        self.axes = axes
        rows, steps = self._rows(axes.arrange(np.empty(axes.shape, bool)))
        self._slabs, self.unit = Slabs(comm, rows.shape), min(steps)
        self.operator = self._slabs.operator([step / self.unit for step in steps], False, norm)
        self._along = [axis for axis in range(rows.ndim) if axis != (rows.ndim - 2 if len(steps) > 1 else 1)]
        self._along = self._along[: len(steps)]
        waves = [
            np.sin(np.pi / 2 * np.indices(rows.shape, sparse=True)[axis] / rows.shape[axis]) ** 2 / step**2
            for axis, step in zip(self._along, steps, strict=True)
        ]
        eigenvalues = reduce(np.add, waves) / sum(step**-2 for step in steps)
        self._inverse = np.divide(1.0, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues > 0)

    def _rows(self, arranged: np.ndarray) -> tuple[np.ndarray, tuple[float, ...]]:
        return by_rows(arranged, -1, self.axes.steps)

    def owned(self, arranged: Any) -> Any:
        """This rank's values of an array with the channels last. A number stays one."""
        if not isinstance(arranged, np.ndarray):
            return arranged
        return np.array(self._slabs.own(self._rows(arranged)[0]), float, order="C").reshape(-1)

    def whole(self, owned: np.ndarray) -> np.ndarray:
        array = np.empty(self.axes.shape, owned.dtype)
        self._slabs.store(owned, self._rows(self.axes.arrange(array))[0])
        return array

    def inverse_laplacian(self, owned: np.ndarray) -> np.ndarray:
        """Cosines are the eigenvectors of the grid's Laplacian."""
        rows = np.empty(self._slabs.shape)
        self._slabs.store(owned, rows)
        waves = fft.dctn(rows, axes=self._along, overwrite_x=True)
        waves *= self._inverse
        return self._slabs.own(fft.idctn(waves, axes=self._along, overwrite_x=True)).reshape(-1)


class ArrayForward(Forward):
    """Every rank applies the whole operator, and keeps a share of the data. A complex datum counts as two."""

    def __init__(self, operator: Any, data: np.ndarray, grid: Grid) -> None:
        self.comm, self._grid = grid.operator.comm, grid
        with collectively(self.comm):
            self._operator = _linear_operator(operator, (data.size, math.prod(grid.axes.shape)))
            sample = np.asarray(self._operator.matvec(np.ones(self._operator.shape[1])))
            try:
                back = np.asarray(self._operator.rmatvec(sample))
            except NotImplementedError:
                raise TypeError("operator has no adjoint; give it an rmatvec") from None
        self._is_complex = "c" in (data.dtype.kind, sample.dtype.kind)
        kinds = sample.dtype, back.dtype, np.float64 if issparse(operator) else self._operator.dtype
        self.precision = max(float(np.finfo(np.result_type(kind, np.float32)).eps) for kind in kinds)
        pairs = self._real(data if data.dtype.kind == "c" else as_float(data))
        self._share = slice(*(pairs.size * (self.comm.rank + end) // self.comm.size for end in (0, 1)))
        self.data = pairs[self._share]

    def _real(self, values: Any) -> np.ndarray:
        return np.array(values, complex if self._is_complex else float, order="C").reshape(-1).view(float)

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._real(self._operator.matvec(self._grid.whole(u).reshape(-1)))[self._share]

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        whole = np.concatenate(self.comm.allgather(y)) if self.comm.size > 1 else y.copy()
        back = np.asarray(self._operator.rmatvec(whole.view(complex) if self._is_complex else whole))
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
