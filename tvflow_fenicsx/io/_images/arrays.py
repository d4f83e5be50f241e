"""What .npy, HDF5 and Zarr share: a bare array, whose axes may have names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._files import note, refuse
from .lengths import usable
from .raster import Raster
from .request import Request

_WORDS = {
    "X": ("x", "col", "column", "columns", "lon", "longitude"),
    "Y": ("y", "row", "rows", "lat", "latitude"),
    "Z": ("z", "depth", "slice", "slices", "plane"),
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "band", "bands"),
}


def letters_of(labels: Sequence[Any]) -> str | None:
    """A letter for each axis, Q where its label means nothing to us. None if no label is of space."""
    letters = ""
    for label in labels:
        meant = (letter for letter, words in _WORDS.items() if str(label).strip().lower() in words)
        letter = next(meant, "Q")
        letters += "Q" if letter in letters else letter
    return letters if set(letters) & set("XYZ") else None


def read_array(
    request: Request,
    shape: tuple[int, ...],
    dtype: np.dtype,
    load: Callable[[tuple[slice, ...]], np.ndarray],
    letters: str | None = None,
    in_slabs: bool = False,
) -> Raster:
    """The raster of an array. `load` gives the part that an index selects."""
    place = _channel_place(request, shape, letters)
    space = [axis for axis in range(len(shape)) if axis != place]
    lengths = tuple(shape[axis] for axis in space)
    axes = letters and "".join(letters[axis] for axis in space)
    if axes is None and len(space) > 3 and not request.any_axes:
        raise refuse(
            request.path,
            f"has the shape {lengths}, but a 1D, 2D or 3D array is needed; if one axis holds colours, name "
            "it as the channel axis, and to denoise it name the axes to smooth along with --axes",
        )
    rows = request.admit(lengths, 1 if place is None else shape[place], dtype, in_slabs)
    if place is None and axes is None and len(shape) == 3 and shape[-1] in (3, 4):
        note(f"{request.path}: read as a volume of shape {shape}; for colour, set the channel axis to -1")
    array = load(tuple(rows if axis == space[0] else slice(None) for axis in range(len(shape))))
    return Raster(
        array[..., np.newaxis] if place is None else np.moveaxis(array, place, -1),
        details={"channel_place": place},
        axes=axes,
        apart=tuple(axis for axis, letter in enumerate(axes or "") if letter not in "XYZ"),
        channel_place=place,
        slab=None if rows == slice(None) else (rows, lengths[0]),
    )


def _channel_place(request: Request, shape: tuple[int, ...], letters: str | None) -> int | None:
    named = letters.index("C") if letters and "C" in letters else None
    if (given := request.channel_axis) is None:
        return named
    if not -len(shape) <= given < len(shape):
        raise refuse(request.path, f"an array of shape {shape} has no channel axis {given}")
    if named not in (None, given % len(shape)):
        raise refuse(request.path, f"records axis {named} as that of its channels, not axis {given}")
    return given % len(shape)


def with_sizes(raster: Raster, sizes: Sequence[Any], unit: str | None) -> Raster:
    """With this spacing: a size for each axis of the array, or for each but the channels', or the last."""
    steps = [usable(size) for size in sizes]
    if len(steps) > len(raster.shape) and raster.channel_place is not None:
        del steps[raster.channel_place]
    in_space = [axis for axis in range(len(raster.shape)) if axis not in raster.apart]
    owners = range(len(steps)) if len(steps) == len(raster.shape) else in_space[-len(steps) :]
    known = dict(zip(reversed(owners), reversed(steps), strict=False))
    known = {axis: step for axis, step in known.items() if step and axis in in_space}
    if not known:
        return raster
    spacing = tuple(known.get(axis, known[max(known)]) for axis in range(len(raster.shape)))
    return replace(raster, spacing=None if set(spacing) == {1.0} else spacing, unit=unit)


def arranged(raster: Raster) -> tuple[np.ndarray, int]:
    """The array to store, with the channels where they were; and where the raster's first axis is."""
    place = raster.details.get("channel_place")
    return (raster.plain, 0) if place is None else (np.moveaxis(raster.samples, -1, place), int(place == 0))
