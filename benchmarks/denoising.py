"""The whole `denoise` call beside PyProximal and scikit-image, each equally near its converged result."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import pyproximal
from skimage.restoration import denoise_tv_chambolle

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime.threads import usable_cores

from .problems import ball_and_cube, photograph
from .timing import QUICK, Row, medians

WEIGHT = 0.1
TARGETS = {1e-3: 15} if QUICK else {1e-3: 15, 1e-4: 5}
"""For each RMS distance, how many times faster than the peers we want to be."""
PATIENCE = 900.0  # seconds for each peer


def _rms(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean((a.reshape(b.shape) - b) ** 2)))


def _pyproximal(image: np.ndarray, limit: Any) -> np.ndarray:
    return pyproximal.TV(image.shape, sigma=WEIGHT, niter=lambda _: limit, rtol=0).prox(image.ravel(), 1.0)


def _scikit_image(image: np.ndarray, limit: Any) -> np.ndarray:
    return denoise_tv_chambolle(image, WEIGHT, eps=0, max_num_iter=limit)


# Each peer with the name of the iterate in its loop.
PEERS = {"PyProximal": (_pyproximal, "sol"), "scikit-image": (_scikit_image, "out")}


@numba.njit(fastmath=True)
def _peers_minimiser(image: np.ndarray, iterations: int) -> np.ndarray:
    """Both peers use forward differences. Their common minimiser, by accelerated Chambolle–Pock, in 3D."""
    u, lead, z = image.copy(), image.copy(), np.zeros((3, *image.shape))
    a, b, c = image.shape
    tau = 1.0
    for _ in range(iterations):
        sigma, theta = 1 / (12 * tau), 1 / np.sqrt(1 + tau)
        for i in range(a):
            for j in range(b):
                for k in range(c):
                    x = z[0, i, j, k] + sigma * (lead[min(i + 1, a - 1), j, k] - lead[i, j, k])
                    y = z[1, i, j, k] + sigma * (lead[i, min(j + 1, b - 1), k] - lead[i, j, k])
                    w = z[2, i, j, k] + sigma * (lead[i, j, min(k + 1, c - 1)] - lead[i, j, k])
                    shrink = WEIGHT / max(np.sqrt(x * x + y * y + w * w), WEIGHT)
                    z[0, i, j, k], z[1, i, j, k], z[2, i, j, k] = x * shrink, y * shrink, w * shrink
                    # Index −1 is the last entry, whose dual stays zero.
                    divergence = (
                        (x + y + w) * shrink - z[0, i - 1, j, k] - z[1, i, j - 1, k] - z[2, i, j, k - 1]
                    )
                    new = (u[i, j, k] + tau * (divergence + image[i, j, k])) / (1 + tau)
                    lead[i, j, k], u[i, j, k] = new + theta * (new - u[i, j, k]), new
        tau *= theta
    return u


class _Watcher:
    """Stands in for a peer's iteration limit. Neither has a callback, but each compares its count with it."""

    def __init__(self, iterate: str, truth: np.ndarray, deadlines: dict[float, float]) -> None:
        self._iterate, self._truth, self._open = iterate, truth, dict(deadlines)
        self._start, self._next_check = time.perf_counter(), 2
        self.reached: dict[float, tuple[float, int]] = {}

    def _goes_on(self, count: int, variables: dict[str, Any]) -> bool:
        now = time.perf_counter()
        if count >= self._next_check:
            self._next_check = count + 1 + count // 100
            error = _rms(variables[self._iterate], self._truth)
            for target, deadline in list(self._open.items()):
                if error <= target:
                    self.reached[target] = now - self._start, count
                if error <= target or now - self._start > deadline:
                    del self._open[target]
        self._start += time.perf_counter() - now
        return bool(self._open)

    def __gt__(self, count: int) -> bool:
        return self._goes_on(count, sys._getframe(1).f_locals)

    __ge__ = __gt__


def _fastest_peers(image: np.ndarray) -> dict[float, tuple[float, str, Callable[[], np.ndarray]]]:
    """For each target, the peer that gets there first, stopped just then. Both are fastest in 32 bits."""
    truth = _peers_minimiser(image.reshape(-1, *image.shape[-2:]), 3000 if image.ndim == 2 else 1500)
    truth, image = truth.reshape(image.shape), image.astype(np.float32)
    best: dict[float, tuple[float, str, Any]] = dict.fromkeys(TARGETS, (PATIENCE, "", None))
    for name, (peer, iterate) in PEERS.items():
        watcher = _Watcher(iterate, truth, {target: entry[0] for target, entry in best.items()})
        peer(image, watcher)
        for target, (duration, count) in watcher.reached.items():
            if duration < best[target][0]:
                limit = count - (name == "PyProximal")  # it takes one iteration more than it is told
                best[target] = duration, f"{name}, {count} iterations", partial(peer, image, limit)
    if missed := [target for target, (_, name, _) in best.items() if not name]:
        raise RuntimeError(f"no peer reached RMS {missed} in {PATIENCE:g} s")
    return best


def rows() -> Iterator[Row]:
    images = {"512² photograph": photograph(512)} | ({} if QUICK else {"128³ volume": ball_and_cube(128)})
    for name, image in images.items():
        ours = partial(tv.denoise, image, WEIGHT, threads=usable_cores())
        truth, peers, rtol = ours(rtol=4e-4), _fastest_peers(image), 0.025
        for target, factor in TARGETS.items():
            while (error := _rms(ours(rtol=rtol), truth)) > target:
                rtol *= min(0.9, (target / error) ** 0.7)
            _, peer, baseline = peers[target]
            works = partial(ours, rtol=rtol), partial(ours, rtol=rtol, threads=1), baseline
            shared, alone, theirs = medians(*works, runs=3)
            notes = f"{peer}; rtol {rtol:.2g}; {theirs / alone:.3g}× on one core"
            yield Row(f"`denoise`, {name}, to RMS {target:g}", shared, theirs, factor, notes=notes)
