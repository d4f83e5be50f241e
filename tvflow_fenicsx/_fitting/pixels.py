"""Denoise a `Picture`: slice by slice, each with the solver that its data term needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from .._arrays.plain import denoise_plain
from .._arrays.rows import as_float, by_rows
from .._arrays.slabs import Slabs
from .._kernels.team import Team
from .._runtime.parallel import everywhere, reduced
from .._solvers import PrimalDual
from .._solvers.nodewise import solve_nodewise
from .._terms.fidelities import L1, L2, POISSON
from .._terms.gap import Proof
from .._terms.nodewise import Fit, Nodewise, rounded_inwards
from .picture import Picture, blocks

_SMALL, _MANY = 4096, 32  # so many slices of so few values are solved as one problem


@dataclass(frozen=True)
class Job:
    """How to solve. With `slab`, each rank holds only its part of the first smoothed axis.

    Attributes:
        is_plain: Whether the term is L², with no weights and no bounds.
        reports: Whether the objective is wanted. The plain problem needs a further pass for it.
    """

    weight: float
    rtol: float
    comm: MPI.Comm
    is_plain: bool
    threads: int = 1
    slab: bool = False
    reports: bool = True


def is_plain(picture: Picture) -> bool:
    has_weights = picture.known is not None and not (picture.known == 1).all()
    return picture.fidelity is L2 and not (has_weights or picture.is_bounded)


def require_known(picture: Picture, comm: MPI.Comm) -> None:
    """Refuse a slice or a channel with no known value. `comm` has the ranks that share each slice."""
    smoothed = tuple(range(len(picture.slices), picture.values.ndim - 1))
    known = np.broadcast_to(True, picture.values.shape) if picture.known is None else picture.known
    seen = reduced(comm, known.any(axis=smoothed), MPI.MAX)
    if not seen.all():
        *index, channel = map(int, np.unravel_index(seen.argmin(), seen.shape))
        places = [f"channel {channel}"] * (seen.shape[-1] > 1) + [f"slice {tuple(index)}"] * bool(index)
        raise ValueError(f"{' of '.join(places) or 'image'} has no known value, so nothing decides its level")


def denoise_picture(picture: Picture, target: np.ndarray, job: Job) -> Proof:
    """Fill `target`, which is arranged as the picture is. Collective."""
    count = math.prod(picture.slices)
    shape = picture.values.shape[len(picture.slices) :]
    are_signals = job.is_plain and shape[1:] == (1,)  # which are solved exactly, however many there are
    if (
        ((are_signals and count > 1) or (count > _MANY and math.prod(shape) < _SMALL))
        and len(picture.steps) < 3
        and not job.slab
    ):
        stack = np.empty((count, *shape), target.dtype)
        proof = _solve(picture.map(lambda a: a.reshape(stack.shape), (math.inf, *picture.steps)), stack, job)
        target[...] = stack.reshape(target.shape)
        return proof
    return combined(
        [_solve(picture.map(lambda a, i=i: a[i]), target[i], job) for i in np.ndindex(picture.slices)]
    )


def combined(proofs: Sequence[Proof]) -> Proof:
    """The proof of independent problems, taken as one."""
    if len(proofs) == 1:
        return proofs[0]
    bound = math.hypot(*(proof.error_bound for proof in proofs))
    if bound < math.inf:
        tolerance = math.hypot(*(proof.tolerance for proof in proofs))
    else:
        tolerance = sum(map(_allowed_gap, proofs))
    energy, objective, gap = (
        sum(getattr(p, name) for p in proofs) for name in ("energy", "objective", "gap")
    )
    failure = next((proof.failure for proof in proofs if proof.failure), None)
    return Proof(
        energy, objective, gap, bound, tolerance, max((p.iterations for p in proofs), default=0), failure
    )


def _allowed_gap(proof: Proof) -> float:
    if proof.error_bound == math.inf:
        return proof.tolerance
    return proof.gap * (proof.tolerance / proof.error_bound) ** 2 if proof.error_bound else 0.0


def _solve(picture: Picture, target: np.ndarray, job: Job) -> Proof:
    """One slice, in the units of Σ known · ρ + weight · TV."""
    steps = by_rows(target, -1, picture.steps, job.slab)[1]
    rows = picture.map(lambda array: by_rows(array, -1, picture.steps, job.slab)[0], steps)
    target = by_rows(target, -1, picture.steps, job.slab)[0]
    is_smoothed = min(steps, default=math.inf) < math.inf
    if job.is_plain and job.weight > 0 and is_smoothed:
        return _solve_plain(rows, target, job)
    if job.is_plain:
        target[...] = as_float(rows.values)
        return Proof(0.0, 0.0, 0.0, 0.0, 0.0, 0)
    if not is_smoothed:  # single pixels
        rows, job = replace(rows, steps=(1.0,) * max(len(steps), 1)), replace(job, weight=0.0)
        if not steps:
            rows, target = rows.map(lambda array: array[None]), target[None]
    return _solve_nodewise(rows, target, job)


def _solve_plain(rows: Picture, target: np.ndarray, job: Job) -> Proof:
    solved = denoise_plain(
        rows.values, target, job.weight, rows.steps, job.rtol, job.comm, rows.norm, job.threads, job.slab
    )
    objective, gap, verdict = math.nan, solved.gap, solved.verdict
    if job.reports:
        sums = np.array([0.0, 0.0, target.size])
        for block in blocks(target):
            values = target[block].astype(float)
            sums[:2] += np.sum((values - as_float(rows.values[block])) ** 2), np.sum(values**2)
        misfit, size, count = np.sqrt(reduced(job.comm if job.slab else MPI.COMM_SELF, sums)).tolist()
        objective = misfit**2 / 2 + solved.penalty
        rounding = float(np.finfo(target.dtype).eps) / 2 * size if verdict.error_bound else 0.0
        gap += rounding * (misfit + rounding + 2 * job.weight * count * sum(1 / step for step in rows.steps))
    return Proof(
        solved.penalty,
        objective,
        gap,
        verdict.error_bound,
        verdict.tolerance,
        solved.iterations,
        verdict.failure,
    )


def _solve_nodewise(rows: Picture, target: np.ndarray, job: Job) -> Proof:
    slabs = Slabs(job.comm, target.shape, job.slab)

    def own(values: Any) -> Any:
        return np.array(slabs.own(values), float).reshape(-1) if isinstance(values, np.ndarray) else values

    unit = min(rows.steps)  # of length
    dt = job.weight / unit if job.weight else 1.0
    known = 1.0 if rows.known is None else own(rows.known)
    data = np.ascontiguousarray(as_float(slabs.own(rows.values))).reshape(-1)
    fit = Fit(rows.fidelity, data, known / dt, own(rows.low), own(rows.high))
    if job.weight == 0:
        fit, distance, gap = _held(fit, target.dtype.type, job.comm)
    # A 32-bit dual halves the memory traffic. It has the digits for a loose gap, but not for a repair.
    is_loose = job.rtol >= 3e-3 and (rows.fidelity is L1 or not everywhere(job.comm, np.all(known)))
    for single in (is_loose and math.prod(slabs.shape) > _SMALL, False):
        operator = slabs.operator([step / unit for step in rows.steps], single, rows.norm)
        operator.team = Team(job.threads if job.comm.size == 1 else 1)
        term = Nodewise(operator, fit, is_ordered=True)
        if not (single and term.has_outliers):
            break
    v, z = term.operator.new_field(), term.operator.new_dual()
    values, proof = solve_nodewise(term, PrimalDual(), (job.rtol, 0.0), v, z, dtype=target.dtype.type)
    slabs.store(values, target)
    if job.weight == 0:
        bound = distance if proof.error_bound < math.inf else math.inf
        tolerance = proof.tolerance if proof.failure else distance if bound < math.inf else gap
        gap = proof.gap if proof.failure else gap
        return Proof(
            0.0, proof.objective - proof.energy, gap, bound, tolerance, proof.iterations, proof.failure
        )
    tolerance = proof.tolerance * (1.0 if proof.error_bound < math.inf else dt)
    return replace(
        proof,
        energy=dt * proof.energy,
        objective=dt * proof.objective,
        gap=dt * proof.gap,
        tolerance=tolerance,
    )


def _held(fit: Fit, dtype: type, comm: MPI.Comm) -> tuple[Fit, float, float]:
    """Without a weight the known values are held, and the energy only chooses what fills the holes.

    Also returns the distance and the gap that rounding the bounds to the result's type costs.
    """
    is_known = np.broadcast_to(fit.weight, fit.data.shape) > 0
    data, low = (
        np.where(is_known, fit.data, 0.0),
        np.maximum(fit.low, 0.0) if fit.fidelity is POISSON else fit.low,
    )
    bottom, top = rounded_inwards(low, fit.high, dtype)
    values = np.clip(data, bottom, top)
    errors = is_known * (values - np.clip(data, low, fit.high))
    square, gap = reduced(
        comm, [errors @ errors, np.abs(fit.weight * fit.fidelity.slope(values, data, errors) * errors).sum()]
    )
    is_held = is_known & (bottom <= top)  # other bounds are refused later
    held = replace(fit, low=np.where(is_held, values, fit.low), high=np.where(is_held, values, fit.high))
    return held, math.sqrt(square), float(gap)
