"""The eight ways in which EXIF and TIFF say that a picture is to be turned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .raster import Raster


def upright(raster: Raster) -> Raster:
    """The raster as a viewer shows it."""
    return replace(_turned(raster, _turned_upright, raster.orientation), orientation=1)


def as_stored(raster: Raster, orientation: int) -> Raster:
    """The inverse of `upright`."""
    return replace(_turned(raster, _turned_back, orientation), orientation=orientation)


def _turned(raster: Raster, turn: Callable[[np.ndarray, int], np.ndarray], orientation: int) -> Raster:
    spacing, hidden = raster.spacing, raster.hidden
    if spacing and _is_sideways(orientation):
        spacing = (*spacing[:-2], spacing[-1], spacing[-2])
    if hidden is not None:
        hidden = turn(hidden[..., np.newaxis], orientation)[..., 0]
    return replace(raster, samples=turn(raster.samples, orientation), spacing=spacing, hidden=hidden)


def _mirrored(samples: np.ndarray, orientation: int) -> np.ndarray:
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return np.flip(samples, tuple(axis for axis, flip in ((-3, rows), (-2, columns)) if flip))


def _is_sideways(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)


def _turned_upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    return _mirrored(samples.swapaxes(-3, -2) if _is_sideways(orientation) else samples, orientation)


def _turned_back(samples: np.ndarray, orientation: int) -> np.ndarray:
    samples = _mirrored(samples, orientation)
    return samples.swapaxes(-3, -2) if _is_sideways(orientation) else samples
