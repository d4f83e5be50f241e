"""Fields side by side or as an animation: curves in 1D, and otherwise what PyVista renders."""

import io
import math
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from ..io._files import replacing
from ._figure import CannotDraw, new_figure, save
from ._scene import Scene

_PATIENCE = 900  # seconds for the renderer


def draw_panels(path: Path, scene: Scene) -> None:
    """All frames in one picture, on one scale."""
    titles, frames = list(scene.frames), scene.shown()
    if scene.view == "curve":
        figure = new_figure(8, 4.2)
        axes = figure.subplots()
        for title, values in zip(titles, frames, strict=True):
            axes.plot(*_polyline(scene, values), label=title)
        axes.set(xlabel="x", ylabel="u")
        figure.legend(loc="outside right upper")
    else:
        columns = len(titles) if len(titles) < 4 else 2 if len(titles) == 4 else 3
        rows = math.ceil(len(titles) / columns)
        figure = new_figure(4 * columns + 0.8, 3.4 * rows)
        panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
        for axes, title, picture in zip(panels, titles, _rendered(scene, frames), strict=True):
            axes.set_title(title)
            shown = _show(axes, scene, picture, _range(frames))
        if not scene.is_colour:
            figure.colorbar(shown, ax=panels, shrink=0.6, aspect=30)
    save(figure, path)


def draw_animation(path: Path, scene: Scene) -> None:
    """The frames as a GIF that loops."""
    frames = scene.shown()
    low, high = limits = _range(frames)
    figure = new_figure(5.6, 4.4)
    axes = figure.subplots()
    pictures = frames if scene.view == "curve" else _rendered(scene, frames)
    pages = []
    for title, picture in zip(scene.frames, pictures, strict=True):
        axes.clear()
        if scene.view == "curve":
            axes.plot(*_polyline(scene, picture))
            axes.set(xlabel="x", ylabel="u", ylim=(low - (high - low) / 20, high + (high - low) / 20))
        else:
            _show(axes, scene, picture, limits)
        axes.set_title(title)
        page = io.BytesIO()
        figure.savefig(page, format="png")
        pages.append(PIL.Image.open(page).convert("RGB"))
    with replacing(path) as scratch:
        pages[0].save(scratch, save_all=True, append_images=pages[1:], duration=100, loop=0)


def _range(frames: list[np.ndarray]) -> tuple[float, float]:
    low, high = float(min(map(np.min, frames))), float(max(map(np.max, frames)))
    return (low, high) if high > low else (low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2)


def _polyline(scene: Scene, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells from left to right, broken where they do not touch."""
    x = scene.points[:, 0]
    ends = np.take_along_axis(scene.cells[:, :2], np.argsort(x[scene.cells[:, :2]], axis=1), axis=1)
    nodes = ends[np.argsort(x[ends[:, 0]])].ravel()
    gaps = 2 + 2 * np.flatnonzero(x[nodes[2::2]] > x[nodes[1:-1:2]])
    return np.insert(x[nodes], gaps, np.nan), np.insert(values[nodes], gaps, np.nan)


def _colour_map(scene: Scene) -> str:
    return "gray" if scene.is_image else "viridis"


def _show(axes: Any, scene: Scene, picture: np.ndarray, limits: tuple[float, float]) -> Any:
    """Put a rendered picture into the axes. The result carries the scale for a colour bar."""
    axes.set_axis_off()
    shown = axes.imshow(picture)
    shown.set(cmap=_colour_map(scene), clim=limits)
    return shown


def _rendered(scene: Scene, frames: list[np.ndarray]) -> np.ndarray:
    """A picture of each frame, from a process of its own: VTK without OpenGL can crash its process."""
    if find_spec("pyvista") is None:
        raise CannotDraw("PyVista is missing; `pip install pyvista` adds pictures of the solution")
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "pictures.npy")
        mesh: dict[str, Any] = {
            "points": scene.points,
            "cells": scene.cells[:, : scene.kind.corners],
            "shape": scene.kind.shape,
        }
        np.savez(
            job, frames=frames, view=scene.view, limits=_range(frames), colours=_colour_map(scene), **mesh
        )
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
