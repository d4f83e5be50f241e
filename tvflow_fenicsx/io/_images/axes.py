"""Which axes of an image are smoothed along."""

from collections.abc import Sequence
from pathlib import Path

from .._files import note, refuse
from .raster import Raster


def smoothed_axes(path: Path, raster: Raster, wanted: str | Sequence[int] | None) -> tuple[int, ...]:
    """Those named by letters, or by their numbers in the file's array; by default, those of space."""
    names, shape = raster.names, raster.shape
    if wanted is None:
        axes = [axis for axis in range(len(shape)) if axis not in raster.apart]
        _note_default(path, raster)
    elif isinstance(wanted, str):
        if unknown := [letter for letter in wanted.upper() if names.count(letter) != 1]:
            raise refuse(path, f"has the axes {names} of shape {shape}, so {unknown[0]} does not name one")
        axes = [names.index(letter) for letter in wanted.upper()]
    else:
        axes = [_by_number(path, raster, number) for number in wanted]
    if len(set(axes)) < len(axes):
        raise refuse(path, f"the axes {wanted} name one axis twice")
    if not axes or sum(shape[axis] > 1 for axis in axes) > 3:
        raise refuse(path, f"has the axes {names} of shape {shape}; choose one to three of them with --axes")
    longest = sorted(axes, key=lambda axis: shape[axis] == 1)[:3]
    return tuple(sorted(longest))


def _by_number(path: Path, raster: Raster, number: int) -> int:
    place = raster.channel_place
    if place is None and raster.samples.shape[-1] > 1:
        place = len(raster.shape)
    count = len(raster.shape) + (place is not None)
    if not -count <= number < count:
        raise refuse(path, f"has {count} axes, so there is no axis {number}")
    if (axis := number % count) == place:
        raise refuse(path, f"axis {number} holds its channels, along which nothing is smoothed")
    return axis - (place is not None and axis > place)


def _note_default(path: Path, raster: Raster) -> None:
    names = raster.names
    space = "".join(name for name in names if name in "XYZ")
    for axis, (name, length) in enumerate(zip(names, raster.shape, strict=True)):
        called = "time (T)" if name == "T" else f"the axis {name}"
        if length > 1 and axis in raster.apart:
            hint = f"; --axes {names} joins them" * (len(names) <= 3)
            note(f"{path}: nothing is smoothed along {called}: its {length} frames stay apart{hint}")
        elif length > 1 and name not in "XYZ" and len(names) <= 3:
            note(f"{path}: {called} is smoothed as if it were depth; --axes {space} leaves the frames apart")
