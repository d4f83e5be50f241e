"""`denoise` for an image or a volume."""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._choose_weight import choose_weight
from .._denoise import denoise, denoise_slab
from .._fitting.sample import sample_indices
from .._runtime.parallel import collectively, on_root, reduced
from ..io._image import in_floats, note_losses, prepared
from ..io._images.output import Output
from ..io._images.slab_output import write_slabs
from ..io._images.values import as_floats, largest
from ..plot import draw_image_comparison
from . import denoise_shared as shared
from .case import naming
from .context import Context
from .denoise_arguments import bounds_of
from .denoise_pixels import Pixels, admit_solve, read_pixels
from .inputs import refuse_options

_FOR_MESHES = "element mass coefficient dirichlet atol solver diffusion mesh_error refine max_cells"
_SMALL = 4096  # values in a slice


def denoise_image(options: Namespace, context: Context) -> None:
    """Collective."""
    refuse_options(options, _FOR_MESHES, "to denoise an image")
    pixels = read_pixels(options, context)
    image, comm = pixels.image, context.comm
    as_output = _storing(pixels, options)
    with collectively(comm):
        rehearsal = as_output(None)
    shared.check_outputs(options, context, rehearsal.files, pixels.files)
    note_losses(rehearsal)
    del rehearsal
    missing = pixels.holders.allreduce(int(np.ma.count_masked(image.pixels)))
    shared.say_missing(missing, math.prod(pixels.shape), options, context)

    admit_solve(pixels, options, context, has_holes=missing > 0)
    solved = pixels.with_blanks_known() if missing and not options.fill else pixels
    indices = sample_indices(pixels.shape, image.channel_axis, image.axes)
    sample = pixels.gathered(solved.image.pixels, indices)
    keywords = _keywords(pixels, options)
    with naming(options):
        if options.weight is None:
            trust = None if solved.trust is None else pixels.gathered(solved.trust, indices)
            weight = _chosen_weight(pixels, sample, keywords | {"known": trust}, options, context)
        else:
            weight = _given_weight(pixels, options, context)
        keywords |= {"known": solved.trust, "rtol": options.rtol, "threads": options.threads}
        with shared.showing_progress(options, context, _solves(pixels)):
            if pixels.holders.size > 1:
                result, report = denoise_slab(solved.image.pixels, weight, comm=comm, **keywords)
            else:
                result, report = denoise(solved.image.pixels, weight, comm=comm, full_output=True, **keywords)
    top = largest(image.pixels.dtype)
    shared.say_certificate(report, options, context, top if options.units == "file" else 1.0)
    shared.note_if_flat(_span(pixels, result), _deviation(pixels, sample), options, context, _advice(options))

    draw = None if options.picture is None else _drawing(pixels, result, options)
    shared.make_folders(options, context)
    if pixels.holders.size > 1:
        with collectively(comm):
            output = as_output(result)
        write_slabs(output, comm)
    else:
        on_root(comm, lambda: as_output(result).write())
    shared.finish(options, context, draw)


def _storing(pixels: Pixels, options: Namespace) -> Callable[[np.ndarray | None], Output]:
    """What turns a result into the output. It takes None for a trial with the input's own values."""
    image, top = pixels.image, largest(pixels.image.pixels.dtype)

    def as_output(result: np.ndarray | None) -> Output:
        like, bounds = image, options.bounds and bounds_of(options)
        if options.float:
            like, factor, offset = in_floats(image, own_values=options.units == "file")
            if (factor, offset) != (1, 0) and result is not None:
                result = result * factor + offset
            if bounds:
                low, high = sorted(bound * factor / top + offset for bound in bounds)
                bounds = (low, high)
        if result is None:
            return prepared(options.output, np.ma.filled(like.pixels, 0), like, bool(options.fill), bounds)
        return prepared(options.output, result, like, bool(options.fill), bounds)

    return as_output


def _keywords(pixels: Pixels, options: Namespace) -> dict[str, Any]:
    """Those that `denoise` and `choose_weight` share."""
    image, top = pixels.image, largest(pixels.image.pixels.dtype)
    bounds = options.bounds and tuple(None if bound is None else bound / top for bound in options.bounds)
    return {
        "spacing": image.spacing,
        "channel_axis": image.channel_axis,
        "axes": image.axes,
        "fidelity": options.fidelity,
        "bounds": bounds,
        "norm": options.norm or 2,
    }


def _per_file_unit(pixels: Pixels, options: Namespace) -> float:
    """The weight that is 1 in the file's own values and pixels. Only that of "l2" has a unit of value."""
    return pixels.finest / (largest(pixels.image.pixels.dtype) if options.fidelity == "l2" else 1.0)


