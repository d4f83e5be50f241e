"""Images and volumes: upright, with the colours last and the alpha channel set aside."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ._files import FilePath, note, parsing, refuse
from ._images import formats
from ._images.axes import smoothed_axes
from ._images.format import Format
from ._images.formats import is_image as is_image
from ._images.orientation import as_stored, upright
from ._images.output import Output, converted, of_bare_array
from ._images.raster import Raster
from ._images.request import Request
from ._images.values import (
    Bounds,
    as_floats,
    as_samples,
    declared_missing,
    is_nodata,
    largest,
    off_nodata,
    samples_within,
    scaled,
)
from ._limits import not_finite


@dataclass(frozen=True, eq=False)
class Image:
    """What `read_image` found in a file.

    Attributes:
        pixels: The values, upright and without alpha. They have the file's own type, or are floats if the
            format scales its values. If some are missing, it is a masked array.
        channel_axis: -1 if `pixels` has colour channels, else None.
        spacing: The size of a pixel along each axis but the channels', or None if the file records none.
        alpha: The opacity of each pixel, or None.
        axis_names: A letter for each axis but the channels', such as "TZYX".
        axes: The axes to smooth along, for `denoise`.
    """

    pixels: np.ndarray
    channel_axis: int | None
    spacing: tuple[float, ...] | None
    alpha: np.ndarray | None
    _upright: Raster = field(repr=False)
    _format: Format = field(repr=False)
    _orientation: int = field(default=1, repr=False)
    axis_names: str = ""
    axes: tuple[int, ...] = ()


def read_image(
    path: FilePath,
    *,
    channel_axis: int | None = None,
    max_memory: float | None = None,
    dataset: str | None = None,
    axes: str | Sequence[int] | None = None,
    allow_nan: bool = False,
) -> Image:
    """Read an image or a volume. The call is local: it does not communicate.

    Args:
        path: A PNG, JPEG, TIFF, .npy, NIfTI, MRC, DICOM or HDF5 file; a Zarr store; or a folder of slices.
        channel_axis: The axis of a bare array that holds colours. The other formats record their own.
        max_memory: Refuse from the header a file that needs more bytes. By default, the free memory.
        dataset: Which array or series to read, if there are several.
        axes: The axes to smooth along, as letters or as numbers. By default, those of space.
        allow_nan: Mask NaN as missing, rather than refuse it.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged or of an unsupported kind, or holds NaN or infinity.
        MemoryError: It is too large.
    """
    request = Request(Path(path), max_memory, channel_axis=channel_axis, dataset=dataset)
    image = open_image(replace(request, any_axes=axes is not None), allow_nan)
    return replace(image, axes=smoothed_axes(request.path, image._upright, axes))


def open_image(request: Request, allow_nan: bool) -> Image:
    """The image, with no axes chosen yet."""
    path = request.path
    if (kind := formats.found_in(path)) is None:
        what = named.name if (named := formats.named(path)) else "image"
        raise refuse(path, f"not a known kind of {what} file, or damaged at its start")
    if request.channel_axis not in (None, -1) and "channel_axis" not in kind.options:
        raise refuse(path, f"{kind.name} records its own channel axis, so none can be given")
    if request.dataset is not None and "dataset" not in kind.options:
        raise refuse(path, f"{kind.name} holds one image, so no dataset can be chosen")
    kind.require_package(path)
    with parsing(path, kind.name):
        stored = kind.read(request)
        raster = upright(stored)
        if request.channel_axis is not None and "channel_axis" not in kind.options and raster.colours == 1:
            note(f"{path}: records no channels, so the channel axis that was given is not used")
        missing = declared_missing(raster)
        values = scaled(raster.samples[..., : raster.colours], raster.scaling)
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        if allow_nan:
            missing = np.isnan(values) if missing is None else missing | np.isnan(values)
        first_row = raster.slab[0].start if raster.slab else 0
        _check_finite(path, _without_single_channel(values), missing, first_row)
    pixels = _without_single_channel(values)
    return Image(
        pixels
        if missing is None or not missing.any()
        else np.ma.array(pixels, mask=missing.reshape(pixels.shape)),
        -1 if raster.colours > 1 else None,
        raster.spacing,
        raster.samples[..., -1] if raster.alpha else None,
        raster,
        kind,
        stored.orientation,
        raster.names,
    )


def _without_single_channel(values: np.ndarray) -> np.ndarray:
    return values if values.shape[-1] > 1 else values[..., 0]


def _check_finite(path: Path, pixels: np.ndarray, missing: np.ndarray | None, first_row: int = 0) -> None:
    bad = ~np.isfinite(pixels)
    if missing is not None:
        bad &= ~missing.reshape(bad.shape)
    if bad.any():
        row, *rest = map(int, np.unravel_index(bad.argmax(), bad.shape))
        raise not_finite(path, int(bad.sum()), "pixel values", f"index {(first_row + row, *rest)}")


def load_image(
    path: Path,
    channel_axis: int | None,
    max_memory: float | None,
    work_per_value: Callable[[int], float],
    *,
    dataset: str | None = None,
    spacing_given: bool = False,
) -> Image:
    """An image that is to become one mesh, with room for work of so many bytes a value in each dimension."""
    request = Request(
        path, max_memory, lambda axes: work_per_value(min(axes, 3)), channel_axis, dataset, spacing_given
    )
    image = open_image(request, allow_nan=False)
    raster = image._upright
    if np.ma.is_masked(image.pixels):
        raise refuse(
            path,
            f"{np.ma.count_masked(image.pixels)} of its values are marked as missing (nodata), but a mesh "
            "needs all; `tvflow denoise --fill` fills them in",
        )
    long = [axis for axis, length in enumerate(raster.shape) if length > 1]
    for axis in long:
        name = raster.names[axis]
        if name not in "XYZ" and (axis in raster.apart or len(long) > 3):
            raise refuse(
                path,
                f"has {raster.shape[axis]} frames along its axis {name} (axes {raster.names}), but a mesh "
                "takes one; save each as a file of its own, or use `tvflow denoise`",
            )
        if name not in "XYZ" or axis in raster.apart:
            note(f"{path}: the {raster.shape[axis]} frames along its axis {name} are taken as depth")
    return image


def write_image(path: FilePath, pixels: ArrayLike, *, like: Image | None = None, fill: bool = False) -> None:
    """Write an image or a volume, in the format that the suffix says. The call is local, and atomic.

    Args:
        path: The file, which is replaced if it exists.
        pixels: The values. With `like`, they have the shape of its `pixels`.
        like: The image whose type, orientation, alpha, spacing and metadata the file gets. Floats are scaled
            back to its integers, which undoes the scaling of `denoise`. Without it, `pixels` are stored as
            they are, and PNG and JPEG take a third axis as grey and alpha, RGB or RGBA.
        fill: Write `pixels` also where `like` has missing values. By default those stay missing.

    Raises:
        ValueError: The format cannot hold the image, such as a volume in a PNG or alpha in a JPEG.
    """
    if like is None and np.ma.is_masked(pixels):
        note(f"{path}: the mask of the array is not stored")
    output = prepared(Path(path), np.asarray(pixels), like, fill)
    note_losses(output)
    output.write()


def note_losses(output: Output) -> None:
    """Name what the input had and the output cannot hold."""
    if output.lost:
        note(f"{output.path}: not carried over into {output.format.name}: {', '.join(output.lost)}")


def prepared(
    path: Path, pixels: np.ndarray, like: Image | None, fill: bool = False, bounds: Bounds | None = None
) -> Output:
    """What `write_image` would store. Raises if it could not. Rounding never leaves the `bounds`."""
    kind = formats.for_output(path, like._format if like else None)
    if like is not None and pixels.shape != like.pixels.shape:
        raise refuse(path, f"pixels has the shape {pixels.shape}, but like has {like.pixels.shape}")
    missing = np.ma.getmaskarray(like.pixels) if like and np.ma.is_masked(like.pixels) and not fill else None
    if pixels.dtype.kind in "fc":
        _check_finite(path, pixels, missing)
    if like is None:
        return of_bare_array(path, kind, pixels)
    is_same = kind.read is like._format.read
    raster = like._upright
    if not is_same and raster.scaling is not None and "scaling" not in kind.holds:
        raster = _in_floats(like, 1.0, 0.0)._upright
    raster = replace(
        raster,
        samples=_samples(path, pixels, raster, missing, bounds),
        hidden=None if fill else raster.hidden,
    )
    if is_same:
        return Output(path, kind, as_stored(raster, like._orientation))
    return converted(path, kind, replace(raster, spacing=raster.spacing or like.spacing))


def _samples(
    path: Path, pixels: np.ndarray, like: Raster, missing: np.ndarray | None, bounds: Bounds | None
) -> np.ndarray:
    """The pixels in the place of a raster's colours, but for the missing ones."""
    old = like.samples[..., : like.colours]
    with np.errstate(invalid="ignore"):
        samples = as_samples(pixels, like).reshape(old.shape)
    if bounds is not None:
        first, last = samples_within(bounds, like)
        if first > last:
            raise refuse(path, f"no {old.dtype.name} value lies within the bounds; --float writes floats")
        samples = np.clip(samples, first, last)
    samples = off_nodata(samples, like.nodata)
    if missing is not None:
        samples = np.where(missing.reshape(old.shape), old, samples).astype(old.dtype)
    return (
        np.concatenate([samples, like.samples[..., -1:]], axis=-1, dtype=old.dtype) if like.alpha else samples
    )


