"""A PETSc KSP on a matrix with Dirichlet rows, with users' options merged over defaults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._discretisation.fields import Field
from .._runtime.parallel import everywhere


class LinearSolveError(Exception):
    """The KSP failed. Raised on all ranks."""


def check_options(options: Any, prefix: Any) -> None:
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"petsc_options must be a dict, not {type(options).__name__}")
    if not isinstance(prefix, str):
        raise TypeError(f"petsc_options_prefix must be a str, not {type(prefix).__name__}")


def direct_options(ranks: int) -> dict[str, str] | None:
    """Options for a sparse factorisation, if this PETSc has one for so many ranks."""
    for package, kind in ("mumps", "cholesky"), ("superlu_dist", "lu"):
        if PETSc.Sys.hasExternalPackage(package):
            return {"ksp_type": "preonly", "pc_type": kind, "pc_factor_mat_solver_type": package}
    return {"ksp_type": "preonly", "pc_type": "lu"} if ranks == 1 else None


class ScopedOptions:
    """Options that are in PETSc's database only while needed. Those already there win over the defaults."""

    def __init__(self, defaults: Mapping[str, Any], options: Mapping[str, Any] | None, prefix: str) -> None:
        self._prefix = prefix or None
        self._database = PETSc.Options(self._prefix)
        self._options = {key: value for key, value in defaults.items() if key not in self._database}
        chosen = (options or {}).get("pc_type") or self._database.getString("pc_type", "lu")
        if chosen not in ("lu", "cholesky"):  # the defaults for a factorisation would spoil it
            self._options.pop("pc_factor_mat_solver_type", None)
            if self._options.get("ksp_type") == "preonly":
                self._options["ksp_type"] = "cg"
        self._options |= options or {}

    @contextmanager
    def in_force(self) -> Iterator[None]:
        before = {key: self._database.getString(key) for key in self._options if key in self._database}
        for key, value in self._options.items():
            self._database[key] = value
        try:
            yield
        finally:
            for key in self._options:
                if key in before:
                    self._database[key] = before[key]
                else:
                    del self._database[key]

    def configure(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        solver.setOptionsPrefix(self._prefix)
        with self.in_force():
            try:
                solver.setFromOptions()
            except PETSc.Error as error:
                raise ValueError(f"PETSc does not accept the petsc_options {self._options}") from error


class LinearSystem:
    """A KSP and its matrix, which it owns."""

    def __init__(self, matrix: PETSc.Mat, options: ScopedOptions) -> None:
        self.matrix, self._options = matrix, options
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        options.configure(self._ksp)

    def prepare(self, fixed: np.ndarray) -> None:
        """Put the identity in the rows and columns of the fixed unknowns, and factorise."""
        rows = fixed.astype(PETSc.IntType) + self.matrix.getOwnershipRange()[0]
        self.matrix.zeroRowsColumns(rows, diag=1.0)
        self._fixed = fixed
        with self._options.in_force():  # factorisations read theirs only now
            try:
                self._ksp.setUp()
            except PETSc.Error as error:
                raise LinearSolveError(f"PETSc could not set up the linear solver: {error}") from None

    def solve(self, right: Field, solution: Field) -> None:
        """Solve with zeros at the fixed unknowns."""
        right.owned[self._fixed] = 0.0
        right.vec.stateIncrease()  # PETSc has not seen its array change, and may remember its norm
        try:
            self._ksp.solve(right.vec, solution.vec)
            reason = self._ksp.getConvergedReason()
        except PETSc.Error:  # as MUMPS raises for a singular matrix
            reason = PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
        solution.owned[self._fixed] = 0.0
        if not everywhere(self.matrix.comm.tompi4py(), reason > 0):
            raise LinearSolveError(f"the linear solver failed, with PETSc's reason {reason}")

    def release(self) -> None:
        """In parallel, free the factorisation now, while all ranks are here.

        MUMPS communicates as it ends, and Python's garbage collector does not run in step on the ranks.
        """
        if self.matrix.comm.size > 1:
            self._ksp.reset()
            self._ksp.setOperators(self.matrix)

    def __del__(self) -> None:
        self._ksp.destroy()
        self.matrix.destroy()
