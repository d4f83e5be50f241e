"""The array that `denoise` and `choose_weight` are given, checked and in one form."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._runtime.checks import positive
from .._terms.fidelities import POISSON, Fidelity, checked_fidelity

_BLOCK = 1 << 18  # values that a pass over a large array takes at a time


@dataclass(frozen=True)
class Axes:
    """The part that each axis of an array plays.

    Attributes:
        independent, smoothed: Their numbers, in rising order.
        steps: The spacing along each smoothed one.
    """

    shape: tuple[int, ...]
    independent: tuple[int, ...]
    smoothed: tuple[int, ...]
    channel: int | None
    steps: tuple[float, ...]

    def arrange(self, array: np.ndarray) -> np.ndarray:
        """A view with the axes (*independent, *smoothed, channel)."""
        if self.channel is None:
            return array.transpose(*self.independent, *self.smoothed)[..., None]
        return array.transpose(*self.independent, *self.smoothed, self.channel)

    def restore(self, arranged: np.ndarray) -> np.ndarray:
        """The inverse of `arrange`."""
        order = *self.independent, *self.smoothed, *(() if self.channel is None else (self.channel,))
        return (arranged[..., 0] if self.channel is None else arranged).transpose(np.argsort(order))


def checked_axes(shape: tuple[int, ...], channel_axis: Any, axes: Any = None, spacing: Any = None) -> Axes:
    def number(name: str, axis: Any) -> int:
        if isinstance(axis, bool) or not isinstance(axis, Integral):
            raise TypeError(f"{name} must be an integer or None, not {type(axis).__name__}")
        if not -len(shape) <= int(axis) < len(shape):
            raise ValueError(f"{name} = {axis} is not an axis of an image of shape {shape}")
        return int(axis) % len(shape)

    channel = None if channel_axis is None else number("channel_axis", channel_axis)
    others = [axis for axis in range(len(shape)) if axis != channel]
    if axes is None:
        named = others
        if not 1 <= len(named) <= 3:
            raise ValueError(
                f"image must have 1, 2 or 3 axes besides its channel_axis, but has the shape {shape}; "
                "with more, name those to smooth along in axes"
            )
    else:
        named = [number("each of axes", axis) for axis in ([axes] if np.ndim(axes) == 0 else axes)]
        if not 1 <= len(named) <= 3 or len(set(named)) < len(named) or channel in named:
            raise ValueError(f"axes must name 1, 2 or 3 different axes other than channel_axis, not {axes}")
    if np.ndim(spacing) == 0:
        steps = dict.fromkeys(named, 1.0 if spacing is None else positive("spacing", spacing))
    elif len(spacing) in (len(named), len(others)):
        owners = named if len(spacing) == len(named) else others
        steps = {axis: positive("spacing", step) for axis, step in zip(owners, spacing, strict=True)}
    else:
        also = "" if len(named) == len(others) else f", or {len(named)}, one for each of axes"
        raise ValueError(
            f"spacing must have {len(others)} entries, one for each axis but the channels'{also}, "
            f"not {spacing}"
        )
    independent, smoothed = tuple(axis for axis in others if axis not in named), tuple(sorted(named))
    return Axes(shape, independent, smoothed, channel, tuple(steps[axis] for axis in smoothed))


def checked_norm(norm: Any) -> int:
    if isinstance(norm, bool) or not isinstance(norm, Integral | float) or norm not in (1, 2):
        raise ValueError(f"norm must be 2 or 1, not {norm!r}")
    return int(norm)


def split_bounds(bounds: Any) -> tuple[Any, Any]:
    """The lower and the upper bound, with infinities for None."""
    if bounds is None:
        return -math.inf, math.inf
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise TypeError(f"bounds must be a pair (low, high), with None for an open side, not {bounds!r}")
    return -math.inf if bounds[0] is None else bounds[0], math.inf if bounds[1] is None else bounds[1]


def real_array(name: str, given: Any) -> np.ndarray:
    array = np.asarray(given)
    if np.ma.is_masked(given):
        raise TypeError(f"{name} must not have masked entries; give them a value with filled()")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but is a {type(given).__name__} of {array.dtype}")
    return array


def require_ordered(low: Any, high: Any) -> None:
    if not (np.all(low <= high) and np.all(low < math.inf) and np.all(high > -math.inf)):
        shown = f", but are ({low}, {high})" if np.ndim(low) == np.ndim(high) == 0 else " everywhere"
        raise ValueError(f"bounds must be numbers with low ≤ high that leave a finite value{shown}")


def checked_bounds(bounds: Any, axes: Axes) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Numbers, or arranged arrays."""
    low, high = (real_array("bounds", side) for side in split_bounds(bounds))
    sides = [_per_value("bounds", side, axes) if side.ndim else float(side) for side in (low, high)]
    require_ordered(*sides)
    return sides[0], sides[1]


