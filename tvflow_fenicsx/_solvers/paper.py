"""The iteration of Bartels, Nochetto and Salgado, on the assembled operators."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._discretisation.duals import sample_dual
from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._runtime.checks import positive, positive_integer
from .._runtime.notice import warn
from .._runtime.parallel import reduced
from .assembled import AssembledSession
from .linear import LinearSolveError, check_options
from .paper_rows import PaperRows
from .step import Objective, Outcome, Solver

_MASS_SOLVE = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8, "ksp_atol": 0.0}
_LONGEST_WAIT = 20  # iterations between two certificates


@dataclass(frozen=True, kw_only=True, eq=False)
class PaperIteration(Solver):
    """The paper's loop: dual step, projection, mass solve. It is slow and plain, and serves as the reference.

    Args:
        tau: The primal step. By default dt.
        sigma: The dual step is tau/sigma. By default tau²‖G‖², the smallest that is proved stable.
        warm_start: Whether a solve starts from the last dual. Otherwise each starts from `initial_dual`.
        residual_constants: A pair (c₁, c₂) selects the paper's stopping rule, ‖δv/τ‖ ≤ c₁√dt and
            ‖r‖₁ ≤ c₂ dt. The error bound is then reported, but `rtol` and `atol` are not enforced.
        initial_dual: The first dual, as a callable of x, a UFL expression or a `Function`. By default zero.
        max_iterations: The limit for one solve.
        petsc_options: For the mass solve, merged over conjugate gradients with Jacobi's preconditioner.
        petsc_options_prefix: The prefix of those options in PETSc's database.
    """

    tau: float | None = None
    sigma: float | None = None
    warm_start: bool = True
    residual_constants: tuple[float, float] | None = None
    initial_dual: Any = None
    max_iterations: int = 1_000_000
    petsc_options: Mapping[str, Any] | None = None
    petsc_options_prefix: str = "tvflow_mass_"

    def __post_init__(self) -> None:
        for name in ("tau", "sigma"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.residual_constants is not None:
            if np.shape(self.residual_constants) != (2,):
                raise ValueError(f"residual_constants must be a pair, not {self.residual_constants!r}")
            for constant in self.residual_constants:
                positive("residual_constants", constant)
        positive_integer("max_iterations", self.max_iterations)
        check_options(self.petsc_options, self.petsc_options_prefix)

    def _start(self, frame: Frame) -> "_PaperSession":
        return _PaperSession(frame, self)

    @property
    def _meets_tolerance(self) -> bool:
        return self.residual_constants is None

    @property
    def _extrapolates(self) -> bool:
        return False


class _PaperSession(AssembledSession):
    def __init__(self, frame: Frame, settings: PaperIteration) -> None:
        super().__init__(frame)
        if self.operator.is_viscous:
            raise ValueError(
                "PaperIteration has no viscous term; for an energy with diffusion use another solver"
            )
        self._settings, self._mass, self._rows = settings, self.operator.forms.mass, PaperRows(self.operator)
        self._system = self.linear_system(
            self._mass.copy, _MASS_SOLVE, settings.petsc_options, settings.petsc_options_prefix
        )
        self._first_dual = self._rows.zeros()
        if settings.initial_dual is not None:
            sampled = sample_dual("initial_dual", settings.initial_dual, self.operator.dual_space)
            self._first_dual[: len(sampled)] = sampled
            self._project(self._first_dual)

    def _project(self, dual: np.ndarray) -> None:
        if self.operator.layout.norm == 1:
            np.clip(dual, -1.0, 1.0, out=dual)
        else:
            dual /= np.maximum(np.sqrt(np.einsum("qi,qi->q", dual, dual)), 1.0)[:, None]

    def _step_sizes(self, dt: float) -> tuple[float, float, str]:
        """τ, σ, and a remark if they break τ²‖G‖² ≤ σ."""
        tau = self._settings.tau or dt
        stable = tau**2 * self._rows.norm_squared
        sigma = self._settings.sigma or stable or 1.0
        remark = (
            f"sigma = {sigma:.3g} is below tau²‖G‖² = {stable:.3g}" if sigma < stable * (1 - 1e-9) else ""
        )
        if remark:
            warn(f"{remark}: the iteration may not converge")
        return tau, sigma, remark

    def _iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        settings = self._settings
        tau, sigma, remark = self._step_sizes(step.quadratic.dt)
        dual = self._first_dual.copy()
        if warm and settings.warm_start:
            self._rows.load(z, dual)
            self._project(dual)
        gradient = self._rows.gradient(v)
        extrapolated = gradient
        count, next_check = 0, 0 if settings.residual_constants is None else _LONGEST_WAIT**2
        failure, accepted = None, step.frame.scale == 0
        while True:
            if count == settings.max_iterations and not accepted:
                failure = f"PaperIteration stopped after {count} iterations" + (remark and f", and {remark}")
            if accepted or failure or count == next_check:
                self._rows.store(dual, z)
                certificate = step.certify(v, z)
                if accepted or (settings._meets_tolerance and step.excess(certificate) <= 1):
                    return Outcome(certificate, count)
                if failure:
                    return Outcome(certificate, count, failure)
                next_check += min(1 + count // 10, _LONGEST_WAIT) if settings._meets_tolerance else count
            last_dual, dual = dual, dual + tau / sigma * extrapolated
            self._project(dual)
            try:
                if count == 0:
                    self._system.prepare(self.frame.fixed)
                self._primal_step(step, v, dual, tau)
            except LinearSolveError as error:
                failure = str(error)
                continue
            count += 1
            last_gradient, gradient = gradient, self._rows.gradient(v)
            if settings.residual_constants is not None:
                # r = −(σ/τ) δλ − δ²∇v, where δ²v is the distance of v from its extrapolation.
                remainder = sigma / tau * (dual - last_dual) + gradient - extrapolated
                accepted = self._meets_inequalities(
                    remainder, tau, step.quadratic.dt, settings.residual_constants
                )
            extrapolated = 2 * gradient - last_gradient

    def _primal_step(self, step: Objective, v: Field, dual: np.ndarray, tau: float) -> None:
        """(M/τ + M/dt) δv = −(Mv − r)/dt − Bᵀλ. Leaves δv in `change`, and M δv in `right`."""
        self._mass.mult(v.vec, self.change.vec)
        self._rows.divergence(dual, self.right)
        self.right.owned[:] = (
            step.quadratic.load - self.change.owned - step.quadratic.dt * self.right.owned
        ) / (1 + step.quadratic.dt / tau)
        self._system.solve(self.right, self.change)
        v.owned += self.change.owned

    def _meets_inequalities(
        self, remainder: np.ndarray, tau: float, dt: float, constants: tuple[float, float]
    ) -> bool:
        lengths = np.sqrt(np.einsum("qi,qi->q", remainder, remainder))
        sums = (
            np.einsum("i,i", self.change.owned, self.right.owned),
            np.einsum("q,q", self._rows.weights[:, 0], lengths),
        )
        change_squared, remainder_norm = reduced(self.operator.comm, sums)
        return (
            change_squared <= (constants[0] * tau * math.sqrt(dt)) ** 2
            and remainder_norm <= constants[1] * dt
        )
