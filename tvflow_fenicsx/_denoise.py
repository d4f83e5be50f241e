"""TV denoising of NumPy arrays."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from ._arrays.plain import solve_plain
from ._arrays.rows import as_float, by_rows
from ._errors import ConvergenceError
from ._runtime.checks import non_negative, positive
from ._runtime.parallel import collectively, require_agreement

BYTES_PER_VALUE = {1: 150, 2: 140, 3: 280}
"""The peak memory for each pixel and channel, by the number of axes."""


@dataclass(frozen=True)
class Denoised:
    """An image with its certificate. The bound is on the root of the sum of squares over all pixels."""

    image: np.ndarray
    error_bound: float
    tolerance: float
    iterations: int


def denoise(
    image: ArrayLike,
    weight: float,
    *,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    rtol: float = 1e-2,
    comm: MPI.Comm | None = None,
) -> np.ndarray:
    """Minimise ½ Σ(u − image)² + weight · TV(u), to within rtol · ‖image − mean‖, which is proved.

    Args:
        image: A 1D, 2D or 3D array of any real type. Integers are scaled to floats as scikit-image does.
        weight: Larger values remove more. It is the weight of scikit-image's `denoise_tv_chambolle`.
        spacing: The distance between pixels, for all axes or for each but the channels'. By default 1.
        channel_axis: The axis of the colour channels, if any. They are coupled, so their edges align.
        rtol: The tolerance.
        comm: Its ranks share the work. Each passes the whole image, and gets the whole result.

    Returns:
        A new array of the same shape: float32 for float32 and float16 input, and float64 otherwise.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    return denoise_certified(
        image, weight, spacing=spacing, channel_axis=channel_axis, rtol=rtol, comm=comm
    ).image


def denoise_certified(
    image: ArrayLike,
    weight: float,
    *,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    rtol: float = 1e-2,
    comm: MPI.Comm | None = None,
) -> Denoised:
    """`denoise`, with the bound that it proved."""
    comm = MPI.COMM_SELF if comm is None else comm
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"comm must be an MPI communicator or None, not {type(comm).__name__}")
    with collectively(comm):
        image = _checked_image(image, channel_axis)
        weight, rtol = non_negative("weight", weight), positive("rtol", rtol)
        steps = _checked_spacing(spacing, image.ndim - (channel_axis is not None))
    if comm.size > 1:
        contents = f"{image.dtype}{image.shape} with checksum {zlib.crc32(as_float(image).tobytes())}"
        require_agreement(
            comm, image=contents, weight=weight, spacing=steps, channel_axis=channel_axis, rtol=rtol
        )

    is_short = image.dtype.kind == "f" and image.dtype.itemsize <= 4
    result = np.empty(image.shape, np.float32 if is_short else np.float64)
    target, _ = by_rows(result, channel_axis, steps)
    source, steps = by_rows(image, channel_axis, steps)
    if weight == 0 or not steps:
        target[...] = as_float(source)
        return Denoised(result, 0.0, 0.0, 0)
    verdict, iterations = solve_plain(source, target, weight, steps, rtol, comm)
    bound, tolerance, failure = verdict.error_bound, verdict.tolerance, verdict.failure
    if failure is not None:
        raise ConvergenceError(
            f"{failure}. The error bound is {bound:.3g}, but the tolerance is {tolerance:.3g}; raise rtol",
            result,
        )
    return Denoised(result, bound, tolerance, iterations)


def _checked_image(given: Any, channel_axis: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        raise ValueError("image has masked pixels; fill them first")
    image = np.asarray(given)
    if image.dtype.kind not in "biuf":
        raise TypeError(f"image must be an array of real numbers, not of {image.dtype}")
    if channel_axis is not None:
        if isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
            raise TypeError(f"channel_axis must be an integer or None, not {type(channel_axis).__name__}")
        if not -image.ndim <= int(channel_axis) < image.ndim:
            raise ValueError(
                f"channel_axis = {channel_axis} is not an axis of an image of shape {image.shape}"
            )
    if not 1 <= image.ndim - (channel_axis is not None) <= 3:
        raise ValueError(
            f"image must have 1, 2 or 3 axes besides its channel_axis, but has the shape {image.shape}"
        )
    if image.size == 0:
        raise ValueError(f"image is empty: its shape is {image.shape}")
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        bad = ~np.isfinite(image)
        first = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        raise ValueError(
            f"image must be finite, but has {bad.sum()} NaN or infinite values, the first at {first}"
        )
    return image


def _checked_spacing(spacing: Any, axes: int) -> tuple[float, ...]:
    if np.ndim(spacing) == 0:
        return (1.0 if spacing is None else positive("spacing", spacing),) * axes
    if len(spacing) != axes:
        raise ValueError(
            f"spacing must have {axes} entries, one for each axis but the channels', not {spacing}"
        )
    return tuple(positive("spacing", step) for step in spacing)