def _per_value(name: str, array: np.ndarray, axes: Axes) -> np.ndarray:
    """An array of the image's shape, with or without the channels, as an arranged one."""
    if axes.channel is not None and array.ndim == len(axes.shape) - 1:
        array = np.expand_dims(array, axes.channel)
    elif array.ndim == len(axes.smoothed) < len(axes.shape):  # the same for every slice
        array = np.expand_dims(array, tuple(sorted(set(range(len(axes.shape))) - set(axes.smoothed))))
    if array.ndim != len(axes.shape) or any(
        n not in (1, m) for n, m in zip(array.shape, axes.shape, strict=True)
    ):
        raise ValueError(
            f"{name} must have the image's shape {axes.shape}, with or without the channel axis, "
            f"but has {array.shape}"
        )
    return axes.arrange(np.broadcast_to(array, axes.shape))


def blocks(array: np.ndarray) -> Iterator[slice]:
    """Slices of the first axis that keep temporary arrays small."""
    rows = max(_BLOCK * len(array) // max(array.size, 1), 1)
    return (slice(start, start + rows) for start in range(0, len(array), rows))


@dataclass(frozen=True)
class Picture:
    """Real arrays with the axes (*independent, *smoothed, channel). A complex number is two channels.

    Attributes:
        values: In the type that they came in.
        known: The weight of each value, or None if all are one.
        steps: The spacing along the smoothed axes. Along an infinite one nothing is smoothed.
    """

    values: np.ndarray
    known: np.ndarray | None
    low: np.ndarray | float
    high: np.ndarray | float
    steps: tuple[float, ...]
    fidelity: Fidelity
    norm: int

    @property
    def slices(self) -> tuple[int, ...]:
        """The shape of the independent axes."""
        return self.values.shape[: -1 - len(self.steps)]

    @property
    def is_bounded(self) -> bool:
        return bool(np.ndim(self.low) or np.ndim(self.high) or self.low > -math.inf or self.high < math.inf)

    def map(self, change: Any, steps: tuple[float, ...] | None = None) -> "Picture":
        """The picture with each of its arrays changed alike."""
        arrays = {name: getattr(self, name) for name in ("values", "known", "low", "high")}
        changed = {name: change(array) for name, array in arrays.items() if isinstance(array, np.ndarray)}
        return replace(self, steps=self.steps if steps is None else steps, **changed)

    def fingerprints(self) -> dict[str, object]:
        """What ranks that hold the whole picture must agree on."""
        bounds = fingerprint(self.low), fingerprint(self.high)
        return {"image": fingerprint(self.values), "known": fingerprint(self.known), "bounds": bounds}


def fingerprint(array: Any) -> object:
    """An array in a few words, which change with its contents. Anything else stays as it is."""
    if not isinstance(array, np.ndarray):
        return array
    total = 0
    for rows in blocks(array):  # as doubles, since longer floats have padding
        total = zlib.crc32(
            np.ascontiguousarray(array[rows], complex if array.dtype.kind == "c" else float), total
        )
    return f"{array.dtype}{array.shape} with checksum {total}"


def checked_picture(
    given: Any, axes: Axes, known: Any, fidelity: Any, bounds: Any, norm: Any, may_be_empty: bool = False
) -> Picture:
    """Does not communicate."""
    image, term = np.asarray(given), checked_fidelity(fidelity)
    if image.dtype.kind not in "biufc":
        raise TypeError(f"image must be an array of numbers, not of {image.dtype}")
    if image.size == 0 and not may_be_empty:
        raise ValueError(f"image is empty: its shape is {image.shape}")
    weights = None if known is None else _per_value("known", _checked_weights(known), axes)
    if np.ma.is_masked(given):
        present = axes.arrange(~np.ma.getmaskarray(given))
        weights = present if weights is None else present * weights
    _require_finite(image, None if weights is None else axes.restore(weights))
    picture = Picture(
        axes.arrange(image), weights, *checked_bounds(bounds, axes), axes.steps, term, checked_norm(norm)
    )
    if image.dtype.kind != "c":
        return picture
    if picture.is_bounded or term is POISSON:
        raise ValueError("complex numbers have no order, so they take neither bounds nor fidelity='poisson'")
    pairs = np.ascontiguousarray(picture.values).view(image.real.dtype)
    return replace(picture, values=pairs, known=None if weights is None else weights.repeat(2, axis=-1))


def _checked_weights(known: Any) -> np.ndarray:
    weights = real_array("known", known)
    if weights.dtype.kind != "b" and not ((weights >= 0) & (weights < math.inf)).all():
        raise ValueError("known must be true or false, or a finite weight that is not negative")
    return weights if weights.dtype.kind == "b" else weights.astype(float, copy=False)


def _require_finite(image: np.ndarray, weights: np.ndarray | None) -> None:
    if image.dtype.kind not in "fc" or all(np.isfinite(image[rows]).all() for rows in blocks(image)):
        return
    bad = ~np.isfinite(image) if weights is None else ~np.isfinite(image) & (weights > 0)
    if bad.any():
        first = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        raise ValueError(
            f"image must be finite, but has {bad.sum()} NaN or infinite values, the first at {first}; "
            "if they mark missing values, pass known=np.isfinite(image)"
        )
