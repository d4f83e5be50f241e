"""What a reader is asked for, and the limits that it must check before it loads a pixel."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._files import refuse
from .._limits import admit_bytes


@dataclass(frozen=True)
class Slabs:
    """How ranks share a volume along its first axis.

    Attributes:
        rows: This rank's part of an axis of the given length.
        work_per_value: As in `Request`, when no rank holds more than its part.
        machines: How many share the memory that is needed.
    """

    rows: Callable[[int], slice]
    work_per_value: Callable[[int], float]
    machines: int


@dataclass(frozen=True)
class Request:
    """The file, and the user's choices.

    Attributes:
        work_per_value: The bytes to leave room for, for each value, by the number of axes longer than one.
        dataset: Which of several arrays or series to read.
        spacing_given: Whether the user overrides the spacing, so that an uneven one does no harm.
        any_axes: Whether an array may have more than three axes that its file does not name.
        any_numbers: Whether it may be complex.
        slabs: If given, a reader may load only this rank's slab.
    """

    path: Path
    max_memory: float | None = None
    work_per_value: Callable[[int], float] = lambda dimension: 0
    channel_axis: int | None = None
    dataset: str | None = None
    spacing_given: bool = False
    any_axes: bool = False
    any_numbers: bool = False
    slabs: Slabs | None = None

    def admit(self, shape: tuple[int, ...], channels: int, dtype: np.dtype, in_slabs: bool = False) -> slice:
        """Refuse what is no image, or too large. Returns the rows to load: all, unless `in_slabs`."""
        if dtype.kind not in "biuf" + "c" * self.any_numbers:
            raise refuse(self.path, f"holds values of type {dtype}, but real numbers are needed")
        if not shape or min(*shape, channels) <= 0:
            raise refuse(self.path, f"has the shape {shape}, but an array with values is needed")
        slabs = self.slabs if in_slabs and len(shape) >= 3 and dtype.kind != "b" else None
        work = (slabs or self).work_per_value(max(sum(length > 1 for length in shape), 1)) * (
            2 if dtype.kind == "c" else 1
        )
        each = 2 * dtype.itemsize / (slabs.machines if slabs else 1) + work
        size = " x ".join(map(str, shape)) + " pixels"
        admit_bytes(self.path, size, math.prod(map(float, shape)) * channels * each, self.max_memory)
        return slabs.rows(shape[0]) if slabs else slice(None)

    def choose(self, described: Mapping[str, str], what: str) -> str:
        """The name that `dataset` means, or the only one. `described` says a few words on each."""
        listed = ", ".join(f"{name!r} ({text})" for name, text in list(described.items())[:20])
        listed += ", ..." * (len(described) > 20)
        if not described:
            raise refuse(self.path, f"holds no {what}")
        if self.dataset is None:
            if len(described) > 1:
                raise refuse(self.path, f"holds several {what}; choose one with --dataset: {listed}")
            return next(iter(described))
        if (name := self.dataset.strip("/")) not in described:
            raise refuse(self.path, f"has no {self.dataset!r} among its {what}: {listed}")
        return name
