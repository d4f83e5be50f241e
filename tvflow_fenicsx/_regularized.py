"""The flow of the smoothed energy ∫√(ε² + |∇u|²), by Newton's method: the usual way, for comparison."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from ._discretisation.forms import measures
from ._discretisation.reference import ReferenceCell
from ._discretisation.validation import check_conditions, check_field, owned_values
from ._errors import ConvergenceError
from ._evolution.rules import FixedSteps
from ._flow import Step
from ._runtime.checks import positive, positive_integer
from ._runtime.jit import compile_form
from ._runtime.parallel import collectively, reduced, require_agreement
from ._solvers.linear import ScopedOptions, check_options, direct_options

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIV")}


class RegularizedFlow:
    """Implicit Euler steps of u_t = div(∇u / √(ε² + |∇u|²)), each solved by PETSc's SNES.

    It iterates as `Flow` does, with the same quadrature and the consistent mass, so the two differ by
    the effect of ε alone. It has no certificate: in each `Step`, `gap` and `error_bound` are infinite,
    `energy` is the smoothed energy and `iterations` counts Newton steps.

    Args:
        u0: The initial data, in a space that `Flow` accepts. It is not modified.
        t_end: The final time.
        dt: The time step. The last one is cut to land on `t_end`.
        epsilon: The slope below which the flow diffuses.
        bcs: Dirichlet conditions. By default the condition is the natural one.
        rtol: Newton stops once its residual, acting until `t_end`, would move u by about this fraction
            of the spread of the data.
        max_iterations: The most Newton steps in one time step.
        petsc_options: Options for the SNES, over the defaults: backtracking and a Cholesky factorisation.
        petsc_options_prefix: The prefix of those options in PETSc's database.

    Attributes:
        u: The solution at time `t`.
        t: The time reached.
        history: The steps so far.

    Raises:
        ConvergenceError: From a step in which Newton fails. Its `result` is the last iterate, a
            `Function`, and the flow stays at the step before.
    """

    def __init__(
        self,
        u0: fem.Function,
        t_end: float,
        *,
        dt: float,
        epsilon: float,
        bcs: Iterable[fem.DirichletBC] = (),
        rtol: float = 1e-4,
        max_iterations: int = 500,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "tvflow_newton_",
    ) -> None:
        check_field("u0", u0)
        self._comm = u0.function_space.mesh.comm
        with collectively(self._comm):
            t_end, dt = positive("t_end", t_end), positive("dt", dt)
            epsilon, rtol = positive("epsilon", epsilon), positive("rtol", rtol)
            max_iterations = positive_integer("max_iterations", max_iterations)
            check_options(petsc_options, petsc_options_prefix)
        require_agreement(
            self._comm, t_end=t_end, dt=dt, epsilon=epsilon, rtol=rtol, max_iterations=max_iterations
        )
        conditions = check_conditions(u0.function_space, bcs)

        self.u = fem.Function(u0.function_space, name="u")
        self.u.x.array[:] = u0.x.array
        for condition in conditions:
            condition.set(self.u.x.array)
        self.u.x.scatter_forward()
        self.t = 0.0
        self.history: list[Step] = []
        self._t_end, self._steps = t_end, FixedSteps(dt, (t_end,))
        self._equations = _StepEquations(self.u, epsilon, conditions)

        jacobian = self._equations.assemble_new_jacobian()
        self._increment, residual = jacobian.createVecs()
        self._snes = PETSc.SNES().create(self._comm)
        self._owned_by_petsc = [self._snes, self._increment, residual, jacobian]
        self._snes.setFunction(self._equations.residual, residual)
        self._snes.setJacobian(self._equations.jacobian, jacobian)
        defaults = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "bt",
            "snes_atol": max(rtol * self._equations.load_of_the_data() / t_end, 1e-100),
            "snes_stol": 0,  # a small ε makes Newton's steps short long before the residual is small
            "snes_max_it": max_iterations,
            "snes_max_funcs": 100 * max_iterations,
        } | (direct_options(self._comm.size) or {"ksp_type": "cg"})
        self._options = ScopedOptions(defaults, petsc_options, petsc_options_prefix)
        self._options.configure(self._snes)

    def __iter__(self) -> Iterator[Step]:
        """Take the remaining steps, one at a time."""
        while self.t < self._t_end:
            yield self._advance()

    def run(self) -> fem.Function:
        """Take all the remaining steps, and return `u`."""
        for _ in self:
            pass
        return self.u

    def _advance(self) -> Step:
        t = self._steps.next_time(self.t)
        self._equations.dt.value = t - self.t
        # Starting from the last step's velocity costs more at each merge than it saves in between.
        self._increment.zeroEntries()
        with self._options.in_force():  # a factorisation reads its own only now
            self._snes.solve(None, self._increment)
        self._equations.set_increment(self._increment)
        if self._snes.getConvergedReason() < 0:
            raise self._failure(t)
        self.u.x.array[:] += self._equations.increment.x.array
        step = Step(
            index=len(self.history) + 1,
            t=t,
            dt=t - self.t,
            energy=self._equations.energy(),
            gap=math.inf,
            error_bound=math.inf,
            iterations=self._snes.getIterationNumber(),
        )
        self.t = t
        self.history.append(step)
        return step

    def _failure(self, t: float) -> ConvergenceError:
        iterate = self.u.copy()
        iterate.x.array[:] += self._equations.increment.x.array
        reason = self._snes.getConvergedReason()
        return ConvergenceError(
            f"Newton's method failed in the step to t = {t:.6g} after {self._snes.getIterationNumber()} "
            f"iterations ({_REASONS.get(reason, reason)}). Raise epsilon, rtol or "
            "max_iterations, shorten dt, or use Flow, which needs no epsilon.",
            iterate,
        )

    def __del__(self) -> None:
        for petsc_object in getattr(self, "_owned_by_petsc", ()):
            petsc_object.destroy()


class _StepEquations:
    """The optimality conditions of Ψ_ε(u + δ) + ‖δ‖²/(2 dt).

    The unknown is the increment δ: it is zero on the Dirichlet boundary, and loses no digits to u.
    """

    def __init__(self, u: fem.Function, epsilon: float, bcs: tuple[fem.DirichletBC, ...]) -> None:
        space, domain = u.function_space, u.function_space.mesh
        self._u, self._bcs, self._comm = u, list(bcs), domain.comm
        self.increment, self._load = fem.Function(space), fem.Function(space)
        self.dt = fem.Constant(domain, 1.0)
        smoothing = fem.Constant(domain, epsilon)

        cell = ReferenceCell(space)
        dx_v, dx = measures(space, at_vertices=cell.is_curved or not cell.is_simplex)

        def smoothed_variation(w: Any) -> ufl.Form:
            return ufl.sqrt(smoothing**2 + ufl.inner(ufl.grad(w), ufl.grad(w))) * dx_v

        delta = self.increment
        objective = smoothed_variation(u + delta) + ufl.inner(delta, delta) / (2 * self.dt) * dx
        residual = ufl.derivative(objective, delta)
        self._residual = compile_form(residual)
        self._jacobian = compile_form(ufl.derivative(residual, delta))
        self._energy = compile_form(smoothed_variation(u))
        self._volume = self._integral(compile_form(1 * dx))

    def _integral(self, form: fem.Form) -> float:
        return float(reduced(self._comm, fem.assemble_scalar(form)))

    def energy(self) -> float:
        """Ψ_ε(u)."""
        return self._integral(self._energy)

    def load_of_the_data(self) -> float:
        """‖M(u − mean)‖ in the Euclidean norm that SNES uses, were all nodes of the average weight."""
        index_map = self._u.function_space.dofmap.index_map
        values = owned_values(self._u).reshape(-1, self._u.function_space.dofmap.index_map_bs)
        mean = reduced(self._comm, values.sum(axis=0)) / index_map.size_global
        return (
            self._volume
            / index_map.size_global
            * math.sqrt(reduced(self._comm, np.sum((values - mean) ** 2)))
        )

    def set_increment(self, x: PETSc.Vec) -> None:
        owned_values(self.increment)[:] = x.array_r
        self.increment.x.scatter_forward()

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self.set_increment(x)
        load = self._load.x
        load.array[:] = 0
        fem.assemble_vector(load.array, self._residual)
        load.scatter_reverse(la.InsertMode.add)
        for condition in self._bcs:
            condition.set(load.array, None, 0.0)
        residual.array_w[:] = owned_values(self._load)

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _same: PETSc.Mat) -> None:
        self.set_increment(x)
        matrix.zeroEntries()
        assemble_matrix(matrix, self._jacobian, bcs=self._bcs)
        matrix.assemble()

    def assemble_new_jacobian(self) -> PETSc.Mat:
        matrix = assemble_matrix(self._jacobian, bcs=self._bcs)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix
