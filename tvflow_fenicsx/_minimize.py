"""TV minimisation, and the total variation itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from ._discretisation.mesh_operator import operator_for
from ._discretisation.validation import check_field, owned_values, require_finite, require_in_space
from ._energy import TotalVariation
from ._errors import ConvergenceError
from ._fitting.functions import Functions, MeshProblem, check_data
from ._fitting.nodal import is_field
from ._refine import Refine, checked_goal, refined_minimiser
from ._runtime.checks import positive
from ._runtime.parallel import collectively, reduced, require_agreement
from ._runtime.turns import in_turn
from ._setup.lifting import lifted
from ._setup.settings import Settings, checked_energy, checked_settings
from ._setup.workspace import Workspace
from ._solvers import Solver
from ._solvers.step import Objective
from ._terms.fidelities import L2, checked_fidelity
from ._terms.gap import Proof
from ._terms.quadratic import Quadratic
from ._terms.tolerance import Tolerance
from ._whole_error import Estimate, minimiser_error, require_provable

_ADVICE = "raise rtol or max_iterations, or try another solver"


@dataclass(frozen=True, eq=False)
class Result:
    """A minimiser with its certificate.

    Attributes:
        u: The minimiser.
        z: The dual: a discontinuous function with |z| ≤ 1.
        energy: Ψ(u).
        gap: A bound on how far `objective` lies above its minimum.
        error_bound: A bound on the distance to the exact minimiser on this mesh, in the norm of `mass`. It is
            infinite where no distance follows: for a zero in alpha, "l1", "poisson" and operators.
        iterations: The number that the solver took.
        tolerance: What `rtol` and `atol` asked of `error_bound`, or of `gap` if that is infinite.
        objective: The value minimised.
        total_bound: With `mesh_error`, a bound on the L² distance to the minimiser of the continuous problem.
        indicators: With `mesh_error`, each cell's share of that bound's square, as a DG0 function that sums
            to one.
    """

    u: fem.Function
    z: fem.Function
    energy: float
    gap: float
    error_bound: float
    iterations: int
    tolerance: float
    objective: float = math.nan
    total_bound: float = math.inf
    indicators: fem.Function | None = None


@in_turn
def minimize(
    g: fem.Function,
    alpha: Any,
    *,
    initial: Result | None = None,
    bcs: Sequence[Any] = (),
    energy: TotalVariation | None = None,
    mass: str = "consistent",
    solver: Solver | None = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
    fidelity: str = "l2",
    bounds: tuple[Any, Any] | None = None,
    mesh_error: bool = False,
    refine: Refine | None = None,
) -> Result:
    """Minimise Ψ(u) + alpha/2 ‖u − g‖², or Ψ(u) plus another data term. Collective.

    With a field as alpha, another `fidelity` or `bounds`, the data term and its bound use the lumped mass.

    Args:
        g: The data, in a P1, Q1, Crouzeix–Raviart or DG space, scalar or vector. For DG0, u is in DG1.
        alpha: The weight of the data: a positive number or `Constant`, or a `Function` or UFL expression
            that is not negative. Where it is zero, g is not read.
        initial: An earlier result on the same space, as a warm start.
        bcs: `Dirichlet` or DOLFINx conditions. Without any, the natural condition holds.
        energy: Ψ. By default `TotalVariation()`.
        mass: "consistent" or "lumped".
        solver: `PrimalDual`, `InteriorPoint` or `PaperIteration`. None chooses.
        rtol: The tolerance relative to ‖g − mean‖. For the other terms, the gap must fall to rtol² times the
            objective of the best constant.
        atol: The absolute tolerance, which is added to it.
        fidelity: "l2" for ½(u − g)², "l1" for |u − g|, or "poisson" for u − g log u, in each component.
        bounds: (low, high) for u: numbers, `Function`s, UFL expressions or None.
        mesh_error: Whether to bound the distance to the minimiser of the continuous problem too. No
            tolerance applies to that bound.
        refine: Refine a copy of the mesh until that bound meets this tolerance. u then lies on the copy.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    check_data("g", g)
    datum, g = g, lifted(g)
    space, comm = g.function_space, g.function_space.mesh.comm
    with collectively(comm):
        term = checked_fidelity(fidelity)
        alpha = alpha.value if isinstance(alpha, fem.Constant) else alpha
        if not is_field(alpha):
            positive("1/alpha", 1 / (alpha := positive("alpha", alpha)))
        start = checked_start(initial, space)
        if isinstance(bounds, tuple | list) and [side is None for side in bounds] == [True, True]:
            bounds = None
    others = {
        "a field as alpha": is_field(alpha),
        f"fidelity={fidelity!r}": term is not L2,
        "bounds": bounds is not None,
    }
    other = next((name for name, is_given in others.items() if is_given), None)
    require_agreement(
        comm,
        alpha="a field" if is_field(alpha) else alpha,
        initial=initial is not None,
        fidelity=fidelity,
        bounds=bounds is not None,
    )
    settings = checked_settings(space, bcs, energy, mass, solver, rtol, atol)
    goal = checked_goal(comm, refine, mesh_error)
    if other is None:
        check_field("g", datum)
        if goal is None:
            return minimize_plain(g, 1 / alpha, settings, start, mesh_error)[0]
        if start is not None:
            raise ValueError("refine solves on a mesh of its own, so it cannot start from initial")
        return refined_minimiser(g, 1 / alpha, settings, goal, partial(_with_estimate, 1 / alpha))
    if mesh_error or goal is not None:
        name = "mesh_error" if goal is None else "refine"
        raise ValueError(f"{name} covers only the L² term with one weight and no bounds, not {other}")
    problem = MeshProblem(space, settings, start)
    return answer(*problem.solve(problem.fit(g, alpha, term, bounds, ("g", "alpha"))))


