"""The spectral TV decomposition, φ(t) = t · u_tt."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from numbers import Real

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from ._dirichlet import Dirichlet
from ._discretisation.validation import check_field, owned_values
from ._energy import TotalVariation
from ._flow import Flow, Step, checked_step
from ._runtime.checks import positive
from ._runtime.parallel import collectively, reduced, require_agreement
from ._runtime.turns import in_turn
from ._setup.lifting import lifted
from ._solvers import Solver


def _time(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if np.isnan(float(value)):
        raise ValueError(f"{name} must be a number, not NaN")
    return float(value)


class Spectrum:
    """What `spectrum` returns. The bands over all times and the residual add up to the data.

    With R(t) = u − t·u_t, the integral of φ from a to b is R(a) − R(b). So only R at the ends of a band
    has to be kept, and no other step.

    Attributes:
        times: The ends of all steps but the last.
        amplitudes: ‖φ‖ in L¹ at those times.
        residual: What is left of the data when all bands are taken out.
        error_bound: That of the flow u, not of φ.
        history: The steps of the flow.
    """

    def __init__(
        self, u0: fem.Function, flow: Flow, cuts: Sequence[float], on_step: Callable[[Step], None] | None
    ) -> None:
        self._space, self._run = flow._space, (run := flow._run)
        run.inputs.follows_values = False  # the bands belong to one problem
        self._start, data = (run.evolution.frame, run.evolution.v.copy()), owned_values(lifted(u0)).copy()
        self._remainders: dict[int, np.ndarray] = {}  # R in the step that follows so many `times`
        operator, amplitudes = run.workspace.operator, []
        weights = operator.by_component(operator.lumped)[:, 0, 0]
        last, last_t = self._remainder(), 0.0
        for step in flow:
            remainder = self._remainder()
            if step.index > 1:
                sizes = np.linalg.norm(operator.by_component(last - remainder)[:, :, 0], axis=1)
                duration = (step.dt + flow.history[-2].dt) / 2
                amplitudes.append(np.einsum("i,i", weights, sizes) / duration)
            if step.index == 1 or step.t == flow.t_end or any(last_t < cut <= step.t for cut in cuts):
                self._remainders[step.index - 1] = remainder
            last, last_t = remainder, step.t
            if on_step is not None:
                on_step(step)
        self.history = list(flow.history)
        self.times = np.array([step.t for step in self.history[:-1]])
        self.amplitudes = reduced(operator.comm, amplitudes)
        self.error_bound = self.history[-1].error_bound
        self.residual = self._function(data - self._remainders[0] + last, "residual")

    def band(self, t_low: float, t_high: float) -> fem.Function:
        """The integral of φ over t_low ≤ t < t_high. Collective.

        An end that was not among `bands`, and has not been asked for before, runs the flow again up to it.
        """
        comm = self._run.comm
        with collectively(comm):
            limits = _time("t_low", t_low), _time("t_high", t_high)
            if limits[0] > limits[1]:
                raise ValueError(f"t_low = {t_low} must not be above t_high = {t_high}")
        require_agreement(comm, band=limits)
        low, high = (bisect_left(self.times, limit) for limit in limits)
        missing = {low, high} - self._remainders.keys()
        if missing:
            self._run_again(missing)
        return self._function(self._remainders[low] - self._remainders[high], "band")

    @in_turn
    def _run_again(self, wanted: set[int]) -> None:
        """The same steps of the same problem, whatever has become of the inputs."""
        run = self._run
        run.evolution.start(*self._start)
        run.publish()
        for index in range(max(wanted) + 1):
            checked_step(run, reads_inputs=False)
            if index in wanted:
                self._remainders[index] = self._remainder()

    def _remainder(self) -> np.ndarray:
        return owned_values(self._run.u) - self._run.evolution.t * self._run.evolution.velocity

    def _function(self, values: np.ndarray, name: str) -> fem.Function:
        function = self._run.u.copy()
        function.name = name
        owned_values(function)[:] = values
        function.x.scatter_forward()
        return function


def spectrum(
    u0: fem.Function,
    t_end: float,
    *,
    dt: float,
    bands: Iterable[float] | None = None,
    on_step: Callable[[Step], None] | None = None,
    bcs: Sequence[fem.DirichletBC | Dirichlet] = (),
    energy: TotalVariation | None = None,
    mass: str = "consistent",
    solver: Solver | None = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
) -> Spectrum:
    """Split data by the time at which the flow removes each feature. Collective.

    The memory does not grow with the number of steps. The other keywords are those of `Flow`, but
    the Dirichlet values are read once.

    Args:
        u0: The data.
        t_end: The largest time of the decomposition.
        dt: The time step, and so the resolution. It is shortened until it divides `t_end`.
        bands: Times at which bands will be cut. `Spectrum.band` then needs no second run for them.
        on_step: Called with each `Step`.
    """
    check_field("u0", u0)
    comm = u0.function_space.mesh.comm
    with collectively(comm):
        # Even steps: a short last one would divide the solver's error by its length.
        dt = positive("t_end", t_end) / math.ceil(t_end / positive("dt", dt) * (1 - 1e-6))
        cuts = [_time("each of bands", cut) for cut in (() if bands is None else bands)]
    require_agreement(comm, bands=cuts)
    flow = Flow(u0, t_end, dt=dt, bcs=bcs, energy=energy, mass=mass, solver=solver, rtol=rtol, atol=atol)
    return Spectrum(u0, flow, cuts, on_step)