def in_floats(image: Image, own_values: bool) -> tuple[Image, float, float]:
    """The image as one that is stored in floats; and the factor and offset from denoised values to those.

    Integers become what ImageJ's calibration says; or else, unless `own_values`, are scaled as in `denoise`.
    """
    raster = image._upright
    if raster.samples.dtype.kind in "fc":
        return image, 1.0, 0.0
    top = largest(image.pixels.dtype)
    slope, offset = raster.calibration or (1.0 if own_values else 1 / top, 0.0)
    return _in_floats(image, slope * top, offset), slope * top, offset


def _in_floats(image: Image, factor: float, offset: float) -> Image:
    raster, values = image._upright, np.ma.getdata(image.pixels)
    if values.dtype.kind not in "fc":
        values = (as_floats(values) * factor + offset).astype(np.float32)
    samples, nodata = values.reshape(*raster.samples.shape[:-1], raster.colours), raster.nodata
    if nodata is not None:
        missing = is_nodata(raster.samples[..., : raster.colours], nodata)
        # A value that stood outside the stored integers may lie among the scaled ones.
        nodata = np.nan if raster.scaling is not None else float(values.dtype.type(nodata))
        samples = np.where(missing, nodata, samples)
    if image.alpha is not None:
        opacity = as_floats(image.alpha).astype(samples.dtype)
        samples = np.concatenate([samples, opacity[..., np.newaxis]], axis=-1)
    extras = tuple(words for words in raster.extras if words != "value calibration" or not raster.calibration)
    raster = replace(raster, samples=samples, scaling=None, calibration=None, nodata=nodata, extras=extras)
    return replace(image, pixels=np.ma.array(values, mask=np.ma.getmask(image.pixels)), _upright=raster)