def checked_start(initial: Any, space: fem.FunctionSpace) -> Functions | None:
    """u and z of an earlier result. Does not communicate."""
    if initial is None:
        return None
    if not isinstance(initial, Result):
        raise TypeError(f"initial must be a Result, not {type(initial).__name__}")
    require_in_space("initial.u", initial.u, space)
    require_finite("initial.z", initial.z)
    return initial.u, initial.z


def answer(
    functions: Functions, proof: Proof, advice: str = _ADVICE, estimate: Estimate | None = None
) -> Result:
    """What a call on a mesh returns or raises."""
    numbers = proof.energy, proof.gap, proof.error_bound, proof.iterations, proof.tolerance, proof.objective
    u, z = functions
    result = Result(u, z, *numbers)
    if estimate is not None:
        result = replace(result, total_bound=estimate.bound, indicators=estimate.indicators)
    if proof.failure is not None:
        raise ConvergenceError(proof.complaint(advice), result)
    return result


def minimize_plain(
    g: fem.Function, dt: float, settings: Settings, start: Functions | None, mesh_error: bool
) -> tuple[Result, Estimate | None]:
    """`minimize` for the L² term with alpha = 1/dt, on checked arguments and lifted data."""
    if mesh_error:
        require_provable(g.function_space, settings.energy, settings.bcs)
    workspace = Workspace(g, settings, dt)
    operator, frame, v = workspace.operator, workspace.frame, workspace.v
    tolerance = Tolerance(frame, settings.rtol, settings.atol)
    data, load, z = v.owned.copy(), operator.apply_mass(v).copy(), operator.new_dual()
    if start is not None and frame.scale > 0:
        v.owned[:] = owned_values(start[0])
        operator.by_component(v.owned)[:] -= frame.level
        frame.centre(v)
        workspace.import_dual(start[1], z)
    frame.constrain(v)
    step = Objective(frame, Quadratic(load, dt), tolerance.excess)
    outcome = settings.solver._start(frame).solve(step, v, z, warm=start is not None)

    functions = workspace.new_functions()
    workspace.publish(frame, v.owned, z, functions)
    found, verdict = outcome.certificate, tolerance.verdict(outcome.certificate, outcome.failure)
    v.owned -= data
    change = operator.norm(v)
    objective = found.energy + change / (2 * dt) * change
    numbers = found.energy, objective, found.gap, verdict.error_bound, verdict.tolerance, outcome.iterations
    estimate = (
        minimiser_error(functions[0], g, dt, settings.energy, settings.bcs, found, functions[1])
        if mesh_error
        else None
    )
    return answer(functions, Proof(*numbers, verdict.failure), estimate=estimate), estimate


def _with_estimate(dt: float, g: fem.Function, settings: Settings) -> tuple[Result, Estimate]:
    result, estimate = minimize_plain(g, dt, settings, None, True)
    assert estimate is not None
    return result, estimate


@in_turn
def total_variation(u: fem.Function, energy: TotalVariation | None = None) -> float:
    """Ψ(u), the same on all ranks. Collective."""
    check_field("u", u)
    u = lifted(u)
    space = u.function_space
    with collectively(space.mesh.comm):
        energy = checked_energy(energy)
    operator = operator_for(space, energy, lumped=False)
    v = operator.new_field()
    v.owned[:] = owned_values(u)
    return float(reduced(operator.comm, operator.pair(v, operator.new_dual())[0]))
