"""Units of length, and the size of a pixel along named axes."""

import math
from collections.abc import Mapping
from typing import Any

# For each unit: its size in micrometres, and its other names. The first of these is OME-Zarr's.
_UNITS = {
    "pm": (1e-6, ("picometer",)),
    "Å": (1e-4, ("angstrom", "å", "a", "\\u00c5")),
    "nm": (1e-3, ("nanometer",)),
    "µm": (1.0, ("micrometer", "um", "μm", "\\u00b5m", "micron", "microns")),
    "mm": (1e3, ("millimeter",)),
    "cm": (1e4, ("centimeter",)),
    "m": (1e6, ("meter",)),
    "km": (1e9, ("kilometer",)),
}


def unit_named(name: Any) -> str | None:
    """The usual symbol of a unit; None if it is not a known length."""
    word = str(name).strip().lower().replace("metre", "meter")
    return next((unit for unit, (_, others) in _UNITS.items() if word in (unit, *others)), None)


def long_name(unit: str) -> str:
    """Such as "micrometer"."""
    return _UNITS[unit][1][0]


def ratio(unit: Any, base: Any) -> float:
    """How many of `base` make a `unit`; 1 unless both are known."""
    own, other = unit_named(unit), unit_named(base)
    return _UNITS[own][0] / _UNITS[other][0] if own and other else 1.0


def usable(size: Any) -> float:
    """The size as a positive number, or 0 if it is of no use."""
    try:
        return abs(float(size)) if math.isfinite(float(size)) else 0.0
    except (TypeError, ValueError):
        return 0.0


def spacing_along(axes: str, sizes: Mapping[str, Any]) -> tuple[float, ...] | None:
    """A size for each axis, or None if all are 1. Where there is none, as in time, that of X serves."""
    known = {axis: usable(size) for axis, size in sizes.items() if axis in "XYZ" and usable(size)}
    spacing = tuple(known.get(axis, known.get("X", 1.0)) for axis in axes)
    return None if set(spacing) == {1.0} else spacing
