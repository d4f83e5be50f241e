"""TV minimisation, and the total variation itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from ._discretisation.duals import sample_dual
from ._discretisation.fields import Dual
from ._discretisation.mesh_operator import operator_for
from ._discretisation.validation import check_field, owned_values, require_finite, require_in_space
from ._energy import TotalVariation
from ._errors import ConvergenceError
from ._runtime.checks import positive
from ._runtime.parallel import collectively, reduced, require_agreement
from ._setup.settings import checked_energy, checked_settings
from ._setup.workspace import Workspace
from ._solvers import Solver
from ._solvers.step import Objective
from ._terms.quadratic import Quadratic
from ._terms.tolerance import Tolerance


@dataclass(frozen=True, eq=False)
class Result:
    """A minimiser with its certificate.

    Attributes:
        u: The minimiser.
        z: The dual: a discontinuous function with |z| ≤ 1.
        energy: Ψ(u).
        gap: An upper bound on the duality gap.
        error_bound: A bound on the distance to the exact minimiser on this mesh, in the norm of `mass`.
        iterations: The number that the solver took.
        tolerance: What `rtol` and `atol` asked of `error_bound`.
    """

    u: fem.Function
    z: fem.Function
    energy: float
    gap: float
    error_bound: float
    iterations: int
    tolerance: float


def minimize(
    g: fem.Function,
    alpha: float,
    *,
    initial: Result | None = None,
    bcs: Sequence[fem.DirichletBC] = (),
    energy: TotalVariation | None = None,
    mass: str = "consistent",
    solver: Solver | None = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
) -> Result:
    """Minimise Ψ(u) + alpha/2 ‖u − g‖². Collective.

    Args:
        g: The data, in a P1, Q1 or Crouzeix–Raviart space, scalar or vector.
        alpha: The weight of the data.
        initial: An earlier result on the same space, as a warm start.
        bcs: Dirichlet conditions. Without any, the natural condition holds.
        energy: Ψ. By default `TotalVariation()`.
        mass: "consistent" or "lumped".
        solver: `PrimalDual`, `InteriorPoint` or `PaperIteration`. None chooses.
        rtol: The tolerance relative to ‖g − mean‖.
        atol: The absolute tolerance, which is added to it.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    check_field("g", g)
    comm = g.function_space.mesh.comm
    with collectively(comm):
        dt = positive("1/alpha", 1 / positive("alpha", alpha))
        if initial is not None:
            if not isinstance(initial, Result):
                raise TypeError(f"initial must be a Result, not {type(initial).__name__}")
            require_in_space("initial.u", initial.u, g.function_space)
            require_finite("initial.z", initial.z)
    require_agreement(comm, alpha=alpha, initial=initial is not None)
    settings = checked_settings(g.function_space, bcs, energy, mass, solver, rtol, atol)
    workspace = Workspace(g, settings, dt)
    frame, v, z = workspace.frame, workspace.v, workspace.operator.new_dual()
    tolerance = Tolerance(frame, settings.rtol, settings.atol)
    load = workspace.operator.apply_mass(v).copy()
    if initial is not None and frame.scale > 0:
        _start_from(initial, workspace, z)
    frame.constrain(v)
    step = Objective(frame, Quadratic(load, dt), tolerance.excess)
    outcome = settings.solver._start(frame).solve(step, v, z, warm=initial is not None)

    functions = workspace.new_functions()
    workspace.publish(frame, v.owned, z, functions)
    certificate = outcome.certificate
    verdict = tolerance.verdict(certificate, outcome.failure)
    numbers = certificate.energy, certificate.gap, verdict.error_bound, outcome.iterations, verdict.tolerance
    result = Result(functions[0], functions[1], *numbers)
    if verdict.failure is not None:
        raise ConvergenceError(
            f"{verdict.failure}. The error bound is {result.error_bound:.3g}, but the tolerance is "
            f"{result.tolerance:.3g}; raise rtol or max_iterations, or try another solver",
            result,
        )
    return result


def _start_from(initial: Result, workspace: Workspace, z: Dual) -> None:
    operator = workspace.operator
    workspace.v.owned[:] = owned_values(initial.u)
    operator.by_component(workspace.v.owned)[:] -= workspace.frame.level
    workspace.frame.centre(workspace.v)
    if initial.z.function_space.ufl_element() == operator.dual_space.ufl_element():
        operator.import_dual(initial.z.x.array, z)
    else:  # the earlier energy had its dual at other points
        operator.import_dual(sample_dual("initial.z", initial.z, operator.dual_space), z)


def total_variation(u: fem.Function, energy: TotalVariation | None = None) -> float:
    """Ψ(u), the same on all ranks. Collective."""
    check_field("u", u)
    space = u.function_space
    with collectively(space.mesh.comm):
        energy = checked_energy(energy)
    operator = operator_for(space, energy, lumped=False)
    v = operator.new_field()
    v.owned[:] = owned_values(u)
    return float(reduced(operator.comm, operator.pair(v, operator.new_dual())[0]))
