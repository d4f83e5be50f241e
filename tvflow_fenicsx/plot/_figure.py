"""Make and save figures, with matplotlib loaded only then."""

import importlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from ..io._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CannotDraw(Exception):
    """This machine lacks what a picture needs. The message says how to get it."""


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of that size in inches, which needs no display."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports on its font cache
    try:
        figures = importlib.import_module("matplotlib.figure")
    except ImportError as error:
        raise CannotDraw("matplotlib is missing; `pip install matplotlib pyvista` adds pictures") from error
    return figures.Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    """Replace the file in one step."""
    with replacing(path) as scratch:
        figure.savefig(scratch)
