"""`Trials` for an array and for a function."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from scipy import special

from .._arrays.rows import as_float
from .._discretisation.geometry import cell_keys
from .._discretisation.validation import owned_values
from .._errors import ConvergenceError
from .._terms.gap import Proof
from .._terms.nodewise import Fit
from .functions import MeshProblem
from .picture import Axes, Picture
from .pixels import Job, denoise_picture, is_plain
from .risk import Solve, Trials
from .sample import indices_for

TRIAL_RTOL = 1e-2


@dataclass(frozen=True)
class Origin:
    """The space in which the noise is independent, and the linear map from there to the solve's space."""

    space: fem.FunctionSpace
    onto_data: Callable[[fem.Function], fem.Function]


def sample_of(picture: Picture, axes: Axes) -> Picture:
    """With one independent axis, and only the slices that have known values in every channel."""
    indices = indices_for(axes)
    box = np.ix_(*(indices[axis] for axis in (*axes.independent, *axes.smoothed)))
    sample = picture.map(lambda array: array[box])
    shape = sample.values.shape[len(sample.slices) :]
    sample = sample.map(lambda array: array.reshape(-1, *shape))
    if sample.known is None:
        return sample
    is_seen = sample.known.any(axis=tuple(range(1, len(shape)))).all(axis=1)
    return sample.map(lambda array: array[is_seen])


def array_trials(sample: Picture, threads: int) -> Trials:
    """Every rank makes the same trials by itself."""
    known = np.ones(sample.values.shape) if sample.known is None else sample.known.astype(float)
    data = np.where(known > 0, as_float(sample.values), 0.0)

    def solve(values: np.ndarray, weights: np.ndarray, weight: float) -> np.ndarray:
        picture, result = replace(sample, values=values, known=weights), np.empty(values.shape)
        job = Job(weight, TRIAL_RTOL, MPI.COMM_SELF, is_plain(picture), threads, reports=False)
        _require_success(denoise_picture(picture, result, job), weight)
        return result

    steps = [step for step, n in zip(sample.steps, data.shape[1:-1], strict=True) if n > 1] or [1.0]
    length = min(steps) * math.sqrt(2 / sum((min(steps) / step) ** 2 for step in steps))
    normal = np.random.default_rng(0).standard_normal(data.shape, np.float32).astype(float)
    probes = normal, np.copysign(1.0, normal)
    return Trials(MPI.COMM_SELF, sample.fidelity, data, known, 1.0, *probes, length, data.shape[-1], solve)


def mesh_trials(origin: Origin, problem: MeshProblem, fit: Fit, solve_plain: Solve | None) -> Trials:
    """`solve_plain` serves in place of the nodewise term, if given. Collective."""
    operator = problem.operator
    known = np.broadcast_to(fit.weight, fit.data.shape)

    def solve(values: np.ndarray, weights: np.ndarray, weight: float) -> np.ndarray:
        (u, _), proof = problem.solve(replace(fit, data=values, weight=weights / weight))
        _require_success(proof, weight)
        return owned_values(u).copy()

    # On a grid of squares, this is their side.
    length = 2 * math.sqrt(operator.dimension * operator.volume) / (operator.steepness or math.inf)
    white = _white_noise(origin.space)
    normal = owned_values(origin.onto_data(white)).copy()
    np.copysign(1.0, white.x.array, out=white.x.array)
    signs = owned_values(origin.onto_data(white)).copy()
    data, components = np.where(known > 0, fit.data, 0.0), operator.layout.components
    return Trials(
        operator.comm,
        fit.fidelity,
        data,
        known,
        operator.lumped,
        normal,
        signs,
        length,
        components,
        solve_plain or solve,
    )


def _white_noise(space: fem.FunctionSpace) -> fem.Function:
    """Drawn from the cells' places in the mesh's input, so it depends on no partition and on no unit."""
    noise, keys = fem.Function(space), cell_keys(space.mesh)
    nodes, components = space.dofmap.list[: len(keys)], space.dofmap.index_map_bs
    each = nodes.shape[1] if space.ufl_element().discontinuous else 1
    bits = (keys[:, None] * each * components + np.arange(each * components) + 1).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of SplitMix64
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    whole = (bits >> np.uint64(34)).reshape(-1, each, components).astype(float)  # their sums are exact
    np.add.at(noise.x.array.reshape(-1, components), nodes, whole)
    noise.x.scatter_reverse(la.InsertMode.add)
    noise.x.scatter_forward()
    noise.x.array[:] = special.ndtri((noise.x.array % 2**30 + 0.5) / 2**30)
    return noise


def _require_success(proof: Proof, weight: float) -> None:
    if proof.failure is not None:
        raise ConvergenceError(proof.complaint(f"choose_weight was trying the weight {weight:.3g}"))
