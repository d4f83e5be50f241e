"""NumPy's .npy arrays. Nothing is ever unpickled."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from .._files import note
from .arrays import arranged, read_array
from .format import Flat, Format
from .raster import Raster
from .request import Request


def _read(request: Request) -> Raster:
    path = request.path
    with path.open("rb") as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        end = file.tell() + math.prod(shape) * dtype.itemsize

    def load(index: tuple[slice, ...]) -> np.ndarray:
        if path.stat().st_size > end:
            note(f"{path}: only the first array is read; {path.stat().st_size - end} more bytes follow it")
        if all(part == slice(None) for part in index):
            return np.load(path, allow_pickle=False)
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return read_array(request, shape, dtype, load, in_slabs=True)


def _write(path: Path, raster: Raster) -> None:
    with path.open("wb") as file:
        np.save(file, arranged(raster)[0])


def _reserve(path: Path, raster: Raster, shape: tuple[int, ...]) -> tuple[int, np.dtype]:
    dtype = raster.samples.dtype
    with path.open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        )
        return file.tell(), dtype


FORMAT = Format(
    "NumPy",
    (".npy",),
    _read,
    _write,
    signatures=(b"\x93NUMPY",),
    order=None,
    options=("channel_axis",),
    flat=Flat(arranged, _reserve),
)
