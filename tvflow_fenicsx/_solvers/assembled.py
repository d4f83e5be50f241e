"""What the solvers that work with assembled matrices share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._discretisation.fields import Dual, Field
from .._discretisation.forms import cellwise_values
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import MeshOperator
from .._runtime.parallel import everywhere
from .linear import LinearSystem, ScopedOptions
from .step import Objective, Outcome, Session


class AssembledSession(Session):
    """Products with the assembled B. Duals are plain arrays here, with a row for each point.

    Attributes:
        right, change: Work vectors for the two sides of a linear system.
    """

    _system: LinearSystem

    def __init__(self, frame: Frame) -> None:
        assert isinstance(frame.operator, MeshOperator)
        self.frame, self.operator = frame, frame.operator
        self.forms = self.operator.forms
        self.right, self.change = self.operator.new_field(), self.operator.new_field()
        self._buffer = fem.Function(self.operator.dual_space)
        self.points = cellwise_values(self._buffer)

    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        try:
            return self._iterate(step, v, z, warm)
        finally:
            self._system.release()

    @abstractmethod
    def _iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome: ...

    def gradient(self, v: Field) -> np.ndarray:
        """Bv. The next product overwrites it."""
        self.forms.pairing.mult(v.vec, self._buffer.x.petsc_vec)
        return self.points

    def divergence(self, dual: np.ndarray) -> None:
        """right = Bᵀ dual."""
        self.points[:] = dual
        self.forms.pairing.multTranspose(self._buffer.x.petsc_vec, self.right.vec)

    def linear_system(
        self,
        new_matrix: Callable[[], PETSc.Mat],
        defaults: Mapping[str, Any],
        options: Mapping[str, Any] | None,
        prefix: str,
    ) -> LinearSystem:
        """The system that this kind of solver last used on the operator if it still fits, or a new one."""
        kind, key = type(self).__name__, (dict(options or {}), prefix, self.frame.fixed.tobytes())
        kept = self.operator.workspaces
        if not everywhere(self.operator.comm, kind in kept and kept[kind][0] == key):
            kept[kind] = key, LinearSystem(new_matrix(), ScopedOptions(defaults, options, prefix))
        return kept[kind][1]
