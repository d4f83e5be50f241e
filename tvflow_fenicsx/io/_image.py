"""Images and volumes: upright, with the colours last and the alpha channel set aside."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from ._files import FilePath, first_bytes, parsing, refuse, replacing
from ._images import jpeg, npy, png, tiff
from ._images.raster import Raster, as_floats, as_type, is_sideways, turned_back, turned_upright
from ._limits import admit_bytes, check_finite

_FORMATS = (png, jpeg, tiff, npy)
IMAGE_SUFFIXES = tuple(suffix for module in _FORMATS for suffix in module.SUFFIXES)


@dataclass(frozen=True, eq=False)
class Image:
    """What `read_image` found in a file.

    Attributes:
        pixels: The values in the file's own type, upright, without alpha.
        channel_axis: -1 if `pixels` has colour channels, else None.
        spacing: The size of a pixel along each spatial axis, or None if the file records none.
        alpha: The opacity of each pixel, or None.
    """

    pixels: np.ndarray
    channel_axis: int | None
    spacing: tuple[float, ...] | None
    alpha: np.ndarray | None
    _stored: Raster = field(repr=False)
    _format: str = field(repr=False)


def is_image(path: Path) -> bool:
    """Whether the file is, or is named as, an image rather than a mesh."""
    return _format_by_content(path) is not None or path.suffix.lower() in IMAGE_SUFFIXES


def _format_by_content(path: Path) -> ModuleType | None:
    start = first_bytes(path, 8)
    return next((module for module in _FORMATS if start.startswith(module.SIGNATURES)), None)


def read_image(path: FilePath, *, channel_axis: int | None = None, max_memory: float | None = None) -> Image:
    """Read a PNG, JPEG, TIFF or .npy file. The call is local: it does not communicate.

    Args:
        path: The file. Its content, not its name, decides the format.
        channel_axis: The axis of a .npy array that holds colours. The other formats record their own.
        max_memory: Refuse from the header a file that needs more bytes. By default, the free memory.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged or of an unsupported kind, or holds NaN or infinity.
        MemoryError: It is too large.
    """
    return load_image(Path(path), channel_axis, max_memory, lambda dimension: 0)


def load_image(
    path: Path, channel_axis: int | None, max_memory: float | None, work_per_value: Callable[[int], float]
) -> Image:
    """`read_image`, leaving room for work that takes so many bytes a value in each dimension."""

    def admit(shape: tuple[int, ...], channels: int, dtype: np.dtype) -> None:
        if dtype.kind not in "biuf":
            raise refuse(path, f"holds values of type {dtype}, but real numbers are needed")
        if not 1 <= len(shape) <= 3 or 0 in (*shape, channels):
            hint = "; if one axis holds colours, name it as the channel axis" * (len(shape) == 4)
            raise refuse(path, f"has the shape {shape}, but a 1D, 2D or 3D array with values is needed{hint}")
        needed = math.prod(shape) * channels * (2 * dtype.itemsize + work_per_value(len(shape)))
        admit_bytes(path, " x ".join(map(str, shape)) + " pixels", needed, max_memory)

    module = _format_by_content(path)
    if module is None:
        raise refuse(path, "not a PNG, JPEG, TIFF or .npy file, or damaged at its start")
    if channel_axis not in (None, -1) and module is not npy:
        raise refuse(path, f"a {module.NAME} file records its own channel axis, so none can be given")
    with parsing(path, module.NAME):
        stored = npy.read(path, admit, channel_axis) if module is npy else module.read(path, admit)
    upright = _upright(stored)
    pixels = upright.samples[..., : stored.colours] if stored.colours > 1 else upright.samples[..., 0]
    check_finite(path, pixels, lambda index: f"index {index}", "pixel values")
    alpha = upright.samples[..., -1] if stored.alpha else None
    return Image(pixels, -1 if stored.colours > 1 else None, upright.spacing, alpha, stored, module.NAME)


def _upright(raster: Raster) -> Raster:
    spacing = raster.spacing
    if spacing and is_sideways(raster.orientation):
        spacing = (*spacing[:-2], spacing[-1], spacing[-2])
    samples = turned_upright(raster.samples, raster.orientation)
    return replace(raster, samples=samples, spacing=spacing, orientation=1)


def with_float_pixels(image: Image) -> Image:
    """The same image with integers scaled to single-precision floats."""
    if image.pixels.dtype.kind == "f":
        return image
    return replace(image, pixels=as_floats(image.pixels).astype(np.float32))


def write_image(path: FilePath, pixels: ArrayLike, *, like: Image | None = None) -> None:
    """Write a PNG, JPEG, TIFF or .npy file, as its suffix says. The call is local, and atomic.

    Args:
        path: The file, which is replaced if it exists.
        pixels: The values. With `like`, they have the shape of its `pixels`.
        like: The image whose bit depth, orientation, alpha and spacing the file gets. Floats are scaled
            back to its integers, which undoes the scaling of `denoise`. Without it, `pixels` are stored as
            they are, and PNG and JPEG take a third axis as grey and alpha, RGB or RGBA.

    Raises:
        ValueError: The format cannot hold the image, such as a volume in a PNG or alpha in a JPEG.
    """
    module, raster = prepared(Path(path), np.asarray(pixels), like)
    with replacing(Path(path)) as scratch:
        module.write(scratch, raster)


def prepared(path: Path, pixels: np.ndarray, like: Image | None) -> tuple[ModuleType, Raster]:
    """The format of `path` and what it would store. Raises if it could not."""
    module = next((module for module in _FORMATS if path.suffix.lower() in module.SUFFIXES), None)
    if module is None:
        raise refuse(path, f"an image is written as one of {', '.join(IMAGE_SUFFIXES)}")
    check_finite(path, pixels, lambda index: f"index {index}", "pixel values")
    if like is None:
        has_channels = pixels.ndim == 4 or (pixels.ndim == 3 and module in (png, jpeg))
        samples = pixels if has_channels else pixels[..., np.newaxis]
        raster = Raster(samples, alpha=pixels.ndim == 3 and samples.shape[-1] in (2, 4))
    elif pixels.shape != like.pixels.shape:
        raise refuse(path, f"pixels has the shape {pixels.shape}, but like has {like.pixels.shape}")
    else:
        raster = _stored_like(pixels, like, same_format=like._format == module.NAME)
    if excess := module.cannot_hold(raster):
        others = ".npy" if tiff.cannot_hold(raster) else ".tif or .npy"
        raise refuse(path, f"{module.NAME} cannot hold {excess}; write {others} instead")
    return module, raster


def _stored_like(pixels: np.ndarray, like: Image, same_format: bool) -> Raster:
    dtype, stored = like.pixels.dtype, like._stored
    samples = as_type(pixels if like.channel_axis else pixels[..., np.newaxis], dtype)
    if like.alpha is not None:
        samples = np.concatenate([samples, as_type(like.alpha[..., np.newaxis], dtype)], axis=-1)
    if same_format:
        return replace(stored, samples=turned_back(samples, stored.orientation))
    return Raster(samples, alpha=stored.alpha, inks=stored.inks)
