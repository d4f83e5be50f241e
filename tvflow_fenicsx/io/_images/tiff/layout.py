"""Between the axes of a TIFF series and those of a raster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Layout:
    """The axes of a series, by tifffile's letters, and their lengths."""

    axes: str
    shape: tuple[int, ...]

    @cached_property
    def colour(self) -> int | None:
        """The axis of the channels. If there are channels of samples, the samples are the colours."""
        found = [axis for axis, name in enumerate(self.axes) if name in "CS"]
        return max(found, key=lambda axis: (self.shape[axis] > 1, self.axes[axis]), default=None)

    @cached_property
    def space(self) -> list[int]:
        """The axes that the raster has before its channels."""
        others = [axis for axis, name in enumerate(self.axes) if name not in "CS" or self.shape[axis] > 1]
        others = [axis for axis in others if axis != self.colour]
        return [a for a in others if self.shape[a] > 1 or self.axes[a] in "YX" or len(others) <= 3]

    @property
    def lengths(self) -> tuple[int, ...]:
        """Those of `space`."""
        return tuple(self.shape[axis] for axis in self.space)

    @property
    def channels(self) -> int:
        """How many there are."""
        return 1 if self.colour is None else self.shape[self.colour]

    @cached_property
    def names(self) -> str:
        """The letters of `space`. The innermost pages of an unnamed kind are slices."""
        names = "".join(self.axes[axis] for axis in self.space).replace("I", "Q")
        return names if "Z" in names else "Z".join(names.rsplit("Q", 1))

    @property
    def apart(self) -> tuple[int, ...]:
        """Further channels; and of more than three axes, those that are not of space."""
        return tuple(
            axis
            for axis, name in enumerate(self.names)
            if name == "C" or (name not in "XYZ" and len(self.names) > 3)
        )

    @property
    def _order(self) -> list[int]:
        return self.space + [axis for axis in range(len(self.axes)) if axis not in self.space]

    def channels_last(self, array: np.ndarray) -> np.ndarray:
        """The samples of a raster, from the array of the series or of a slab of it."""
        return array.transpose(self._order).reshape(
            *(array.shape[axis] for axis in self.space), self.channels
        )

    def restored(self, samples: np.ndarray) -> np.ndarray:
        """The inverse of `channels_last`."""
        rest = [self.shape[axis] for axis in self._order[len(self.space) :]]
        return samples.reshape(*samples.shape[:-1], *rest).transpose(np.argsort(self._order))