def _chosen_weight(
    pixels: Pixels, sample: np.ndarray, keywords: dict[str, Any], options: Namespace, context: Context
) -> float:
    top, unit = largest(sample.dtype), _per_file_unit(pixels, options)
    given = None if options.noise is None else options.noise / top
    weight, noise = on_root(
        context.comm, lambda: choose_weight(sample, noise=given, full_output=True, **keywords)
    )
    if options.units == "file" or unit == 1 or weight == 0:
        shared.say_weight(weight / unit, noise * top, options, context)
    else:
        shared.say_weight(
            weight, noise * top, options, context, f" (or {weight / unit:.4g} with --units file)"
        )
    _note_rounding(pixels, options, context)
    return weight


def _given_weight(pixels: Pixels, options: Namespace, context: Context) -> float:
    """With a note where it may not be what the user expects."""
    _note_rounding(pixels, options, context)
    if options.units == "file":
        return options.weight * _per_file_unit(pixels, options)
    values, note = pixels.image.pixels, context.console.note
    if pixels.finest != 1 and options.spacing is None:
        acts = f"acts as {options.weight / pixels.finest:.3g} would on pixels of size 1"
        note(f"with this spacing, the weight {acts}; --units file takes it in the file's values and pixels")
    if values.dtype.kind in "iu" and options.fidelity == "l2":
        known, top = np.ma.compressed(values), largest(values.dtype)
        ends = (float(known.max()), -float(known.min())) if known.size else (-math.inf, -math.inf)
        if 0 < (span := reduced(pixels.holders, ends, MPI.MAX).sum() / top) < 0.1:
            note(
                f"the weight applies to values divided by {np.iinfo(values.dtype).max}, and these then span "
                f"only {span:.3g}; --units file takes it in the file's values and pixels"
            )
    return options.weight


def _note_rounding(pixels: Pixels, options: Namespace, context: Context) -> None:
    if pixels.image.pixels.dtype.kind == "b" and not options.float:
        context.console.note("the result is rounded to 1 bit, as the input is; --float keeps its grey levels")


def _advice(options: Namespace) -> str:
    return "--weight auto" + ", or --units file" * (options.units != "file")


def _solves(pixels: Pixels) -> int:
    """How many slices this rank denoises one after the other. Small ones are taken together."""
    lengths = pixels.image.pixels.shape[: len(pixels.image.axis_names)]
    apart = [length for axis, length in enumerate(lengths) if axis not in pixels.image.axes]
    return 1 if pixels.per_solve < _SMALL else max(math.prod(apart), 1)


def _span(pixels: Pixels, result: np.ndarray) -> float:
    """The widest range that the result has in any frame and channel. Collective."""
    axes, parts = pixels.image.axes, (result.real, result.imag) if result.dtype.kind == "c" else (result,)
    ends = [(part.max(axes, initial=-np.inf), -part.min(axes, initial=np.inf)) for part in parts]
    both = reduced(pixels.holders if 0 in axes else MPI.COMM_SELF, ends, MPI.MAX)
    return float(reduced(pixels.holders, both.sum(axis=1).max(initial=0), MPI.MAX))


def _deviation(pixels: Pixels, sample: np.ndarray) -> float:
    """How far all but a few values lie from the median of their frame and channel."""
    values = np.ma.array(as_floats(np.ma.filled(sample, 0)).real, mask=np.ma.getmaskarray(sample))
    distances = abs(values - np.ma.median(values, pixels.image.axes, keepdims=True)).compressed()
    return float(np.percentile(distances, 99)) if distances.size else 0.0


def _drawing(pixels: Pixels, result: np.ndarray, options: Namespace) -> Callable[[Path], None]:
    """The picture of the middle slice across Y and X, in the file's own values. Collective."""
    image, names = pixels.image, pixels.image.axis_names
    shown = sorted(sorted(image.axes, key=lambda a: (pixels.shape[a] > 1, names[a] in "XY", a))[-2:])
    indices = [
        np.arange(length) if axis in shown or axis == len(names) else np.array([length // 2])
        for axis, length in enumerate(pixels.shape)
    ]
    others = tuple(axis for axis in range(len(names)) if axis not in shown)
    before, after = (pixels.gathered(array, indices).squeeze(others) for array in (image.pixels, result))
    after = np.ma.array(
        after * largest(before.dtype), mask=False if options.fill else np.ma.getmaskarray(before)
    )
    if before.dtype.kind == "c":
        before, after = abs(before), abs(after)
    spacing = image.spacing and tuple(image.spacing[axis] for axis in shown)
    if names.startswith("XY") and len(shown) == 2:  # as in NIfTI, where x comes first and y points up
        before, after = (array.swapaxes(0, 1)[::-1] for array in (before, after))
        spacing = spacing and spacing[::-1]
    return lambda path: draw_image_comparison(path, before, after, image.channel_axis, spacing)
