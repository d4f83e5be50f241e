"""Make and save figures, with matplotlib loaded only then."""

import functools
import importlib
import io
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING_COLOUR = "#b0b0b0"
MISSING_COLOUR_AMONG_GREYS = "#d98cc8"


class CannotDraw(Exception):
    """This machine lacks what a picture needs. The message says how to get it."""


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of that size in inches, which needs no display."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports on its font cache
    try:
        figures = importlib.import_module("matplotlib.figure")
    except ImportError as error:
        raise CannotDraw("matplotlib is missing; `pip install matplotlib` adds pictures") from error
    figure = figures.Figure(figsize=(width, height), dpi=110, layout="constrained")
    # A notebook knows how to show a figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(as_png, figure)
    return figure


def as_png(figure: "Figure") -> bytes:
    """The content of a PNG file."""
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()


def save(figure: "Figure", path: Path | None) -> "Figure":
    """Replace the file, if one is named, in one step."""
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower() or "png")
    return figure


def colour_map(name: str) -> Any:
    """One of matplotlib's, with a colour for NaN that it does not hold itself."""
    colours = importlib.import_module("matplotlib").colormaps[name]
    return colours.with_extremes(bad=missing_colour(name))


def missing_colour(colours: str) -> str:
    """The colour of NaN beside a colour map."""
    return MISSING_COLOUR_AMONG_GREYS if colours == "gray" else MISSING_COLOUR


def value_range(frames: list[np.ndarray]) -> tuple[float, float]:
    """The least and the largest finite value, moved apart if they are equal."""
    known = [values for frame in frames if (values := frame[np.isfinite(frame)]).size] or [np.zeros(1)]
    low, high = float(min(map(np.min, known))), float(max(map(np.max, known)))
    return (low, high) if high > low else (low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2)


def plain(title: str) -> str:
    """A title that matplotlib does not take for a formula."""
    return title.replace("$", r"\$")
