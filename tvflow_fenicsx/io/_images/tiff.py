"""TIFF images and stacks, through tifffile."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from .._files import note, refuse
from .raster import Admission, Raster
from .tiff_spacing import calibration, spacing_of

NAME = "TIFF"
SUFFIXES = (".tif", ".tiff")
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_OTHER_COLOURS = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def read(path: Path, admit: Admission) -> Raster:
    with _errors_raised(), tifffile.TiffFile(path) as file:
        parts = _series_to_read(path, file)
        page, axes, shape = parts[0].keyframe, parts[0].axes, parts[0].shape
        if len(parts) > 1:
            axes, shape = "I" + axes, (len(parts), *shape)
        is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # its decoder gives RGB
        if page.photometric in _OTHER_COLOURS or (page.photometric == PHOTOMETRIC.YCBCR and not is_jpeg):
            raise refuse(
                path, f"{PHOTOMETRIC(page.photometric).name} colours are not supported; convert to RGB"
            )
        order, space, channels = _arrangement(path, axes, shape)
        is_palette = page.photometric == PHOTOMETRIC.PALETTE and channels == 1 and not file.is_imagej
        admit(tuple(space.values()), 3 if is_palette else channels, parts[0].dtype)
        _check_length(path, parts)
        stored = parts[0].asarray() if len(parts) == 1 else np.stack([part.asarray() for part in parts])
        samples = stored.reshape(shape).transpose(order).reshape(*space.values(), channels)
        extra = page.extrasamples[-1:] if "S" in axes else ()
        alpha = any(kind != EXTRASAMPLE.UNSPECIFIED for kind in extra) or (
            page.photometric == PHOTOMETRIC.RGB and channels == 4
        )
        details = {"options": calibration(file), "profile": page.tags.valueof("InterColorProfile")}
        spacing = spacing_of(details["options"], "".join(axes[axis] for axis in space))
        if is_palette:
            samples = _through_palette(samples[..., 0], page.colormap)
        else:
            details |= {"axes": axes, "shape": shape, "order": order, **_interpretation(page)}
            if 1 < page.bitspersample < 8:
                samples = np.rint(samples * (255 / (2**page.bitspersample - 1))).astype(np.uint8)
            if page.photometric == PHOTOMETRIC.MINISWHITE:
                samples = _inverted(samples, alpha)
        orientation = int(page.tags.valueof("Orientation", 1)) if len(space) > 1 else 1
        return Raster(
            samples, alpha, spacing, orientation, page.photometric == PHOTOMETRIC.SEPARATED, details
        )


@contextmanager
def _errors_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with those before the break."""
    errors: list[str] = []

    def record(entry: logging.LogRecord) -> bool:
        if entry.levelno >= logging.ERROR and "TiffTag" not in entry.getMessage():
            errors.append(entry.getMessage())
        return False

    tifffile.logger().addFilter(record)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(record)
    if errors:
        raise ValueError(errors[0])


def _series_to_read(path: Path, file: tifffile.TiffFile) -> list[Any]:
    """The first series; or all, if they are the like pages of a stack that was written one at a time."""
    first, *others = [part for part in file.series if not part.keyframe.is_reduced] or file.series[:1]
    like = all((len(part), part.shape, part.dtype) == (1, first.shape, first.dtype) for part in others)
    if like and not file.is_ome:
        return [first, *others]
    if others:
        note(f"{path}: holds {len(others) + 1} separate images; only the first is read")
    return [first]


def _arrangement(path: Path, axes: str, shape: tuple[int, ...]) -> tuple[list[int], dict[int, int], int]:
    """The order that puts the channels last, the length of each spatial axis, and the number of channels."""
    colour = [axis for axis, name in enumerate(axes) if name in "CS"]
    others = [axis for axis in range(len(axes)) if axis not in colour]
    space = {
        axis: shape[axis] for axis in others if shape[axis] > 1 or axes[axis] in "YX" or len(others) <= 3
    }
    if len(space) > 3 or sum(shape[axis] > 1 for axis in colour) > 1:
        raise refuse(
            path,
            f"has the axes {axes} of shape {shape}, but at most three in space and one of colour are "
            "supported; save each time or channel as a file of its own",
        )
    return others + colour, space, math.prod(shape[axis] for axis in colour)


def _check_length(path: Path, parts: list[Any]) -> None:
    for page in (page for part in parts for page in part.pages):
        if page is None:
            raise refuse(path, "the TIFF stack lacks some of its pages")
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)
        if end > page.parent.filehandle.size:
            raise refuse(path, "the TIFF file is cut short")


def _interpretation(page: tifffile.TiffPage) -> dict[str, Any]:
    """How the samples are to be read as colours once they are decoded."""
    decoded = {PHOTOMETRIC.YCBCR: PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE: PHOTOMETRIC.MINISBLACK}
    planes = page.planarconfig if page.samplesperpixel > 1 else None
    photometric = decoded.get(page.photometric, page.photometric)
    return {
        "colours": {
            "photometric": photometric,
            "planarconfig": planes,
            "extrasamples": page.extrasamples or None,
        }
    }


def _through_palette(indices: np.ndarray, palette: np.ndarray) -> np.ndarray:
    return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8).T[indices.astype(np.intp)]


def _inverted(samples: np.ndarray, alpha: bool) -> np.ndarray:
    """Black for white, except in the alpha channel."""
    result = 1 - samples if samples.dtype.kind == "f" else ~samples
    if alpha:
        result[..., -1] = samples[..., -1]
    return result


def cannot_hold(raster: Raster) -> str | None:
    return "1D data" if raster.samples.ndim < 3 else None


def write(path: Path, raster: Raster) -> None:
    details = raster.details
    if "axes" in details:
        samples, axes, colours = raster.samples, details["axes"], details["colours"]
        if colours["photometric"] == PHOTOMETRIC.MINISWHITE:
            samples = _inverted(samples, raster.alpha)
        shape = [details["shape"][axis] for axis in details["order"]]
        samples = samples.reshape(shape).transpose(np.argsort(details["order"]))
    else:
        samples, colours = raster.plain, _fresh_interpretation(raster)
        axes = "ZYX"[4 - raster.samples.ndim :] + "S" * (raster.samples.shape[-1] > 1)
    options = dict(details.get("options", {}))
    options["metadata"] = options.get("metadata", {}) | {"axes": axes}
    if options.get("imagej"):
        options["imagej"] = samples.dtype.name in _IMAGEJ_TYPES and set(axes) <= set("TZCYXS")
    tifffile.imwrite(
        path,
        samples,
        iccprofile=details.get("profile"),
        extratags=[(274, "H", 1, raster.orientation, False)] if raster.orientation != 1 else None,
        **colours,
        **options,
    )


def _fresh_interpretation(raster: Raster) -> dict[str, Any]:
    photometric, own = (
        ("separated", 4) if raster.inks else ("rgb", 3) if raster.colours == 3 else ("minisblack", 1)
    )
    extra = ["unspecified"] * (raster.colours - own) + ["unassalpha"] * raster.alpha
    planes = "contig" if raster.samples.shape[-1] > 1 else None
    return {"photometric": photometric, "planarconfig": planes, "extrasamples": extra or None}
