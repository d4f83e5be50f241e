"""Curves over time."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._flow import Step
from ._figure import new_figure, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_history(path: Path | None, history: Sequence[Step], tolerance: float | None) -> "Figure":
    """The energy, the error bounds and the iterations of each step. Bounds that are infinite are left out."""
    titles = {
        "energy": "total variation",
        "error_bound": "error bound",
        "total_bound": "total bound",
        "iterations": "iterations in each step",
    }
    columns = {name: [getattr(step, name, math.inf) for step in history] for name in titles}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    figure, times = new_figure(11 / 3 * len(columns), 3.2), [step.t for step in history]
    for axes, (name, values) in zip(figure.subplots(1, len(columns)), columns.items(), strict=True):
        axes.plot(times, values, ".-" if len(times) < 60 else "-")
        if name == "error_bound" and tolerance is not None:
            axes.axhline(tolerance, color="grey", linestyle="--", label="tolerance")
            axes.legend(loc="lower right")
        axes.set(title=titles[name], xlabel="t", xlim=(0, None), ylim=(0, None))
        axes.grid(alpha=0.3)
    return save(figure, path)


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
