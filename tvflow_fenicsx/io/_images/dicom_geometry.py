"""Where the frames of a DICOM series lie, and so their true order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._files import note, refuse
from .lengths import spacing_along, usable
from .request import Request

_SAME_PLACE = 1e-3  # millimetres
_UNEVEN = 0.05  # of the distance between slices; positions are often rounded


@dataclass(frozen=True)
class Frame:
    """One slice: a file, or a frame of one."""

    path: Path
    index: int
    header: Any

    def attribute(self, group: str, name: str) -> Any:
        """Its value for this frame, or None. Files of many frames keep it in a functional group."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[self.index : self.index + 1]
        for groups in (*own, *self.header.get("SharedFunctionalGroupsSequence", [])):
            if (items := groups.get(group)) and items[0].get(name) is not None:
                return items[0].get(name)
        return self.header.get(name)

    def measure(self, name: str) -> Any:
        """An attribute of the pixels' size."""
        return self.attribute("PixelMeasuresSequence", name)

    @property
    def scaling(self) -> tuple[float, float]:
        """The slope and the intercept."""
        slope, intercept = (
            self.attribute("PixelValueTransformationSequence", name)
            for name in ("RescaleSlope", "RescaleIntercept")
        )
        return float(slope or self.header.get("DoseGridScaling") or 1.0), float(intercept or 0.0)

    @property
    def directions(self) -> np.ndarray | None:
        """Along a row, down a column, and normal to both."""
        if not (cosines := self.attribute("PlaneOrientationSequence", "ImageOrientationPatient")):
            return None
        row, column = np.array(cosines, float).reshape(2, 3)
        return np.array([row, column, np.cross(row, column)])

    @property
    def position(self) -> np.ndarray | None:
        """That of the first pixel."""
        if not (corner := self.attribute("PlanePositionSequence", "ImagePositionPatient")):
            return None
        if self.index == 0 or "PerFrameFunctionalGroupsSequence" in self.header:
            return np.array(corner, float)
        if not (offsets := self.header.get("GridFrameOffsetVector")) or self.directions is None:
            return None
        return np.array(corner, float) + (offsets[self.index] - offsets[0]) * self.directions[2]


@dataclass(frozen=True)
class Stack:
    """Frames in order, the lengths of the axes before Y and X, and the fields of a `Raster`."""

    frames: list[Frame]
    lengths: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...] | None
    unit: str | None
    affine: np.ndarray | None


def arrange(request: Request, frames: list[Frame]) -> Stack:
    """Sort by position along the normal, and frames at one position by their number, as times."""
    frames = sorted(frames, key=lambda frame: (int(frame.header.get("InstanceNumber") or 0), frame.index))
    first = frames[0]
    sides = first.measure("PixelSpacing") or first.header.get("ImagerPixelSpacing")
    sizes = dict(zip("YX", map(float, sides or ()), strict=False))
    sizes["Z"] = usable(first.measure("SpacingBetweenSlices") or first.measure("SliceThickness"))
    directions = np.eye(3) if first.directions is None else first.directions
    for frame in frames:
        is_turned = frame.directions is not None and not np.allclose(frame.directions, directions, atol=1e-3)
        if is_turned or frame.measure("PixelSpacing") != first.measure("PixelSpacing"):
            raise refuse(frame.path, "its orientation or pixel size is not that of the rest of its series")
    affine, times = None, 1
    if all(frame.position is not None for frame in frames):
        frames, times, step = _by_position(request, frames, directions[2])
        step = (sizes["Z"] or 1.0) * directions[2] if step is None else step
        sizes["Z"] = round(float(step @ directions[2]), 6)
        columns = [directions[0] * sizes.get("X", 1), directions[1] * sizes.get("Y", 1), step]
        # DICOM counts towards the left and the back.
        affine = np.vstack([np.array([*columns, frames[0].position]).T * [[-1], [-1], [1]], [0, 0, 0, 1]])
    elif len({frame.path for frame in frames}) > 1:
        note(
            f"{request.path}: the slices record no position, so they are taken in the order of their numbers"
        )
    elif not sizes["Z"]:
        times = len(frames)
    lengths = {name: n for name, n in (("T", times), ("Z", len(frames) // times)) if n > 1}
    axes = "".join(lengths) + "YX"
    spacing = spacing_along(axes, sizes if sides else {})
    return Stack(frames, tuple(lengths.values()), axes, spacing, "mm" if sides else None, affine)


def _by_position(
    request: Request, frames: list[Frame], normal: np.ndarray
) -> tuple[list[Frame], int, np.ndarray | None]:
    """The frames by time and height, the number of times, and the step from a slice to the next."""
    positions = np.array([frame.position for frame in frames])
    heights = positions @ normal
    order = np.argsort(heights, kind="stable")
    levels = [
        np.sort(level) for level in np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    ]
    if len(counts := {len(level) for level in levels}) > 1:
        raise refuse(
            request.path,
            f"has {min(counts)} to {max(counts)} images at a position; some are missing, or there twice",
        )
    table = np.array(levels).T
    ordered = [frames[index] for index in table.ravel()]
    if len(levels) == 1:
        return ordered, len(table), None
    gaps = np.diff(heights[table[0]])
    if np.ptp(gaps) > _UNEVEN * gaps.min():
        cause = f"its slices are {gaps.min():.4g} to {gaps.max():.4g} mm apart"
        if not request.spacing_given:
            after = ordered[gaps.argmax()].path.name
            raise refuse(
                request.path, f"{cause}; one may be missing after {after}. --spacing takes them as even"
            )
        note(f"{request.path}: {cause}, but are taken as evenly spaced")
    return ordered, len(table), (positions[table[0, -1]] - positions[table[0, 0]]) / len(gaps)
