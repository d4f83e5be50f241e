"""Write a TIFF file, with the metadata of the one that was read or with those of another format."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..._files import note
from ..raster import Raster
from . import ome
from .colours import fresh_interpretation, inverted
from .layout import Layout
from .metadata import GDAL_METADATA, NODATA, Metadata

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OF_INTEGERS = ("min", "max", "Ranges", "cf", *(f"c{power}" for power in range(10)))


def cannot_hold(raster: Raster) -> str | None:
    """As `Format.cannot_hold`."""
    if raster.samples.dtype.name in ("float128", "complex256"):
        return f"{raster.samples.dtype.name} values"
    return "1D data" if len(raster.shape) < 2 else None


def write(path: Path, raster: Raster) -> None:
    """As `Format.write`."""
    array = arranged(raster)[0]
    options = _options(path, raster, array.shape)
    tifffile.imwrite(path, array, **options)
    if raster.hidden is not None and raster.hidden.ndim == 2 and not options["imagej"]:
        with tifffile.TiffWriter(path, append="force") as file:
            file.write(~raster.hidden, photometric="mask", subfiletype=4, metadata=None)


def reserve(path: Path, raster: Raster, shape: tuple[int, ...]) -> tuple[int, np.dtype]:
    """As `Flat.reserve`."""
    options = _options(path, raster, shape)
    dtype = raster.samples.dtype.newbyteorder(options.setdefault("byteorder", "<"))
    offset, _ = tifffile.imwrite(path, shape=shape, dtype=dtype, returnoffset=True, **options)
    return offset, dtype


def arranged(raster: Raster) -> tuple[np.ndarray, int]:
    """As `Flat.arranged`."""
    layout, colours = _layout(raster)
    is_negative = colours["photometric"] == PHOTOMETRIC.MINISWHITE
    samples = inverted(raster.samples, raster.alpha) if is_negative else raster.samples
    return layout.restored(samples), layout.space[0]


def _layout(raster: Raster) -> tuple[Layout, dict[str, Any]]:
    if "layout" in raster.details:
        return raster.details["layout"], raster.details["colours"]
    names, shape, channels = raster.names, raster.shape, raster.samples.shape[-1]
    if channels == 1:
        return Layout(names, shape), fresh_interpretation(raster)
    if _is_calibrated(raster) and not (raster.alpha or raster.inks or raster.colours == 3):
        layout = Layout(names[:-2] + "C" + names[-2:], (*shape[:-2], channels, *shape[-2:]))
        return layout, {"photometric": "minisblack"}
    return Layout(names + "S", (*shape, channels)), fresh_interpretation(raster)


def _is_calibrated(raster: Raster) -> bool:
    """Whether a raster from another format has sizes or axes that take ImageJ's or OME's metadata."""
    names = raster.names
    has_news = raster.spacing or raster.unit or "T" in names
    return bool(has_news) and "metadata" not in raster.details and names in ("YX", "ZYX", "TYX", "TZYX")


def _fresh_metadata(raster: Raster, axes: str) -> Metadata:
    tags = () if raster.nodata is None else ((NODATA, "s", 0, repr(float(raster.nodata)), True),)
    if not _is_calibrated(raster):
        return Metadata(tags=tags)
    sizes, dtype, unit = raster.sizes, raster.samples.dtype, raster.unit or "pixel"
    suits_imagej = dtype.name in _IMAGEJ_TYPES and "S" not in axes
    # A resolution is a ratio of 32-bit integers.
    fits = all(1e-6 < sizes[axis] < 1e6 for axis in "XY")
    if dtype.name in ome.PIXEL_TYPES and not (suits_imagej and fits):
        entries: dict[str, Any] = {f"PhysicalSize{axis}": size for axis, size in sizes.items()}
        return Metadata("ome", entries | {f"PhysicalSize{axis}Unit": unit for axis in sizes}, tags=tags)
    entries = {"unit": {"µm": "um", "Å": "angstrom"}.get(unit, unit), "spacing": sizes.get("Z", sizes["X"])}
    options = {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": "NONE"}
    return Metadata("imagej" * suits_imagej, entries, tags=tags, options=options)


def _for_floats(name: str, metadata: Metadata) -> Metadata:
    """Without what holds only for the integers that were read."""
    tags = tuple(tag for tag in metadata.tags if tag[0] != GDAL_METADATA or b'role="scale"' not in tag[3])
    if len(tags) < len(metadata.tags) or ("cf" in metadata.entries and metadata.calibration is None):
        note(f"{name}: the value calibration holds only for integers, and is left out")
    entries = {key: value for key, value in metadata.entries.items() if key not in _OF_INTEGERS}
    return replace(metadata, entries=entries, tags=tags)


def _options(path: Path, raster: Raster, shape: tuple[int, ...]) -> dict[str, Any]:
    """The keywords of `tifffile.imwrite`."""
    (layout, colours), dtype = _layout(raster), raster.samples.dtype
    metadata = raster.details.get("metadata") or _fresh_metadata(raster, layout.axes)
    is_retyped = dtype.kind == "f" and raster.details.get("dtype", dtype).kind != "f"
    if is_retyped:
        metadata = _for_floats(path.name, metadata)
    tags = [tag for tag in metadata.tags if tag[0] != NODATA or raster.nodata is not None]
    tags += [(274, "H", 1, raster.orientation, False)] * (raster.orientation != 1)
    options = colours | metadata.options | {"extratags": tags, "imagej": False, "ome": False}
    entries = metadata.entries | {"axes": layout.axes}
    if metadata.dialect == "ome" and metadata.description and "layout" in raster.details:
        pages = math.prod(n for n, name in zip(shape, layout.axes, strict=True) if name not in "YXS")
        xml = ome.for_new_file(metadata.description, dtype, pages)
        return options | {"description": xml, "metadata": None}
    if metadata.dialect == "ome":
        sizes = {key: value for key, value in entries.items() if key.startswith(("PhysicalSize", "axes"))}
        return options | {"ome": True, "metadata": sizes}
    if metadata.dialect == "imagej":
        is_rgb = "S" in layout.axes
        if dtype.name in _IMAGEJ_TYPES[: 1 if is_rgb else None] and set(layout.axes) <= set("TZCYXS"):
            if dtype == np.uint8 and raster.details.get("colormap") is not None:
                options |= {"colormap": raster.details["colormap"], "photometric": "palette"}
            return options | {"imagej": True, "metadata": entries}
        plain = {key: value for key, value in entries.items() if isinstance(value, str | int | float)}
        if lost := sorted(entries.keys() - plain.keys()):
            note(f"{path.name}: ImageJ cannot hold this image, so these are left out: {', '.join(lost)}")
        return options | {"metadata": {key: value for key, value in plain.items() if key != "ImageJ"}}
    if "axes" not in metadata.entries and "layout" in raster.details and set(layout.axes) <= set("IQYXS"):
        entries = metadata.entries  # a reader finds these names by itself
    if not metadata.description:
        return options | {"metadata": entries}
    is_bare = not entries and len(layout.space) <= 3
    return options | {"description": metadata.description.encode(), "metadata": None if is_bare else entries}
