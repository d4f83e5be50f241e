"""Curves over time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._flow import Step
from ._figure import new_figure, save


def draw_history(path: Path, history: Sequence[Step], tolerance: float) -> None:
    """The energy, the error bound and the iterations of each step."""
    figure = new_figure(11, 3.2)
    times = [step.t for step in history]
    titles = {
        "energy": "total variation",
        "error_bound": "error bound",
        "iterations": "iterations in each step",
    }
    for axes, (name, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        axes.plot(times, [getattr(step, name) for step in history], ".-" if len(times) < 60 else "-")
        if name == "error_bound":
            axes.axhline(tolerance, color="grey", linestyle="--", label="tolerance")
            axes.legend(loc="lower right")
        axes.set(title=title, xlabel="t", xlim=(0, None), ylim=(0, None))
        axes.grid(alpha=0.3)
    save(figure, path)


def draw_spectrum(path: Path, times: np.ndarray, amplitudes: np.ndarray, cuts: Sequence[float]) -> None:
    """The amplitude at each scale, with the cuts between the bands."""
    figure = new_figure(7, 3.6)
    axes = figure.subplots()
    axes.plot(times, amplitudes, ".-" if len(times) < 60 else "-")
    for cut in cuts:
        axes.axvline(cut, color="grey", linestyle="--")
    axes.set(title="total variation spectrum", xlabel="t", ylabel="amplitude", xlim=(0, None), ylim=(0, None))
    axes.grid(alpha=0.3)
    save(figure, path)
