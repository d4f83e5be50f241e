"""An image as its file stores it: the record that the image formats read and write."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Called with the spatial shape, the channels and the type, before any pixel is loaded. It may refuse.
type Admission = Callable[[tuple[int, ...], int, np.dtype], None]


@dataclass(frozen=True, eq=False)
class Raster:
    """Samples with the axes (*space, channel), and what is needed to write their like again.

    Attributes:
        alpha: Whether the last channel is opacity.
        orientation: The EXIF code of the turn that makes the samples upright.
        inks: Whether the channels are cyan, magenta, yellow and black.
        details: Metadata that only the format they came from understands.
    """

    samples: np.ndarray
    alpha: bool = False
    spacing: tuple[float, ...] | None = None
    orientation: int = 1
    inks: bool = False
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def colours(self) -> int:
        """The number of channels, without alpha."""
        return self.samples.shape[-1] - self.alpha

    @property
    def plain(self) -> np.ndarray:
        """The samples, with no channel axis if there is only one."""
        return self.samples[..., 0] if self.samples.shape[-1] == 1 else self.samples


def _mirrored(samples: np.ndarray, orientation: int) -> np.ndarray:
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return np.flip(samples, tuple(axis for axis, flip in ((-3, rows), (-2, columns)) if flip))


def is_sideways(orientation: int) -> bool:
    """Whether stored rows are shown as columns."""
    return orientation in (5, 6, 7, 8)


def turned_upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    """Stored samples as a viewer shows them."""
    return _mirrored(samples.swapaxes(-3, -2) if is_sideways(orientation) else samples, orientation)


def turned_back(samples: np.ndarray, orientation: int) -> np.ndarray:
    """The inverse of `turned_upright`."""
    samples = _mirrored(samples, orientation)
    return samples.swapaxes(-3, -2) if is_sideways(orientation) else samples


def as_floats(samples: np.ndarray) -> np.ndarray:
    """Doubles, with integers scaled as scikit-image scales them: the type's largest value becomes 1."""
    if samples.dtype.kind in "iu":
        return np.maximum(samples / np.iinfo(samples.dtype).max, -1.0)
    return samples.astype(np.float64)


def as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The values in another type, scaled as in `as_floats`, rounded and clipped."""
    if values.dtype == dtype:
        return values
    floats = as_floats(values)
    if dtype.kind == "b":
        return floats >= 0.5
    if dtype.kind == "f":
        return floats.astype(dtype)
    limits = np.iinfo(dtype)
    # As a double, the largest 64-bit integer rounds up and out of range.
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(floats * float(limits.max)), limits.min, highest).astype(dtype)
