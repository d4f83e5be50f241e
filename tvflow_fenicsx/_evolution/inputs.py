"""What a user may change between two steps. It is followed, or it warns."""

from typing import Any

import numpy as np
from dolfinx import fem

from .._dirichlet import Dirichlet
from .._discretisation.conditions import Boundary
from .._discretisation.validation import owned_values, require_finite, require_in_space
from .._runtime.notice import warn
from .._runtime.parallel import collectively, everywhere, reduced
from .._setup.lifting import is_cellwise, lifted
from .._setup.workspace import Workspace
from .adaptive import AdaptiveEvolution
from .fixed import FixedEvolution
from .read_once import ReadOnce, ignored
from .state import Source

_SOURCE, _VALUES = "source", "Dirichlet values"


def require_source(source: Any, space: fem.FunctionSpace) -> None:
    """It lies in the space of the solution, or is constant on the cells of a discontinuous one."""
    if is_cellwise(source) and space.ufl_element().discontinuous:
        if source.function_space.mesh is not space.mesh or source.ufl_shape != tuple(
            space.ufl_element().reference_value_shape
        ):
            raise ValueError("source must have the mesh and the shape of the data")
        require_finite("source", source)
    else:
        require_in_space("source", source, space)


def changed_values(workspace: Workspace, old: Boundary) -> Boundary | None:
    """The present Dirichlet values, if they differ from the old ones on any rank. Collective."""
    if workspace.frame.floats.all():
        return None
    given, comm = workspace.conditions.given, workspace.operator.comm
    if not any(isinstance(condition, Dirichlet) for condition in given):  # DOLFINx's own need only a look
        scratch = workspace.operator.flux.owned
        for condition in given:
            condition.set(scratch)
        if everywhere(comm, (scratch[old.fixed] == old.values).all()):
            return None
    new = workspace.conditions.read()
    same = np.array_equal(old.values, new.values) and np.array_equal(old.held, new.held)
    return None if everywhere(comm, same) else new


class Inputs:
    """Reads the source and the Dirichlet values before each step, and watches the rest. Collective.

    Attributes:
        follows_values: If false, changed Dirichlet values only warn.
        values_have_changed: Whether the run has followed a change of them.
    """

    def __init__(
        self,
        workspace: Workspace,
        evolution: FixedEvolution | AdaptiveEvolution,
        source: fem.Function | None,
        read_once: ReadOnce,
    ) -> None:
        self.source, self.follows_values, self.values_have_changed = source, True, False
        self._workspace, self._evolution, self._read_once = workspace, evolution, read_once
        self._comm = workspace.operator.comm
        self._last: tuple[np.ndarray, Source] | None = None
        self._warned: set[str] = set()
        workspace.changes()  # takes note of how things stand

    def forget(self) -> None:
        """After a checkpoint was loaded, the source of the step before is not known."""
        self._last = None

    def read(self) -> Source | None:
        """Bring the evolution up to date, and return the source of its next step."""
        evolution = self._evolution
        self._watch_the_rest()
        if self.source is not None:
            with collectively(self._comm):
                require_source(self.source, self._workspace.space)
            if self._source_differs():
                self._switch(_SOURCE)
                self._last = None
            if self._last is None:
                nodal = lifted(self.source, self._workspace.space)
                self._last = owned_values(self.source).copy(), evolution.split(owned_values(nodal))
        if not self.follows_values:
            if self._values_differ():
                self._ignore(_VALUES)
        elif boundary := changed_values(self._workspace, evolution.frame.boundary):
            self._switch(_VALUES)
            evolution.hold(boundary)
            self.values_have_changed = True
        return None if self._last is None else self._last[1]

    def look_back(self, end_is_named: bool) -> None:
        """After the last step. Chosen steps may have crossed the whole run before any input could change."""
        evolution = self._evolution
        if not isinstance(evolution, AdaptiveEvolution):
            return
        self._watch_the_rest()
        if end_is_named or evolution.pacing.has_switched:
            return
        if self._source_differs():
            self._unforeseen(_SOURCE)
        if self._values_differ():
            self._unforeseen(_VALUES)

    def _values_differ(self) -> bool:
        """For values that no step will use, so bad ones do not raise."""
        try:
            return changed_values(self._workspace, self._evolution.frame.boundary) is not None
        except ValueError:
            return True

    def _source_differs(self) -> bool:
        if self.source is None or self._last is None:
            return False
        return bool(reduced(self._comm, not np.array_equal(owned_values(self.source), self._last[0])))

    def _switch(self, name: str) -> None:
        evolution = self._evolution
        if isinstance(evolution, AdaptiveEvolution) and evolution.t > 0:
            if evolution.t not in evolution.rule.stops:
                self._unforeseen(name)
                evolution.pacing.is_erratic = True
            evolution.pacing.has_switched = True

    def _unforeseen(self, name: str) -> None:
        self._warn_once(
            name,
            f"the {name} changed at t = {self._evolution.t:.6g}, which is not in `times`. Chosen steps "
            "cannot foresee that, and the bound is for inputs that stay as they were at the start of each "
            "step; give `dt`, or name the moments of change in `times`",
        )

    def _watch_the_rest(self) -> None:
        for name in (*self._workspace.changes(), *self._read_once.changes(self._comm)):
            self._ignore(name)

    def _ignore(self, name: str) -> None:
        self._warn_once(name, ignored(name))

    def _warn_once(self, name: str, message: str) -> None:
        if name not in self._warned:
            warn(message)
            self._warned.add(name)
