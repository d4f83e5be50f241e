"""Holes, outliers, deblurring and the choice of a weight, each beside what users do today.

The peers discretise by forward differences, so each side is measured by the excess of its own objective over
that objective's minimum. A peer is stopped at the very iteration that gets there. We stop on the certificate.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mpi4py import MPI

import cv2
import numpy as np
import pylops
import pyproximal
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from skimage import data

import tvflow_fenicsx as tv

from .timing import QUICK, Row, medians, seconds

EXCESSES = 1e-3, 1e-4  # relative to the minimum

type Peer = Callable[[int, Any], np.ndarray]
"""Runs so many iterations, and shows each iterate to a callback, or to None."""


def _loosest(objective_at: Callable[[float], float], goal: float, rtol: float) -> float:
    while objective_at(rtol) > goal:
        rtol *= 0.8
    return rtol


def _holes(cells: int, weight: float = 0.003, smoothing: float = 1e-4) -> Row:
    domain = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    space = fem.functionspace(domain, ("Lagrange", 1))
    g, known, alpha, u = (fem.Function(space) for _ in range(4))
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (50, 2, 1))
    known.interpolate(lambda x: np.linalg.norm(x[:2] - centres, axis=1).min(axis=0) > 0.025)
    g.interpolate(lambda x: abs(x[:2] - 0.5).max(axis=0) < 0.3)
    g.x.array[:] *= known.x.array
    alpha.x.array[:] = known.x.array / weight

    dx = ufl.dx(domain, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    misfit = alpha / 2 * (u - g) ** 2 * dx
    energy = ufl.sqrt(ufl.grad(u) ** 2 + smoothing**2) * ufl.dx(domain, degree=0)
    # From u = 0, with SNES's backtracking. From the data, or with its other line searches, it fails.
    options = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "snes_max_it": 5000,
        "snes_error_if_not_converged": True,
    }
    newton = NonlinearProblem(
        ufl.derivative(misfit + energy, u), u, petsc_options=options, petsc_options_prefix="holes_"
    )
    baseline = seconds(newton.solve)
    goal = fem.assemble_scalar(fem.form(misfit)) + tv.total_variation(u)
    rtol = _loosest(lambda rtol: tv.minimize(g, alpha, rtol=rtol).objective, goal, 1e-2)
    ours = partial(tv.minimize, g, alpha, rtol=rtol)
    notes = (
        f"{newton.solver.getIterationNumber()} Newton steps; rtol {rtol:.2g}, {ours().iterations} iterations"
    )
    return Row(f"A square with 50 holes, 2·{cells}² triangles", *medians(ours), baseline, 100, notes=notes)


def _forward_variation(u: np.ndarray) -> float:
    return float(
        np.hypot(np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])).sum(dtype=float)
    )


class _Reached(Exception):
    pass


def _needed(peer: Peer, objective: Callable[[np.ndarray], float], goal: float, limit: int) -> int | None:
    """The iterations after which a peer is at the goal, if it gets there within the limit."""
    count = 0

    def watch(iterate: np.ndarray) -> None:
        nonlocal count
        count += 1
        if objective(iterate) <= goal:
            raise _Reached

    try:
        peer(limit, watch)
    except _Reached:
        return count
    return None


def _fastest(
    peers: dict[str, Peer], objective: Callable[[np.ndarray], float], goal: float, patience: float
) -> tuple[str, Callable[[], np.ndarray]]:
    """The peer that gets to the goal first, stopped just then."""
    best = None
    for name, peer in peers.items():
        peer(1, None)
        each = seconds(partial(peer, 5, None)) / 5
        if (count := _needed(peer, objective, goal, int(patience / each) + 1)) is not None:
            best, patience = (f"{name}, {count} iterations", partial(peer, count, None)), count * each
    if best is None:
        raise RuntimeError(f"no peer reached the objective {goal:.6g} in {patience:g} s")
    return best


def _beside(
    work: str,
    ours: Callable[..., Any],
    peers: dict[str, Peer],
    objective: Callable[[np.ndarray], float],
    least: float,
    target: float,
) -> Iterator[Row]:
    """`least` is the lowest value of the peers' objective that is known. If it is too high, they gain."""
    our_least, rtol = ours(rtol=3e-3, full_output=True)[1].objective, 0.2
    for excess in EXCESSES:
        name, peer = _fastest(peers, objective, (1 + excess) * least, 120)
        rtol = _loosest(lambda r: ours(rtol=r, full_output=True)[1].objective, (1 + excess) * our_least, rtol)
        times = medians(partial(ours, rtol=rtol), peer, runs=3)
        yield Row(f"{work}, to an excess of {excess:g}", *times, target, notes=f"{name}; rtol {rtol:.2g}")


