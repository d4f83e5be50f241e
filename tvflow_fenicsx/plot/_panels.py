"""One frame of a scene in one pair of axes. matplotlib draws curves and flat views, and PyVista the rest."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..io._meshes.cells import halves
from ._figure import CannotDraw, colour_map, missing_colour
from ._scene import Scene

_PATIENCE = 900  # seconds for the renderer


@dataclass(frozen=True, eq=False)
class Panel:
    """Values on a scene's points, and their scale."""

    values: np.ndarray
    limits: tuple[float, float]
    colours: str


def painters(scene: Scene, panels: list[Panel]) -> list[Callable[[Any], Any]]:
    """For each panel, what draws it into axes, and returns the scale for a colour bar if one is due."""
    if scene.view in ("curve", "flat"):
        return [partial(_curve if scene.view == "curve" else _flat, scene, panel) for panel in panels]
    return [partial(_picture, *pair) for pair in zip(panels, _rendered(scene, panels), strict=True)]


def _curve(scene: Scene, panel: Panel, axes: Any) -> None:
    """The cells from left to right, broken where they do not touch."""
    x = scene.points[:, 0]
    ends = np.take_along_axis(scene.cells[:, :2], np.argsort(x[scene.cells[:, :2]], axis=1), axis=1)
    nodes = ends[np.argsort(x[ends[:, 0]])].ravel()
    gaps = 2 + 2 * np.flatnonzero(x[nodes[2::2]] > x[nodes[1:-1:2]])
    line = np.insert(x[nodes], gaps, np.nan), np.insert(panel.values[nodes], gaps, np.nan)
    axes.plot(*line, marker="|" if scene.edges else None)
    low, high = panel.limits
    axes.set(xlabel="x", ylabel="u", ylim=(low - (high - low) / 20, high + (high - low) / 20))


def _flat(scene: Scene, panel: Panel, axes: Any) -> Any:
    from matplotlib.collections import PolyCollection

    points, corners = scene.points[:, :2], scene.cells[:, : scene.kind.corners]
    triangles = corners if scene.kind.shape == "triangle" else halves(points, corners)
    is_missing = np.isnan(panel.values[triangles]).any(axis=1)
    axes.add_collection(PolyCollection(points[triangles[is_missing]], color=missing_colour(panel.colours)))
    scale = {"cmap": colour_map(panel.colours), "clim": panel.limits, "rasterized": True}
    shown = axes.tripcolor(*points.T, triangles, panel.values, mask=is_missing, shading="gouraud", **scale)
    if scene.edges:
        # Finer cells get thinner lines, which would otherwise hide the colours.
        widths = (60 * np.ptp(points[corners], axis=1).max(axis=1) / np.ptp(points, axis=0).max()).clip(
            0.1, 0.5
        )
        lines = {"facecolors": "none", "edgecolors": "white", "linewidths": widths, "alpha": 0.7}
        axes.add_collection(PolyCollection(points[corners], **lines))
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    axes.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))
    return shown


def _picture(panel: Panel, picture: np.ndarray, axes: Any) -> Any:
    axes.set_axis_off()
    shown = axes.imshow(picture)
    shown.set(cmap=panel.colours, clim=panel.limits)
    return shown if panel.values.ndim == 1 else None


def _rendered(scene: Scene, panels: list[Panel]) -> np.ndarray:
    """A picture of each panel, from a process of its own: VTK without OpenGL can crash its process."""
    if find_spec("pyvista") is None:
        raise CannotDraw("PyVista is missing; `pip install pyvista` adds pictures of the solution")
    arrays: dict[str, Any] = {
        "points": scene.points,
        "cells": scene.cells[:, : scene.kind.corners],
        "shape": scene.kind.shape,
        "view": scene.view,
        "edges": scene.edges,
        "jumps": scene.jumps,
        "colours": [(panel.colours, missing_colour(panel.colours)) for panel in panels],
    }
    for index, panel in enumerate(panels):
        low, high = panel.limits if panel.values.ndim == 1 else (0, 1)
        arrays[f"shares_{index}"] = ((panel.values - low) / (high - low)).clip(0, 1)
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "pictures.npy")
        np.savez(job, **arrays)
        command = [sys.executable, "-P", str(Path(__file__).with_name("_render.py")), str(job), str(result)]
        try:
            subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE, check=True
            )
        except subprocess.SubprocessError as error:
            raise CannotDraw(
                "PyVista cannot render here; without a display it needs EGL or OSMesa (on Debian, "
                "`apt install libegl1 libgl1-mesa-dri`), or open the results in ParaView elsewhere"
            ) from error
        return np.load(result)
