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

from ._dirichlet import Dirichlet
from ._discretisation.conditions import Conditions
from ._discretisation.forms import measures
from ._discretisation.reference import ReferenceCell
from ._discretisation.skeleton import skeleton_of
from ._discretisation.validation import check_conditions, check_field, owned_values
from ._errors import ConvergenceError
from ._evolution.budget import PATH_FACTOR
from ._evolution.read_once import ReadOnce, ignored
from ._evolution.rules import FixedSteps
from ._flow import Step
from ._runtime.checks import positive, positive_integer
from ._runtime.jit import compile_form
from ._runtime.notice import warn
from ._runtime.parallel import collectively, reduced, require_agreement
from ._solvers.linear import ScopedOptions, check_options, direct_options

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIV")}


class RegularizedFlow:
    """Implicit Euler steps of u_t = div(∇u / √(ε² + |∇u|²)), each solved by PETSc's SNES.

    It iterates as `Flow` does, with the same quadrature and the consistent mass, so the two differ by
    the effect of ε alone. It has no certificate: in each `Step`, `gap` and `error_bound` are infinite,
    `energy` is the smoothed energy and `iterations` counts Newton steps.

    Args:
        u0: The initial data, in a P1, Q1 or Crouzeix–Raviart space. It is not modified.
        t_end: The final time.
        dt: The time step. The last one is cut to land on `t_end`.
        epsilon: The slope below which the flow diffuses.
        bcs: Dirichlet conditions, with values that each step reads. By default the natural condition holds.
        rtol: Newton stops once its residual, acting until `t_end`, would move u by about this fraction
            of the spread of the data, or of the change that the flow makes if that is far less.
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
        bcs: Iterable[fem.DirichletBC | Dirichlet] = (),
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
            if u0.function_space.ufl_element().discontinuous:
                raise ValueError(
                    "RegularizedFlow does not serve discontinuous elements, as its energy has no term for "
                    "jumps; use Flow, or ('Lagrange', 1)"
                )
        require_agreement(
            self._comm, t_end=t_end, dt=dt, epsilon=epsilon, rtol=rtol, max_iterations=max_iterations
        )
        self._conditions = Conditions(u0.function_space, check_conditions(u0.function_space, bcs))
        self._read_once = ReadOnce({"list bcs": bcs, "petsc_options": petsc_options})
        boundary = self._conditions.read()

        self.u = fem.Function(u0.function_space, name="u")
        self.u.x.array[:] = u0.x.array
        self.u.x.array[boundary.fixed] = boundary.values
        self.u.x.scatter_forward()
        self.t = 0.0
        self.history: list[Step] = []
        self._t_end, self._steps = t_end, FixedSteps(dt, (t_end,))
        self._equations = _StepEquations(self.u, epsilon, boundary.fixed)
        # Residuals that Newton aims at, and that will do. Values that change in time raise them.
        self._rtol, self._aim, self._enough = rtol, 1e-100, 1e-100

        jacobian = self._equations.assemble_new_jacobian()
        self._increment, residual = jacobian.createVecs()
        skeleton_of(u0.function_space)  # keeps PETSc's communicator alive, so that no finaliser frees it
        self._snes = PETSc.SNES().create(self._comm)
        self._owned_by_petsc = [self._snes, self._increment, residual, jacobian]
        self._snes.setFunction(self._equations.residual, residual)
        self._snes.setJacobian(self._equations.jacobian, jacobian)
        defaults = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "bt",
            "snes_atol": self._aim,
            "snes_stol": 0,  # a small ε makes Newton's steps short long before the residual is small
            "snes_max_it": max_iterations,
            "snes_max_funcs": 100 * max_iterations,
        } | (direct_options(self._comm.size) or {"ksp_type": "cg"})
        self._options = ScopedOptions(defaults, petsc_options, petsc_options_prefix)
        self._options.configure(self._snes)
        self._sets_tolerance = self._snes.getTolerances()[1] == self._aim
        self._measure_data()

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
        for name in self._read_once.changes(self._comm):
            warn(ignored(name))
        self.u.x.scatter_forward()
        # Starting from the last step's velocity costs more at each merge than it saves in between.
        self._increment.zeroEntries()
        boundary = self._conditions.read()
        self._increment.array[boundary.fixed] = boundary.values - self.u.x.array[boundary.fixed]
        self._equations.set_increment(self._increment)
        self._measure_data()
        self._solve(t)
        self.u.x.array[:] += self._equations.increment.x.array
        self.u.x.array[boundary.fixed] = boundary.values
        self.u.x.scatter_forward()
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

    def _measure_data(self) -> None:
        """An outlier inflates the spread, but not the speed Ψ/spread of data that shrink as a whole."""
        spread, load = self._equations.spread()
        self._enough = max(self._enough, self._rtol * load / self._t_end)
        if spread > 0:
            visible = PATH_FACTOR * self._t_end * self._equations.energy() / spread
            self._aim = max(self._aim, self._rtol * load * min(visible / spread, 1.0) / self._t_end)
        if self._sets_tolerance:
            self._snes.setTolerances(atol=self._aim)

    def _solve(self, t: float) -> None:
        try:
            with self._options.in_force():  # a factorisation reads its own only now
                self._snes.solve(None, self._increment)
            self._equations.set_increment(self._increment)
            if self._snes.getConvergedReason() < 0:
                if not (self._sets_tolerance and self._snes.getFunctionNorm() <= self._enough):
                    raise self._failure(t)
                self._aim = self._enough
                warn(
                    f"in the step to t = {t:.6g}, Newton's residual is small beside the spread of the data, "
                    "but not beside the change that the flow makes; look for outliers in the data"
                )
        finally:
            if self._comm.size > 1:  # MUMPS communicates as it ends, and finalisers do not run in step
                self._snes.getKSP().reset()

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

    The unknown is the increment δ: it loses no digits to u. At the `fixed` unknowns it keeps its first value.
    """

    def __init__(self, u: fem.Function, epsilon: float, fixed: np.ndarray) -> None:
        space, domain = u.function_space, u.function_space.mesh
        self._u, self._fixed, self._comm = u, fixed, domain.comm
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

    def spread(self) -> tuple[float, float]:
        """‖u + δ − mean‖, and its load in the Euclidean norm of SNES, were all nodes of equal weight."""
        dofmap = self._u.function_space.dofmap
        count = dofmap.index_map.size_global
        values = (owned_values(self._u) + owned_values(self.increment)).reshape(-1, dofmap.index_map_bs)
        mean = reduced(self._comm, values.sum(axis=0)) / count
        length = math.sqrt(reduced(self._comm, np.sum((values - mean) ** 2)))
        return math.sqrt(self._volume / count) * length, self._volume / count * length

    def set_increment(self, x: PETSc.Vec) -> None:
        owned_values(self.increment)[:] = x.array_r
        self.increment.x.scatter_forward()

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self.set_increment(x)
        load = self._load.x
        load.array[:] = 0
        fem.assemble_vector(load.array, self._residual)
        load.scatter_reverse(la.InsertMode.add)
        load.array[self._fixed] = 0.0
        residual.array_w[:] = owned_values(self._load)

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _same: PETSc.Mat) -> None:
        self.set_increment(x)
        matrix.zeroEntries()
        assemble_matrix(matrix, self._jacobian)
        matrix.assemble()
        matrix.zeroRowsColumns(self._fixed.astype(PETSc.IntType) + matrix.getOwnershipRange()[0], diag=1.0)

    def assemble_new_jacobian(self) -> PETSc.Mat:
        matrix = assemble_matrix(self._jacobian)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix
