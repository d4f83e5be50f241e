"""Read a series of a TIFF file, or a slab of it."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..._files import note, refuse
from ..raster import Raster
from ..request import Request
from ..values import is_nodata
from .colours import interpretation, inverted, through_palette
from .layout import Layout
from .metadata import NODATA, metadata_of
from .spacing import spacing_of

_OTHER_COLOURS = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
# Those that place or decode the pixels, and the description, which names the axes.
_NEEDED_TAGS = (258, 270, 273, 279, 320, 324, 325, 339, 347, NODATA)


def read(request: Request) -> Raster:
    """The raster of the series that is asked for."""
    path = request.path
    with _errors_raised(path), tifffile.TiffFile(path) as file:
        parts = _series_to_read(request, file)
        page, axes, shape = parts[0].keyframe, parts[0].axes, parts[0].shape
        layout = Layout("I" + axes, (len(parts), *shape)) if len(parts) > 1 else Layout(axes, shape)
        is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # its decoder gives RGB
        if page.photometric in _OTHER_COLOURS or (page.photometric == PHOTOMETRIC.YCBCR and not is_jpeg):
            raise refuse(
                path, f"{PHOTOMETRIC(page.photometric).name} colours are not supported; convert to RGB"
            )
        is_palette = page.photometric == PHOTOMETRIC.PALETTE and layout.channels == 1 and not file.is_imagej
        orientation = int(page.tags.valueof("Orientation", 1)) if len(layout.space) > 1 else 1
        channels, in_slabs = 3 if is_palette else layout.channels, layout.names[0] not in "YX"
        rows = request.admit(layout.lengths, channels, parts[0].dtype, in_slabs)
        _check_length(path, parts)
        if (nodata := _nodata(path, page)) is not None and page.dtype.kind == "f":
            page.nodata = nodata  # for tiles that are left out; tifffile does not parse the type's extremes
        samples = layout.channels_last(_load(parts, layout, rows))
        has_samples = "S" in axes and axes.index("S") + (len(parts) > 1) == layout.colour
        alpha = has_samples and (
            any(kind != EXTRASAMPLE.UNSPECIFIED for kind in page.extrasamples[-1:])
            or (page.photometric == PHOTOMETRIC.RGB and layout.channels == 4)
        )
        metadata = metadata_of(path, file, parts[0])
        spacing, unit = spacing_of(path, metadata.entries, metadata.options.get("resolution"), layout.names)
        details = {"metadata": metadata, "dtype": samples.dtype}
        if not is_palette:
            details |= {"layout": layout, "colours": interpretation(page)}
            details["colormap"] = page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None
        raster = Raster(
            samples,
            alpha,
            spacing,
            orientation,
            page.photometric == PHOTOMETRIC.SEPARATED,
            details,
            extras=metadata.in_words,
            axes=layout.names,
            apart=layout.apart,
            channel_place=layout.colour if layout.channels > 1 else None,
            unit=unit,
            calibration=metadata.calibration,
            nodata=nodata,
            hidden=_mask(path, file, layout),
            slab=None if rows == slice(None) else (rows, layout.lengths[0]),
            files=tuple({Path(each.parent.filehandle.path) for part in parts for each in part.pages}),
        )
        return _as_shown(raster, page, is_palette)


@contextmanager
def _errors_raised(path: Path) -> Iterator[None]:
    """tifffile only logs a broken tag or chain of pages, and goes on without it."""
    errors: list[str] = []
    broken: set[int] = set()

    def record(entry: logging.LogRecord) -> bool:
        tag = re.search(r"TiffTag (\d+).*invalid value offset", message := entry.getMessage())
        if tag and int(tag[1]) not in _NEEDED_TAGS:
            broken.add(int(tag[1]))
        elif tag or (entry.levelno >= logging.ERROR and "TiffTag" not in message):
            errors.append(message)
        return False

    tifffile.logger().addFilter(record)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(record)
    if errors:
        raise ValueError(errors[0])
    if broken:
        note(f"{path}: these tags are broken, and are not kept: {', '.join(map(str, sorted(broken)))}")


def _series_to_read(request: Request, file: tifffile.TiffFile) -> list[Any]:
    """One series; or all, if they are the like pages of a stack that was written one at a time."""
    whole = [part for part in file.series if not (part.keyframe.is_reduced or part.keyframe.is_mask)]
    first, *others = whole = whole or file.series[:1]
    if any(part.keyframe.is_reduced or len(part.levels) > 1 for part in file.series):
        note(f"{request.path}: its copies at lower resolution are not kept")
    if request.dataset is not None:
        described = {str(index): f"{part.axes} {part.shape}" for index, part in enumerate(whole)}
        return [whole[int(request.choose(described, "images"))]]
    like = all((len(part), part.shape, part.dtype) == (1, first.shape, first.dtype) for part in others)
    if like and not file.is_ome:
        return whole
    if others:
        note(
            f"{request.path}: holds {len(whole)} separate images; only the first is read, "
            "and --dataset 1 reads the second"
        )
    return [first]


def _check_length(path: Path, parts: list[Any]) -> None:
    for page in (page for part in parts for page in part.pages):
        if page is None:
            raise refuse(path, "the TIFF stack lacks some of its pages")
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)
        if end > page.parent.filehandle.size:
            raise refuse(path, "the TIFF file is cut short")


def _load(parts: list[Any], layout: Layout, rows: slice) -> np.ndarray:
    """The array with the file's axes, cut to some rows of the first axis that is not of colour."""
    first, axis = parts[0], layout.space[0]
    if rows == slice(None):
        whole = first.asarray() if len(parts) == 1 else np.stack([part.asarray() for part in parts])
        return whole.reshape(layout.shape)
    index = (*(slice(None),) * axis, rows)
    if len(parts) == 1 and first.dataoffset is not None:
        file = first.keyframe.parent
        dtype = first.dtype.newbyteorder(file.byteorder)
        mapped = np.memmap(file.filehandle.path, dtype, "r", first.dataoffset, layout.shape)
        return np.array(mapped[index], first.dtype)
    pages = [page for part in parts for page in part.pages]
    counts = [math.prod(layout.shape[:end]) for end in range(len(layout.shape) + 1)]
    if len(pages) not in counts[axis + 1 :]:  # a page holds several slices
        return _load(parts, layout, slice(None))[index].copy()
    outer = counts.index(len(pages), axis + 1)
    chosen = np.arange(len(pages)).reshape(layout.shape[:outer])[index]
    slab = np.empty(chosen.shape + layout.shape[outer:], first.dtype)
    for place in np.ndindex(chosen.shape):
        slab[place] = pages[chosen[place]].asarray().reshape(layout.shape[outer:])
    return slab


def _nodata(path: Path, page: tifffile.TiffPage) -> float | None:
    if not (text := str(page.tags.valueof(NODATA, "")).strip()):
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise refuse(path, f"its nodata tag holds {text[:40]!r}, which is no number") from None


def _mask(path: Path, file: tifffile.TiffFile, layout: Layout) -> np.ndarray | None:
    """Where a page of transparency, as GDAL writes it, hides the pixels."""
    masks = [part for part in file.series if part.keyframe.is_mask and not part.keyframe.is_reduced]
    if len(masks) == 1 and len(layout.lengths) == 2 and masks[0].shape == layout.lengths:
        return masks[0].asarray() == 0
    if masks:
        note(f"{path}: its masks of transparency do not fit the image, and are not read")
    return None


def _as_shown(raster: Raster, page: tifffile.TiffPage, is_palette: bool) -> Raster:
    """With a palette applied, few bits stretched to eight, and black as zero."""
    samples = raster.samples
    if is_palette:
        samples = through_palette(samples[..., 0], page.colormap)
    elif 1 < page.bitspersample < 8:
        samples = np.rint(samples * (255 / (2**page.bitspersample - 1))).astype(np.uint8)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = inverted(samples, raster.alpha)
    if samples is raster.samples or raster.nodata is None:
        return replace(raster, samples=samples)
    hidden = is_nodata(raster.samples[..., 0], raster.nodata)
    hidden = hidden if raster.hidden is None else hidden | raster.hidden
    return replace(raster, samples=samples, nodata=None, hidden=hidden)
