"""What the package knows of one format of image."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._files import refuse
from .raster import Raster
from .request import Request


@dataclass(frozen=True)
class Flat:
    """A format whose samples lie in one run, in C order, so that slabs can be written one by one.

    Attributes:
        arranged: The samples in the file's layout, and which of those axes is the raster's first.
        reserve: Writes all but the samples, for this whole shape. Returns their offset and type.
    """

    arranged: Callable[[Raster], tuple[np.ndarray, int]]
    reserve: Callable[[Path, Raster, tuple[int, ...]], tuple[int, np.dtype]]


@dataclass(frozen=True)
class Format:
    """A reader, perhaps a writer, and what they can do.

    Attributes:
        cannot_hold: What of a raster makes writing impossible, in words; or None.
        signatures: How its files start. Without any, the suffix decides.
        holds: Which of "spacing", "axes", "nodata", "hidden", "scaling" and "affine" it takes over from
            other formats.
        order: The order of its axes, for `Raster.in_order`; None if any will do.
        options: Which of `channel_axis` and `dataset` its reader heeds.
        package: The optional library that it needs.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Request], Raster]
    write: Callable[[Path, Raster], None] | None = None
    cannot_hold: Callable[[Raster], str | None] = lambda raster: None
    signatures: tuple[bytes, ...] = ()
    holds: tuple[str, ...] = ()
    order: str | None = "*TZYX"
    options: tuple[str, ...] = ()
    package: str | None = None
    flat: Flat | None = None

    def require_package(self, path: Path) -> None:
        """Refuse the file if its library is not installed."""
        try:
            if self.package is not None:
                importlib.import_module(self.package)
        except ImportError as error:
            cause = f"{self.name} needs the Python package {self.package}; `pip install {self.package}`"
            raise refuse(path, f"{cause}, or install the extra [formats]") from error
