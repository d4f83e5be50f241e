"""MRC maps, tomograms and stacks of images, through mrcfile."""

import gzip
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._files import refuse
from .format import Format
from .lengths import ratio, spacing_along
from .raster import Raster
from .request import Request

_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32", "complex64")
_OF_DATA = ("nx", "ny", "nz", "mode", "dmin", "dmax", "dmean", "rms", "map", "machst", "nsymbt")
_HEADER_BYTES, _EXTENSION_AT, _IMOD_AT, _IMOD_STAMP = 1024, 92, 152, 1146047817


def _read(request: Request) -> Raster:
    import mrcfile

    path = request.path
    _check_extension(path)
    # Many programs write a header that is not quite to the standard, of which mrcfile only warns.
    with warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header.copy()
        request.admit(mrcfile.utils.data_shape_from_header(header), 1, _dtype(path, header))
        with mrcfile.open(path, permissive=True) as file:
            if file.data is None:
                raise refuse(path, "the MRC file is cut short")
            array, extension, voxel = (
                file.data.view(_dtype(path, header)),
                file.extended_header,
                file.voxel_size,
            )
    directions = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    names = "".join("XYZ"[n - 1] for n in directions) if sorted(directions) == [1, 2, 3] else "ZYX"
    axes, sizes = ("T" + names)[-array.ndim :], {name: str(voxel[name.lower()]) for name in "XYZ"}
    is_stack = array.ndim == 4 or (array.ndim == 3 and header.ispg == 0)
    return Raster(
        array[..., np.newaxis],
        spacing=spacing_along(axes, sizes),
        details={"header": header, "extension": extension},
        extras=("MRC header",),
        axes=axes,
        apart=(0,) if is_stack else (),
        unit="Å" if voxel.x > 0 else None,
    )


def _check_extension(path: Path) -> None:
    """mrcfile allocates the extended header at its declared size."""
    is_packed = path.suffix.lower() == ".gz"
    with gzip.open(path) if is_packed else path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    size = min(struct.unpack_from(order + "I", start, _EXTENSION_AT)[0] for order in "<>")
    if size > path.stat().st_size * (1100 if is_packed else 1):
        raise refuse(path, "the MRC file is cut short")


def _dtype(path: Path, header: Any) -> np.dtype:
    import mrcfile

    if header.mode in (3, 16, 101):
        raise refuse(path, f"MRC mode {header.mode} is not supported; convert it to floats")
    stamp, flags = struct.unpack_from(header.mode.dtype.str[0] + "ii", header.tobytes(), _IMOD_AT)
    is_unsigned = header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1
    return np.dtype("u1") if is_unsigned else mrcfile.utils.data_dtype_from_header(header)


def _cannot_hold(raster: Raster) -> str | None:
    if raster.samples.shape[-1] > 1:
        return "channels"
    if not 2 <= len(raster.shape) <= 4:
        return f"{len(raster.shape)}D data"
    return None if raster.samples.dtype.name in _TYPES else f"{raster.samples.dtype.name} values"


def _write(path: Path, raster: Raster) -> None:
    import mrcfile

    array, header = raster.plain, raster.details.get("header")
    if header is not None and array.dtype == np.uint8:
        array = array.view(np.int8)  # the header says that they are unsigned
    if header is not None:
        array = array.astype(array.dtype.newbyteorder(header.mode.dtype.byteorder), copy=False)
    compression = "gzip" if path.suffix.lower() == ".gz" else None
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path, compression=compression) as file:
        file.set_data(np.ascontiguousarray(array))
        if header is None:
            if array.ndim == 3 and raster.apart:
                file.set_image_stack()
            if raster.spacing or raster.unit:
                sizes = raster.sizes
                file.voxel_size = tuple(
                    sizes.get(axis, sizes["X"]) * ratio(raster.unit, "Å") for axis in "XYZ"
                )
            return
        if (extension := raster.details["extension"]) is not None:
            file.set_extended_header(extension)
        for name in header.dtype.names:
            if name not in _OF_DATA:
                file.header[name] = header[name]
        if raster.samples.dtype == np.uint8:
            values = raster.plain
            file.header.dmin, file.header.dmax = values.min(), values.max()
            file.header.dmean, file.header.rms = values.mean(), values.std(dtype=np.float32)


FORMAT = Format(
    "MRC",
    (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"),
    _read,
    _write,
    _cannot_hold,
    holds=("spacing",),
    package="mrcfile",
)
