"""Default calls of `denoise` beside the release, and how their time grows with the pixels."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import tvflow_fenicsx as tv

from .problems import ball_and_cube, noisy, photograph, square_and_disc
from .release import Process, beside_release
from .timing import QUICK, Row, medians


def signal(length: int) -> np.ndarray:
    """Twenty steps of random heights, with noise."""
    return noisy(np.random.default_rng(1).uniform(size=20).repeat(length // 20))


def scan(side: int) -> np.ndarray:
    return ball_and_cube(side, np.float32)


def clean_shapes(side: int) -> np.ndarray:
    return square_and_disc((np.mgrid[:side, :side] + 0.5) / side)


def _warm(scene: Callable[[int], np.ndarray], side: int, weight: float) -> np.ndarray:
    """The image, once a strip of it has loaded the kernels."""
    image = scene(side)
    tv.denoise(image[(slice(8),) * (image.ndim - 1)] if image.ndim > 1 else image[:100], weight)
    return image


def whole_call(scene: Callable[[int], np.ndarray], side: int, weight: float) -> Callable[[], int]:
    image = _warm(scene, side, weight)
    return lambda: tv.denoise(image, weight).size


def _resident(kind: str) -> int:
    return 1024 * int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak_memory(side: int) -> Callable[[], float]:
    """By how many bytes a voxel the call raises the resident set, its result included."""
    image = _warm(scan, side, 0.1)

    def work() -> float:
        before = _resident("VmRSS")
        tv.denoise(image, 0.1)
        return (_resident("VmHWM") - before) / image.size

    return work


def _beside_release(name: str, target: float, *problem: object) -> Row:
    times, _ = beside_release(whole_call, *problem)
    return Row(f"`denoise`, {name}, weight {problem[-1]:g}", *times, target, notes="the release")


def _growth(name: str, scene: Callable[[int], np.ndarray], side: int, weight: float) -> Row:
    call = partial(Process, whole_call, scene, released=False, threads=None)
    larger = round(side * 10**0.5)
    cases = (larger, weight * larger / side), (side, weight)
    counts = [tv.denoise(scene(n), scaled, full_output=True)[1].iterations for n, scaled in cases]
    notes = f"{side}², weight {weight:g}; {counts[0]} and {counts[1]} iterations on the finest grid"
    with call(*cases[0]) as large, call(*cases[1]) as small:
        times = medians(large, small, runs=7)
    return Row(f"`denoise`, {larger}² {name}, ten times the pixels", *times, within=20, notes=notes)


def rows() -> Iterator[Row]:
    for side in (512,) if QUICK else (512, 1024):
        yield _beside_release(f"{side}² photograph", 5, photograph, side, 3.0)
    yield _beside_release("1024² photograph", 1.8, photograph, 1024, 0.1)
    yield _beside_release("160³ volume of float32", 3, scan, 160, 0.1)
    with (
        Process(peak_memory, 160, released=False) as ours,
        Process(peak_memory, 160, released=True) as theirs,
    ):
        notes = f"the limit; the release takes {theirs():.0f}"
        yield Row("`denoise`, that volume, peak per voxel", ours(), 80, within=1, notes=notes, unit="bytes")
    yield _beside_release("10⁵ samples", 20, signal, 100_000, 100.0)
    yield _growth("photograph", photograph, 512, 3.0)
    yield _growth("square and disc", clean_shapes, 324, 16.2)
