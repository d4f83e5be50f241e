"""The image that `denoise` works on: whole on every rank, or a slab on each."""

import math
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .._denoise import BYTES_PER_FITTED_VALUE, BYTES_PER_VALUE
from .._runtime.memory import ranks_per_machine
from .._runtime.parallel import collectively, reduced
from ..io._files import refuse
from ..io._image import Image, open_image
from ..io._images import formats
from ..io._images.axes import smoothed_axes
from ..io._images.request import Request, Slabs
from ..io._limits import admit_bytes
from ..io._meshes.blocks import share_of
from .arguments import UsageError
from .context import Context

_BYTES_PER_COPY = 24  # for a value and its result, on a rank that holds the whole image


@dataclass(frozen=True)
class Pixels:
    """An image with the axes and spacing that are to be used. Its mask covers all that is missing.

    Attributes:
        trust: The factor of each value's data term, if --known holds more than zeros and ones.
        holders: The ranks that hold the image once between them.
        files: All that was read.
    """

    image: Image
    trust: np.ndarray | None
    holders: MPI.Comm
    files: tuple[Path, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the whole image, with its channels."""
        return self.image._upright.shape[:1] + self.image.pixels.shape[1:]

    @property
    def rows(self) -> slice:
        """This rank's part of the first axis."""
        return (self.image._upright.slab or (slice(0, self.shape[0]),))[0]

    @property
    def per_solve(self) -> int:
        """The number of values that are denoised together."""
        coupled = (*self.image.axes, len(self.image.axis_names))
        return math.prod(length for axis, length in enumerate(self.shape) if axis in coupled)

    @property
    def finest(self) -> float:
        """The least spacing along the axes that are smoothed."""
        spacing, axes = self.image.spacing, self.image.axes
        return min((spacing[axis] for axis in axes if self.shape[axis] > 1), default=1.0) if spacing else 1.0

    def with_blanks_known(self) -> "Pixels":
        """With zeros for each frame and channel that has no known value, and so no answer. Collective."""
        values, axes = self.image.pixels, self.image.axes
        is_blank = np.ma.getmaskarray(values).all(axes, keepdims=True)
        is_blank = reduced(self.holders if 0 in axes else MPI.COMM_SELF, is_blank, MPI.MIN) > 0
        if not is_blank.any():
            return self
        values = values.copy()
        values[np.broadcast_to(is_blank, values.shape)] = 0
        trust = None if self.trust is None else np.where(is_blank, 1.0, self.trust)
        return replace(self, image=replace(self.image, pixels=values), trust=trust)

    def gathered(self, array: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
        """On every rank, the entries at these indices of an array that is shared as the image is."""
        first = indices[0][(self.rows.start <= indices[0]) & (indices[0] < self.rows.stop)]
        parts = self.holders.allgather((first, array[np.ix_(first - self.rows.start, *indices[1:])]))
        rows = np.concatenate([rows for rows, _ in parts])
        order = np.argsort(rows)
        join = np.ma.concatenate if any(np.ma.is_masked(part) for _, part in parts) else np.concatenate
        return join([part for _, part in parts])[order[np.searchsorted(rows, indices[0], sorter=order)]]


def read_pixels(options: Namespace, context: Context) -> Pixels:
    """INPUT and --known. Collective."""
    comm, ranks = context.comm, ranks_per_machine(context.comm)
    output_format = formats.named(options.output)

    def work(dimension: int) -> float:
        """What is sure to be needed; `admit_solve` checks again once the axes and the holes are known."""
        is_one_solve = options.axes is None and dimension <= 3
        return (BYTES_PER_VALUE[dimension] if is_one_solve else _BYTES_PER_COPY) / len(ranks)

    slabs = Slabs(lambda length: share_of(comm, length), work, len(ranks))
    request = Request(
        options.input,
        options.max_memory,
        lambda dimension: work(dimension) + _BYTES_PER_COPY * (max(ranks) - 1),
        options.channel_axis,
        options.dataset,
        spacing_given=options.spacing is not None,
        any_axes=options.axes is not None,
        any_numbers=True,
        slabs=slabs if comm.size > 1 and output_format is not None and output_format.flat else None,
    )
    with collectively(comm):
        image = open_image(request, allow_nan=True)
        image = replace(image, axes=smoothed_axes(options.input, image._upright, options.axes))
        if options.spacing is not None:
            image = replace(image, spacing=_spacing(options, image))
        pixels = Pixels(image, None, comm if image._upright.slab else MPI.COMM_SELF, image._upright.files)
        if options.known is not None:
            pixels = _with_known(pixels, Path(options.known), request)
    context.console.say(f"{options.input}: {_described(image)}")
    return pixels


def admit_solve(pixels: Pixels, options: Namespace, context: Context, has_holes: bool) -> None:
    """Refuse a solve that the memory would not hold. Collective."""
    ranks = ranks_per_machine(context.comm)
    is_plain = not (has_holes or options.bounds or pixels.trust is not None) and options.fidelity == "l2"
    work = (BYTES_PER_VALUE if is_plain else BYTES_PER_FITTED_VALUE)[len(pixels.image.axes)]
    has_own_frames = pixels.holders.size > 1 and 0 not in pixels.image.axes
    needed = work * pixels.per_solve * (max(ranks) if has_own_frames else 1 / len(ranks))
    with collectively(context.comm):
        size = " x ".join(map(str, pixels.image._upright.shape)) + " pixels"
        admit_bytes(options.input, size, needed, options.max_memory)


def _spacing(options: Namespace, image: Image) -> tuple[float, ...]:
    given, names = options.spacing, image.axis_names
    if len(given) in (1, len(names)):
        return tuple(given * len(names))[: len(names)]
    if len(given) != len(image.axes):
        counts = " or ".join(map(str, sorted({1, len(image.axes), len(names)})))
        raise UsageError(f"--spacing needs {counts} numbers for {options.input}, with the axes {names}")
    sizes = dict(zip(image.axes, given, strict=True))
    return tuple(sizes.get(axis, min(given)) for axis in range(len(names)))


def _with_known(pixels: Pixels, path: Path, of_input: Request) -> Pixels:
    image = pixels.image
    request = Request(path, of_input.max_memory, any_axes=True)
    mask = open_image(replace(request, slabs=of_input.slabs if image._upright.slab else None), allow_nan=True)
    if mask._upright.slab and (mask._upright.shape[0], mask.pixels.ndim) not in (
        (pixels.shape[0], len(image.axis_names)),
        (pixels.shape[0], len(pixels.shape)),
    ):
        mask = open_image(request, allow_nan=True)  # its first axis is not the image's
    values = np.ma.filled(mask.pixels, 0)
    if (values < 0).any():
        raise refuse(path, "has negative values, but --known needs zero for missing and more for known")
    if mask.channel_axis and values.shape[-1] != (pixels.shape[-1] if image.channel_axis else 0):
        values = values.max(axis=-1)
    if mask.alpha is not None:
        values = values * (mask.alpha > 0).reshape(mask.alpha.shape + (1,) * (values.ndim - mask.alpha.ndim))
    values = _fitted(path, values, mask, pixels)
    masked = np.ma.array(image.pixels, mask=np.broadcast_to(values == 0, image.pixels.shape), keep_mask=True)
    is_graded = mask._upright.samples.dtype.kind == "f"
    trust = np.broadcast_to(values, image.pixels.shape) if is_graded else None
    return Pixels(
        replace(image, pixels=masked), trust, pixels.holders, (*pixels.files, path, *mask._upright.files)
    )


def _fitted(path: Path, values: np.ndarray, mask: Image, pixels: Pixels) -> np.ndarray:
    """The mask with an axis for each of the image's, of length one where it serves every frame."""
    image, own = pixels.image, mask._upright
    names = image.axis_names
    if (
        own.axes
        and image._upright.axes
        and len(set(own.axes)) == len(own.axes)
        and set(own.axes) <= set(names)
    ):
        order = np.argsort([names.index(name) for name in own.axes])
        values = values.transpose(*order, *range(len(order), values.ndim))
    shape = own.shape[:1] + values.shape[1:] if own.slab else values.shape
    every = range(len(pixels.shape))
    in_space = [axis for axis, name in enumerate(names) if name in "XYZ"]
    for axes in (every, range(len(names)), image.axes, in_space):
        if shape == tuple(pixels.shape[axis] for axis in axes):
            values = np.expand_dims(values, tuple(axis for axis in every if axis not in axes))
            return values[pixels.rows] if 0 in axes and not own.slab else values
    raise refuse(path, f"has the shape {shape}, but --known needs the image's, {pixels.shape[: len(names)]}")


def _described(image: Image) -> str:
    raster, dtype = image._upright, image._upright.samples.dtype
    parts = [" x ".join(map(str, raster.shape)) + " pixels" + f" ({raster.names})" * (len(raster.shape) > 2)]
    parts += ["1 bit" if dtype.kind == "b" else dtype.name]
    if raster.scaling not in (None, (1, 0)):
        parts += ["scaled by {:.6g} and shifted by {:.6g}".format(*raster.scaling or ())]
    parts += [f"{raster.colours} channels"] * (raster.colours > 1) + ["alpha"] * raster.alpha
    if image.spacing:
        parts += ["spacing " + " x ".join(f"{image.spacing[axis]:.6g}" for axis in image.axes)]
    return ", ".join(parts)
