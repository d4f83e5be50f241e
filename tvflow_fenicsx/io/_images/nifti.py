"""NIfTI-1 and NIfTI-2, through nibabel. The axes are nibabel's: X, Y, Z and then time."""

import gzip
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from .._files import refuse
from .format import Format
from .lengths import ratio, spacing_along, unit_named
from .raster import Raster
from .request import Request

_AXES = "XYZTUVW"
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}


@contextmanager
def _without_log() -> Iterator[None]:
    """nibabel prints each repair of a header. What it cannot repair, it raises."""

    def drop(entry: logging.LogRecord) -> bool:
        return False

    logging.getLogger("nibabel.global").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("nibabel.global").removeFilter(drop)


def _read(request: Request) -> Raster:
    import nibabel

    path = request.path
    with _without_log():
        image: Any = nibabel.load(path, mmap=False)
        if not issubclass(type(image), nibabel.AnalyzeImage):
            raise refuse(path, f"holds a {type(image).__name__}, not a volume on a grid")
        shape, dtype = tuple(map(int, image.shape)), image.get_data_dtype()
        is_vector = len(shape) == 5 and not dtype.names
        lengths, channels = (shape[:4], shape[4]) if is_vector else (shape, len(dtype.names or "."))
        request.admit(lengths, channels, dtype[0] if dtype.names else dtype)
        array = _unscaled(path, image)
    header, axes = image.header, _AXES[: len(lengths)]
    sizes = np.array(header.get_zooms()[:3])
    if not np.allclose(sides := np.linalg.norm(image.affine[:3, : len(sizes)], axis=0), sizes, rtol=1e-4):
        sizes = sides  # viewers go by the affine
    if dtype.names:
        array = structured_to_unstructured(array)
    return Raster(
        array if is_vector or dtype.names else array[..., np.newaxis],
        alpha=len(dtype.names or ()) == 4,
        spacing=spacing_along(axes, {axis: str(size) for axis, size in zip("XYZ", sizes, strict=False)}),
        details={"header": header, "affine": image.affine, "is_vector": is_vector},
        extras=("affine", "NIfTI header"),
        axes=axes,
        apart=tuple(range(3, len(lengths))),
        channel_place=len(lengths) if is_vector else None,
        unit=unit_named(header.get_xyzt_units()[0]) if "xyzt_units" in header else "mm",
        scaling=None if dtype.names else (float(image.dataobj.slope), float(image.dataobj.inter)),
        files=tuple(Path(holder.filename) for holder in image.file_map.values()),
    )


def _unscaled(path: Path, image: Any) -> np.ndarray:
    if path.suffix.lower() != ".gz":
        return image.dataobj.get_unscaled()
    with gzip.open(path) as stream:
        array = type(image).from_stream(stream).dataobj.get_unscaled()
        stream.read(1)  # gzip compares its checksum only at the end
    return array


def _is_rgb(raster: Raster) -> bool:
    return raster.colours == 3 and raster.samples.dtype == np.uint8 and not raster.details.get("is_vector")


def _cannot_hold(raster: Raster) -> str | None:
    if raster.samples.dtype.name in ("bool", "float16", "float128", "complex256"):
        return f"{raster.samples.dtype.name} values"
    if raster.alpha and not _is_rgb(raster):
        return "an alpha channel"
    return f"{len(raster.shape)}D data" if len(raster.shape) > (4 if raster.colours > 1 else 7) else None


def _array(raster: Raster) -> np.ndarray:
    samples = raster.samples
    if raster.axes:  # time is the fourth axis, even of a single slice
        in_space = sum(name in "XYZ" for name in raster.axes)
        samples = np.expand_dims(samples, tuple(range(in_space, 3)) if in_space < len(raster.axes) else ())
    if _is_rgb(raster):
        colours = np.dtype([(name, "u1") for name in "RGBA"[: samples.shape[-1]]])
        return unstructured_to_structured(np.ascontiguousarray(samples), colours)
    if samples.shape[-1] > 1 or raster.details.get("is_vector"):
        return np.expand_dims(samples, tuple(range(samples.ndim - 1, 4)))
    return samples[..., 0]


def _write(path: Path, raster: Raster) -> None:
    import nibabel

    array, header = _array(raster), raster.details.get("header")
    is_large = isinstance(header, nibabel.Nifti2Header) or max(array.shape) >= 2**15
    kind = nibabel.Nifti2Image if is_large else nibabel.Nifti1Image
    with _without_log():
        if header is not None:
            affine = None if isinstance(header, nibabel.Nifti1Header) else raster.details["affine"]
            image = kind(array, affine, header, dtype=array.dtype)
        else:
            unit = raster.unit if raster.unit is None or raster.unit in _UNITS else "µm"
            sizes = np.array([*(raster.spacing or ()), 1.0, 1.0, 1.0][:3]) * ratio(raster.unit, unit)
            affine = np.diag([*sizes, 1.0]) if raster.affine is None else raster.affine
            image = kind(array, affine, dtype=array.dtype)
            image.header.set_xyzt_units(_UNITS.get(unit or "", "unknown"))
            if raster.affine is not None:
                image.set_sform(affine, "scanner")
                image.set_qform(affine, "scanner")
        image.header.set_slope_inter(*(raster.scaling or (1.0, 0.0)))
        image.to_filename(path)


FORMAT = Format(
    "NIfTI",
    (".nii", ".nii.gz"),
    _read,
    _write,
    _cannot_hold,
    holds=("spacing", "axes", "scaling", "affine"),
    order="XYZT*",
    package="nibabel",
)
PAIR = Format("NIfTI", (".hdr", ".img"), _read, package="nibabel")
