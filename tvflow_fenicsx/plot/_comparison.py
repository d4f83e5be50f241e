"""Data before and after denoising, and their difference."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io._meshes.cells import kind_of
from ._fields import draw_row
from ._figure import colour_map, new_figure, save, value_range
from ._panels import Panel
from ._scene import Scene

_DIFFERENCE, _DIVERGING = "before − after", "RdBu_r"


def draw_comparison(path: Path, scene: Scene) -> None:
    """A scene's two frames on one scale, and their difference."""
    scene = replace(scene, plane_view="flat")
    before, after = scene.frames.values()
    limits = value_range(scene.shown())
    panels = {
        title: Panel(values, limits, scene.colours)
        for title, values in zip(scene.frames, scene.shown(), strict=True)
    }
    draw_row(path, scene, panels | _difference(before, after))


def draw_image_comparison(
    path: Path,
    before: np.ndarray,
    after: np.ndarray,
    channel_axis: int | None = None,
    spacing: tuple[float, ...] | None = None,
) -> None:
    """Two arrays on one scale, and their difference. Of a volume or a stack, the middle slice."""
    arrays = [np.ma.asarray(array) for array in (before, after)]
    arrays = [
        array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1) for array in arrays
    ]
    middle = tuple(length // 2 for length in arrays[0].shape[:-3])
    before, after = (array[middle].astype(np.float64).filled(np.nan) for array in arrays)
    steps = (spacing or (1.0, 1.0))[-2:]
    if before.ndim == 2:
        points, ends = (
            steps[-1] * np.arange(len(before))[:, None],
            np.arange(len(before) - 1)[:, None] + [0, 1],
        )
        return draw_comparison(
            path, Scene(kind_of("interval", 2), points, ends, {"before": before, "after": after})
        )
    pair = {"before": before, "after": after}
    if before.shape[-1] != 3:
        pair = {title: _signed_or_length(values) for title, values in pair.items()}
    tail = 0.1 if before.shape[-1] != 3 else 10  # in percent; a range as wide as the noise dulls colours
    low, high = limits = value_range([pair["after"], *np.nanpercentile(pair["before"], [[tail, 100 - tail]])])
    panels = {title: Panel(values, limits, "gray") for title, values in pair.items()} | _difference(
        before, after
    )
    aspect = steps[0] / steps[-1]
    figure = new_figure(14, 0.5 + 3.9 * np.clip(aspect * before.shape[0] / before.shape[1], 0.3, 1.6))
    for axes, (title, panel) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        colours, values = colour_map(panel.colours), panel.values
        if values.ndim == 3:
            is_missing = np.isnan(values).any(axis=-1, keepdims=True)
            values = np.where(is_missing, colours.get_bad()[:3], ((values - low) / (high - low)).clip(0, 1))
        shown = axes.imshow(values, cmap=colours, clim=panel.limits, aspect=aspect)
        axes.set(
            title=title + (f", slice {', '.join(map(str, middle))}" if middle else ""), xticks=[], yticks=[]
        )
        if values.ndim == 2:
            figure.colorbar(shown, ax=axes, shrink=0.8, aspect=30)
    save(figure, path)


def _signed_or_length(values: np.ndarray) -> np.ndarray:
    return values[..., 0] if values.shape[-1] == 1 else np.linalg.norm(values, axis=-1)


def _difference(before: np.ndarray, after: np.ndarray) -> dict[str, Panel]:
    """The panel by its title. A few outliers do not set its scale."""
    values = _signed_or_length(before - after)
    sizes = np.abs(values[np.isfinite(values)])
    reach = float(np.percentile(sizes, 99.5) or sizes.max()) if sizes.any() else 1.0
    if before.shape[-1] > 1:
        return {f"|{_DIFFERENCE}|": Panel(values, (0, reach), "Reds")}
    return {_DIFFERENCE: Panel(values, (-reach, reach), _DIVERGING)}
