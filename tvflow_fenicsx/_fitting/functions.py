"""A nodewise term on a mesh: from functions to the solver, and back."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.fields import Dual
from .._discretisation.frame import Frame
from .._discretisation.skeleton import skeleton_of
from .._discretisation.validation import check_field, check_space, owned_values
from .._runtime.parallel import collectively, everywhere
from .._setup.settings import Settings
from .._setup.workspace import Workspace
from .._solvers.nodewise import require_served, solve_nodewise
from .._terms.fidelities import Fidelity
from .._terms.gap import Proof
from .._terms.nodewise import Fit, Nodewise
from .._terms.pieces import pieces_of
from .nodal import NodalReader

type Functions = tuple[fem.Function, fem.Function]


def check_data(name: str, function: Any) -> None:
    """As `check_field`, but for data that may have NaN in their holes. Collective."""
    if not isinstance(function, fem.Function) or function.x.array.dtype != np.float64:
        check_field(name, function)
    with collectively(function.function_space.mesh.comm):
        check_space(name, function.function_space)


class MeshProblem:
    """The energy and the conditions on a space, with the lumped mass, for any nodewise term. Collective.

    Args:
        initial: u and z of an earlier result, to start from.
    """

    def __init__(
        self, space: fem.FunctionSpace, settings: Settings, initial: Functions | None = None
    ) -> None:
        self.space, self.settings, self._initial = space, settings, initial
        self.workspace = Workspace(
            skeleton_of(space).new_function(space, "zero"), replace(settings, mass="lumped")
        )
        self.operator, self.v = self.workspace.operator, self.workspace.v
        self.reader = NodalReader(space, self.operator, initial and vars(initial[0]).get("_tvflow_compiled"))

    def fit(
        self, g: fem.Function, weight: Any, fidelity: Fidelity, bounds: Any, names: tuple[str, str]
    ) -> Fit:
        """The checked term. `names` are those of g and of the weight."""
        fit = Fit(
            fidelity, owned_values(g), self.reader.weight(names[1], weight), *self.reader.bounds(bounds)
        )
        is_known = np.broadcast_to(np.greater(fit.weight, 0), fit.data.shape)
        with collectively(self.operator.comm):
            if bad := np.count_nonzero(is_known & ~np.isfinite(fit.data)):
                raise ValueError(
                    f"{names[0]} must be finite wherever {names[1]} is not zero, but holds NaN or infinity "
                    f"at {bad} such values on rank {self.operator.comm.rank}"
                )
        if not everywhere(self.operator.comm, is_known.all()):
            pieces = pieces_of(self.space, self.operator)
            lost = pieces.floating(self.workspace.frame.boundary, is_known | (fit.low == fit.high))
            if lost.size:
                components = self.operator.layout.components
                which = ", in some component" if components > 1 else ""
                raise ValueError(
                    f"{names[1]} is zero on all of {len(set(lost // components))} of the mesh's "
                    f"{pieces.count // components} connected pieces{which}, and no Dirichlet value holds "
                    "there, so nothing decides the level; give each piece a known value"
                )
        return fit

    def start(self, term: Nodewise) -> tuple[Dual, bool]:
        """A dual, and whether it and `v` are those of the earlier result."""
        z = self.operator.new_dual()
        if self._initial is not None:
            self.v.owned[:] = term.lowered(owned_values(self._initial[0]))
            self.workspace.import_dual(self._initial[1], z)
        return z, self._initial is not None

    def solve(self, fit: Fit) -> tuple[Functions, Proof]:
        settings = self.settings
        require_served(settings.solver)
        term = Nodewise(self.operator, fit, self.workspace.conditions)
        z, warm = self.start(term)
        expected = (
            self.operator.comm.bcast(vars(self._initial[0]).get("_tvflow_iterations", 0))
            if self._initial
            else 0
        )
        values, proof = solve_nodewise(
            term, settings.solver, (settings.rtol, settings.atol), self.v, z, warm, expected=expected
        )
        functions = self.publish(term.frame, values, z)
        vars(functions[0])["_tvflow_iterations"] = proof.iterations
        return functions, proof

    def publish(self, frame: Frame, values: np.ndarray, z: Dual) -> Functions:
        """u, with exactly these owned values, and z."""
        u, dual = self.workspace.new_functions()
        self.workspace.publish(frame, self.v.owned, z, (u, dual))
        owned_values(u)[:] = values
        u.x.scatter_forward()
        vars(u)["_tvflow_compiled"] = self.reader.compiled
        return u, dual
