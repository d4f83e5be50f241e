"""An image as its file stores it: the record that the image formats read and write."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Raster:
    """Samples with the axes (*space, channel), and what is needed to write their like again.

    Attributes:
        alpha: Whether the last channel is opacity.
        spacing: The size of a pixel along each axis but the channels', in `unit`.
        orientation: The EXIF code of the turn that makes the samples upright.
        inks: Whether the channels are cyan, magenta, yellow and black.
        details: Metadata that only the format they came from understands.
        extras: What `details` holds, in words, for the note when another format is written.
        axes: A letter for each axis but the channels', if the file names them.
        apart: The axes along which nothing is smoothed unless the user asks for it.
        channel_place: Where the channels are in the array that the format's library gives.
        scaling: The slope and intercept that turn samples into the values which are to be denoised.
        calibration: A slope and intercept that only say what the samples mean.
        nodata: The sample that marks a missing value.
        hidden: Where a mask in the file marks missing values, without a channel axis.
        affine: From the indices along X, Y and Z to millimetres right, anterior and superior.
        slab: If `samples` is only a slab, its rows and the whole length of the first axis.
        files: The files that were read, besides the one that was named.
    """

    samples: np.ndarray
    alpha: bool = False
    spacing: tuple[float, ...] | None = None
    orientation: int = 1
    inks: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    extras: tuple[str, ...] = ()
    axes: str | None = None
    apart: tuple[int, ...] = ()
    channel_place: int | None = None
    unit: str | None = None
    scaling: tuple[float, float] | None = None
    calibration: tuple[float, float] | None = None
    nodata: float | None = None
    hidden: np.ndarray | None = None
    affine: np.ndarray | None = None
    slab: tuple[slice, int] | None = None
    files: tuple[Path, ...] = ()

    @property
    def colours(self) -> int:
        """The number of channels, without alpha."""
        return self.samples.shape[-1] - self.alpha

    @property
    def plain(self) -> np.ndarray:
        """The samples, with no channel axis if there is only one."""
        return self.samples[..., 0] if self.samples.shape[-1] == 1 else self.samples

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the whole image, without the channels."""
        return self.samples.shape[:-1] if self.slab is None else (self.slab[1], *self.samples.shape[1:-1])

    @property
    def names(self) -> str:
        """`axes`, or else the usual letters: Z, Y and X last, and Q for any axis before them."""
        return self.axes or "ZYX".rjust(len(self.shape), "Q")[-len(self.shape) :]

    @property
    def sizes(self) -> dict[str, float]:
        """The size of a pixel along X, Y and Z, as far as there are such axes."""
        sizes = zip(self.names, self.spacing or (1.0,) * len(self.shape), strict=True)
        return {name: size for name, size in sizes if name in "XYZ"}

    def in_order(self, order: str) -> "Raster":
        """With its named axes in this order, in which * stands for all other letters."""
        if (axes := self.axes) is None:
            return self
        moved = sorted(range(len(axes)), key=lambda a: order.index(axes[a] if axes[a] in order else "*"))
        return replace(
            self,
            samples=self.samples.transpose(*moved, -1),
            hidden=None if self.hidden is None else self.hidden.transpose(moved),
            spacing=self.spacing and tuple(self.spacing[axis] for axis in moved),
            axes="".join(axes[axis] for axis in moved),
            apart=tuple(sorted(moved.index(axis) for axis in self.apart)),
        )
