"""From the samples of a file to the values that are denoised, and back."""

import math

import numpy as np

from .raster import Raster

type Bounds = tuple[float, float]  # in the file's own values, and perhaps infinite


def largest(dtype: np.dtype) -> float:
    """What `as_floats` divides by."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def as_floats(samples: np.ndarray) -> np.ndarray:
    """Doubles, with integers scaled as scikit-image scales them: the type's largest value becomes 1."""
    if samples.dtype.kind in "iu":
        return np.maximum(samples / largest(samples.dtype), -1.0)
    return samples.astype(np.result_type(samples.dtype, np.float64))


def as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The values in another type, scaled as in `as_floats`, rounded and clipped."""
    if values.dtype == dtype:
        return values
    if values.dtype.kind in "fc" and dtype.kind in "fc":
        return values.astype(dtype)
    floats = as_floats(values)
    floats *= largest(dtype)
    return _rounded(floats, dtype)


def _rounded(floats: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Overwrites `floats`."""
    if dtype.kind == "b":
        return floats >= 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # As a double, the largest 64-bit integer rounds up and out of range.
        highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        np.clip(np.rint(floats, out=floats), limits.min, highest, out=floats)
    return floats.astype(dtype)


def scaled(samples: np.ndarray, scaling: tuple[float, float] | None) -> np.ndarray:
    """slope · samples + intercept, in the smallest floats that tell all samples apart."""
    if scaling is None or (scaling == (1, 0) and samples.dtype.kind in "fc"):
        return samples
    slope, intercept = scaling
    is_short = samples.dtype.itemsize <= 2 and abs(intercept) < 2**19 * abs(slope)
    values = samples.astype(np.float32 if is_short else np.result_type(samples.dtype, np.float64))
    values *= slope
    values += intercept
    return values


def as_samples(values: np.ndarray, like: Raster) -> np.ndarray:
    """The values as the samples of such a raster."""
    dtype = like.samples.dtype
    if like.scaling is None or (like.scaling == (1, 0) and dtype.kind in "fc"):
        return as_type(values, dtype)
    floats = values.astype(np.result_type(values.dtype, np.float64))
    floats -= like.scaling[1]
    floats /= like.scaling[0]
    return _rounded(floats, dtype)


def samples_within(bounds: Bounds, like: Raster) -> np.ndarray:
    """The least and the greatest sample whose values lie within the bounds; reversed if there is none."""
    dtype, (slope, intercept) = like.samples.dtype, like.scaling or (1.0, 0.0)
    ends = np.sort((np.array(bounds) - intercept) / slope)
    if dtype.kind != "f":
        whole = np.array([np.ceil(ends[0] - 1e-9), np.floor(ends[1] + 1e-9)])
        first, last = within = _rounded(whole.copy(), dtype)
        return within if whole[0] <= last and first <= whole[1] else np.array([1, 0], dtype)
    with np.errstate(over="ignore"):
        near = ends.astype(dtype)
    inwards = np.nextafter(near, np.array([math.inf, -math.inf], dtype))
    return np.where([near[0] < ends[0], near[1] > ends[1]], inwards, near)


def is_nodata(samples: np.ndarray, nodata: float) -> np.ndarray:
    """Where the samples have the value that marks a missing one."""
    if math.isnan(nodata):
        return np.isnan(samples)
    if samples.dtype.kind != "f":
        return samples == nodata
    top = float(np.finfo(samples.dtype).max)
    if math.isfinite(nodata) and abs(nodata) > 0.9999 * top:  # the type's extreme, often with few digits
        return samples >= 0.9999 * top if nodata > 0 else samples <= -0.9999 * top
    return samples == samples.dtype.type(nodata)


def declared_missing(raster: Raster) -> np.ndarray | None:
    """Where the file says that colours are missing, on the axes (*space, colour); None if nowhere."""
    colours = raster.samples[..., : raster.colours]
    missing = None if raster.nodata is None else is_nodata(colours, raster.nodata)
    if raster.hidden is not None:
        hidden = np.broadcast_to(raster.hidden[..., np.newaxis], colours.shape)
        missing = hidden.copy() if missing is None else missing | hidden
    return missing if missing is not None and missing.any() else None


def off_nodata(samples: np.ndarray, nodata: float | None) -> np.ndarray:
    """The samples, moved by the least step where they would read as missing."""
    if nodata is None or samples.dtype.kind not in "iuf" or not (hit := samples == nodata).any():
        return samples
    if samples.dtype.kind == "f":
        beside = np.nextafter(samples[hit][0], samples.dtype.type(-math.inf if nodata > 0 else math.inf))
    else:
        beside = int(nodata) + (-1 if nodata > 0 else 1)
    return np.where(hit, beside, samples).astype(samples.dtype)
