"""A weight for data whose noise is all that one knows, or not even that."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ._denoise import checked_comm, refuse_unused
from ._discretisation.mesh_operator import operator_for
from ._discretisation.validation import owned_values
from ._energy import TotalVariation
from ._fitting.functions import MeshProblem, check_data
from ._fitting.noise import noise_of_array, noise_on_mesh
from ._fitting.picture import checked_axes, checked_picture
from ._fitting.pixels import require_known
from ._fitting.risk import Trials, by_prediction, by_stein
from ._fitting.trials import TRIAL_RTOL, Origin, array_trials, mesh_trials, sample_of
from ._minimize import minimize_plain
from ._runtime.checks import non_negative
from ._runtime.parallel import collectively, require_agreement
from ._runtime.threads import thread_count
from ._runtime.turns import in_turn
from ._setup.lifting import lifted
from ._setup.settings import checked_settings
from ._terms.fidelities import L1, L2, checked_fidelity
from ._terms.nodewise import require_counts


def choose_weight(
    data: Any,
    *,
    noise: float | None = None,
    known: Any = None,
    fidelity: str = "l2",
    bounds: tuple[Any, Any] | None = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    norm: int | None = None,
    axes: int | Sequence[int] | None = None,
    threads: int | None = None,
    comm: MPI.Comm | None = None,
    bcs: Sequence[Any] = (),
    energy: TotalVariation | None = None,
    mass: str | None = None,
    full_output: bool = False,
) -> Any:
    """The weight of `denoise` for an array, or 1/alpha of `minimize` for a `Function`. Collective.

    It is the one with the least estimated squared error, for noise that is independent from value to value.
    With `fidelity="l1"` it is the one that best predicts values which are left out. Data without noise get 0:
    they are their own answer, and `minimize` has no alpha for that.

    Args:
        data: An array, as for `denoise`, or a `Function`, as for `minimize`.
        noise: The deviation of the noise, in the units of the result, at a value that has the weight one and,
            for "poisson", the mean size. By default it is estimated. "l1" takes none.
        known: As for `denoise`. For a `Function`, a `Function` or UFL expression; alpha is then known/weight.
        fidelity, bounds: Those of the call that the weight is for.
        spacing, channel_axis, norm, axes, threads, comm: Likewise, for an array.
        bcs, energy, mass: Likewise, for a `Function`.
        full_output: Whether to return (weight, noise).
    """
    of_arrays = {
        "spacing": spacing,
        "channel_axis": channel_axis,
        "norm": norm,
        "axes": axes,
        "threads": threads,
    }
    is_function = isinstance(data, fem.Function)
    ranks = data.function_space.mesh.comm if is_function else checked_comm(comm)
    with collectively(ranks):
        if is_function:
            refuse_unused("a Function", **of_arrays, comm=comm)
        else:
            refuse_unused("an array", bcs=bcs or None, energy=energy, mass=mass)
        noise = None if noise is None else non_negative("noise", noise)
        if noise is not None and fidelity == L1.name:
            raise ValueError(
                "the weight for fidelity='l1' does not depend on the size of the noise; leave noise out"
            )
    require_agreement(ranks, noise=noise, fidelity=fidelity)
    if is_function:
        found = for_function(data, noise, (known, fidelity, bounds), bcs, energy, mass)
    else:
        found = _for_array(data, noise, (known, fidelity, bounds), ranks, **of_arrays)
    return found if full_output else found[0]


def _for_array(
    data: Any,
    noise: float | None,
    term: tuple[Any, Any, Any],
    comm: MPI.Comm,
    spacing: Any,
    channel_axis: Any,
    norm: Any,
    axes: Any,
    threads: Any,
) -> tuple[float, float]:
    with collectively(comm):
        data = np.asanyarray(data)
        roles = checked_axes(data.shape, channel_axis, axes, spacing)
        picture = checked_picture(data, roles, *term, 2 if norm is None else norm)
        sample = sample_of(picture, roles)
        if not sample.values.size:
            require_known(picture, MPI.COMM_SELF)
            raise ValueError(
                "too few values are known to choose a weight from; crop to them, or give a weight"
            )
        trials = array_trials(sample, thread_count(threads))
    if comm.size > 1:
        require_agreement(comm, **sample.fingerprints(), spacing=sample.steps, norm=sample.norm)
    with collectively(comm):
        found = _choose(
            trials, noise, lambda: noise_of_array(trials.data, trials.variances(), len(sample.steps))
        )
    return comm.bcast(found) if comm.size > 1 else found


@in_turn
def for_function(
    data: fem.Function,
    noise: float | None,
    term: tuple[Any, Any, Any],
    bcs: Any,
    energy: Any,
    mass: Any,
    origin: Origin | None = None,
) -> tuple[float, float]:
    """The weight and the noise. `term` is (known, fidelity, bounds). By default the data are as measured."""
    check_data("data", data)
    g, (known, fidelity, bounds) = lifted(data), term
    space, comm = g.function_space, g.function_space.mesh.comm
    require_agreement(comm, known=known is not None, bounds=bounds is not None)
    settings = checked_settings(
        space, bcs, energy, "consistent" if mass is None else mass, None, TRIAL_RTOL, 0.0
    )
    problem = MeshProblem(space, settings)
    fit = problem.fit(
        g, 1.0 if known is None else known, checked_fidelity(fidelity), bounds, ("data", "known")
    )

    def solve_plain(values: np.ndarray, weights: np.ndarray, weight: float) -> np.ndarray:
        trial = fem.Function(space)
        owned_values(trial)[:] = values
        return owned_values(minimize_plain(trial, weight, settings, None, False)[0].u).copy()

    is_plain = known is None and bounds is None and fit.fidelity is L2
    origin = origin or Origin(data.function_space, lifted)
    trials = mesh_trials(origin, problem, fit, solve_plain if is_plain else None)

    def estimate() -> float:
        operator = operator_for(space, TotalVariation(), lumped=True)
        if (found := noise_on_mesh(operator, trials.data, trials.variances(), trials.normal)) is None:
            raise ValueError(
                "too few known nodes have known neighbours to estimate the noise from; give noise"
            )
        return found

    return _choose(trials, noise, estimate)


def _choose(trials: Trials, noise: float | None, estimate: Callable[[], float]) -> tuple[float, float]:
    require_counts(trials.comm, trials.fidelity, trials.data)
    if trials.length == 0:  # the energy is zero
        return 0.0, noise or 0.0
    if trials.fidelity is L1:
        return (0.0, 0.0) if trials.is_round_off(1e300) else by_prediction(trials)
    noise = estimate() if noise is None else noise
    return 0.0 if trials.is_round_off(noise) else by_stein(trials, noise), noise
