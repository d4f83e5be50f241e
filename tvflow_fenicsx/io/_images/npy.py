"""NumPy's .npy arrays. Nothing is ever unpickled."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from .._files import note, refuse
from .raster import Admission, Raster

NAME = "NumPy"
SUFFIXES = (".npy",)
SIGNATURES = (b"\x93NUMPY",)


def read(path: Path, admit: Admission, channel_axis: int | None = None) -> Raster:
    with path.open("rb") as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    if channel_axis is None:
        admit(shape, 1, dtype)
        if len(shape) == 3 and shape[-1] in (3, 4):
            note(f"{path}: read as a volume of shape {shape}; for colour, set the channel axis to -1")
        return Raster(np.load(path, allow_pickle=False)[..., np.newaxis])
    if not -len(shape) <= channel_axis < len(shape):
        raise refuse(path, f"an array of shape {shape} has no channel axis {channel_axis}")
    axis = channel_axis % len(shape)
    admit(shape[:axis] + shape[axis + 1 :], shape[axis], dtype)
    return Raster(np.moveaxis(np.load(path, allow_pickle=False), axis, -1), details={"channel_axis": axis})


def cannot_hold(raster: Raster) -> None:
    return None


def write(path: Path, raster: Raster) -> None:
    axis = raster.details.get("channel_axis")
    with path.open("wb") as file:
        np.save(file, raster.plain if axis is None else np.moveaxis(raster.samples, -1, axis))
