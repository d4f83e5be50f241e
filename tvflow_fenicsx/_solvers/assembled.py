"""What the solvers that work with assembled matrices share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import MeshOperator
from .._runtime.parallel import everywhere
from .linear import LinearSystem, ScopedOptions
from .step import Objective, Outcome, Session


class AssembledSession(Session):
    """A solver with a linear system.

    Attributes:
        right, change: Work vectors for its two sides.
    """

    _system: LinearSystem

    def __init__(self, frame: Frame) -> None:
        assert isinstance(frame.operator, MeshOperator)
        self.frame, self.operator = frame, frame.operator
        self.right, self.change = self.operator.new_field(), self.operator.new_field()

    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        try:
            return self._iterate(step, v, z, warm)
        finally:
            self._system.release()

    @abstractmethod
    def _iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome: ...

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
