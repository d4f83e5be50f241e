"""Fields side by side, or as an animation."""

import io
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import PIL.Image

from ..io._files import replacing
from ._figure import as_png, new_figure, plain, save, value_range
from ._panels import Panel, painters
from ._scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DECADES_OF_INDICATORS = 5


def draw_panels(path: Path | None, scene: Scene) -> "Figure":
    """All frames in one picture, on one scale."""
    titles = [plain(title) for title in scene.frames]
    if scene.view == "curve":
        figure = new_figure(8, 4.2)
        axes = figure.subplots()
        for paint in painters(scene, _on_one_scale(scene)):
            paint(axes)
        figure.legend(axes.lines, titles, loc="outside right upper")
        return save(figure, path)
    columns = len(titles) if len(titles) < 4 else 2 if len(titles) == 4 else 3
    rows, size = math.ceil(len(titles) / columns), 1.4 if len(titles) == 1 else 1
    figure = new_figure(4 * size * columns + 0.8, 3.4 * size * rows)
    grid = [figure.add_subplot(rows, columns, index + 1, title=title) for index, title in enumerate(titles)]
    scales = [paint(axes) for axes, paint in zip(grid, painters(scene, _on_one_scale(scene)), strict=True)]
    if scales[0] is not None:
        figure.colorbar(scales[0], ax=grid, shrink=0.6, aspect=30)
    return save(figure, path)


def draw_animation(path: Path, scene: Scene) -> None:
    """The frames as a GIF that loops."""
    figure = new_figure(5.6, 4.4)
    axes = figure.subplots()
    pages = []
    for title, paint in zip(scene.frames, painters(scene, _on_one_scale(scene)), strict=True):
        axes.clear()
        paint(axes)
        axes.set_title(plain(title))
        pages.append(PIL.Image.open(io.BytesIO(as_png(figure))).convert("RGB"))
    with replacing(path) as scratch:
        pages[0].save(scratch, save_all=True, append_images=pages[1:], duration=100, loop=0)


def draw_mesh(path: Path, scene: Scene) -> None:
    """An adapted mesh. The first frame is a field, and a second one each cell's share of a bound."""
    scene = replace(scene, edges=True, is_image=False)
    (field, *shares), titles = scene.shown(), list(scene.frames)
    panels = [Panel(field, value_range([field]), scene.colours)]
    if shares:
        least = max(np.max(shares[0]) / 10**_DECADES_OF_INDICATORS, np.finfo(float).tiny)
        exponents = np.log10(shares[0].clip(least))
        panels.append(Panel(exponents, value_range([exponents]), "magma"))
        titles[1] = f"log₁₀ of {titles[1]}"
    draw_row(path, scene, dict(zip(titles, panels, strict=True)))


def draw_row(path: Path, scene: Scene, panels: dict[str, Panel]) -> None:
    """Panels side by side under their titles, each with its own scale."""
    figure = new_figure(5.2 * len(panels), 4.4)
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, title, paint in zip(grid, panels, painters(scene, list(panels.values())), strict=True):
        axes.set_title(plain(title))
        if (scale := paint(axes)) is not None:
            figure.colorbar(scale, ax=axes, shrink=0.7, aspect=30)
    save(figure, path)


def _on_one_scale(scene: Scene) -> list[Panel]:
    frames = scene.shown()
    limits = value_range(frames)
    return [Panel(values, limits, scene.colours) for values in frames]