def _outliers(clean: np.ndarray, weight: float = 0.6) -> Iterator[Row]:
    random = np.random.default_rng(0)
    spoilt = np.where(random.random(clean.shape) < 0.2, 255 * random.integers(0, 2, clean.shape), clean)
    integers, g = spoilt.astype(np.uint8), (spoilt / 255).astype(np.float32).ravel()
    gradient = pylops.Gradient(clean.shape, kind="forward", dtype="float32")

    def objective(u: np.ndarray) -> float:
        return np.abs(u - g).sum(dtype=float) + weight * _forward_variation(u.reshape(clean.shape))

    def by_pyproximal(tau: float, count: int, callback: Any) -> np.ndarray:
        terms = pyproximal.L1(g=g), pyproximal.L21(2, sigma=weight)
        return PrimalDual(*terms, gradient, g, tau, 1 / (8 * tau), niter=count, callback=callback)

    def by_opencv(count: int, callback: Any) -> np.ndarray:
        """It has no callback, so it starts anew for each of a few counts."""
        result, shown = np.empty_like(integers), 0
        for stop in (
            [count] if callback is None else np.unique(np.geomspace(8, max(count, 8), 12).astype(int))
        ):
            cv2.denoise_TVL1([integers], result, 1 / weight, int(stop))
            for _ in range(stop - shown if callback else 0):
                callback(result.ravel() / 255)
            shown = stop
        return result.ravel() / 255

    least = objective(by_pyproximal(0.02, 1200, None))
    peers: dict[str, Peer] = {
        f"PyProximal, τ = {tau}": partial(by_pyproximal, tau) for tau in (0.05, 0.025, 0.1)
    }
    ours = partial(tv.denoise, integers, weight, fidelity="l1")
    work = f"L¹, {len(clean)}² photograph with a fifth spoilt"
    return _beside(work, ours, peers | {"OpenCV": by_opencv}, objective, least, 5)


def _deblurring(clean: np.ndarray, weight: float = 1e-3) -> Iterator[Row]:
    bell = np.exp(-(np.arange(-7, 8) ** 2) / 8)
    blur = pylops.signalprocessing.Convolve2D(
        clean.shape, np.outer(bell, bell) / bell.sum() ** 2, offset=(7, 7)
    )
    d = blur @ (clean.ravel() / 255) + 0.01 * np.random.default_rng(0).normal(size=clean.size)
    gradient = pylops.Gradient(clean.shape, kind="forward")

    def objective(u: np.ndarray) -> float:
        return np.sum((blur @ u - d) ** 2) / 2 + weight * _forward_variation(u.reshape(clean.shape))

    def by_fista(inner: int, count: int, callback: Any) -> np.ndarray:
        terms = pyproximal.L2(blur, d), pyproximal.TV(clean.shape, weight, niter=inner, rtol=0)
        return ProximalGradient(*terms, d, tau=1.0, niter=count, acceleration="fista", callback=callback)

    def by_primal_dual(tau: float, count: int, callback: Any) -> np.ndarray:
        scale = 8**-0.5  # of the gradient, so that both blocks have the norm one
        terms = [pyproximal.L2(b=d), pyproximal.L21(2, sigma=weight / scale)]
        both = pyproximal.VStack(terms, nn=[d.size, 2 * d.size]), pylops.VStack([blur, scale * gradient])
        return PrimalDual(pyproximal.Box(), *both, d, tau, 1 / (1.1 * tau), niter=count, callback=callback)

    least = objective(by_primal_dual(5, 800, None))
    peers: dict[str, Peer] = {
        f"PyProximal's PrimalDual, τ = {t}": partial(by_primal_dual, t) for t in (10, 5, 20)
    }
    peers |= {f"PyProximal's FISTA, {inner} inner": partial(by_fista, inner) for inner in (2, 5, 10)}
    ours = partial(tv.reconstruct, blur, d, weight, on=clean.shape)
    return _beside(f"Deblurring, {len(clean)}² photograph", ours, peers, objective, least, 3)


def _choice() -> Iterator[Row]:
    """The worst of each measure, over the pictures and the noise levels."""
    losses, times = {}, {}
    for name in ("camera", "astronaut", "coins", "moon", "chelsea"):
        clean = getattr(data, name)() / 255
        for noise in (0.05,) if QUICK else (0.02, 0.05, 0.15):
            noisy = clean + noise * np.random.default_rng(0).normal(size=clean.shape)
            case, axis = f"{name} at {noise:g}", -1 if clean.ndim == 3 else None
            choose, solve = (
                partial(call, noisy, channel_axis=axis) for call in (tv.choose_weight, tv.denoise)
            )
            weight = choose()
            errors = [np.mean((solve(weight * 1.15**k) - clean) ** 2) for k in range(-4, 5)]
            losses[case] = 10 * np.log10(errors[4] / min(errors))
            times[case] = medians(choose, partial(solve, weight), runs=3)
    worst, slowest = max(losses, key=losses.__getitem__), max(times, key=lambda case: np.divide(*times[case]))
    verdict = "within" if losses[worst] <= 0.5 else "missed:"
    notes = f"slowest: {slowest}; {verdict} 0.5 dB of the best weight, at worst {losses[worst]:.2f} ({worst})"
    yield Row(
        f"`choose_weight` beside one solve, {len(losses)} cases", *times[slowest], within=10, notes=notes
    )


def rows() -> Iterator[Row]:
    cv2.setNumThreads(1)
    photograph = data.camera()[64:256, 160:352] if QUICK else data.camera()
    yield _holes(48 if QUICK else 128)
    yield from _outliers(photograph)
    yield from _deblurring(photograph)
    yield from _choice()
