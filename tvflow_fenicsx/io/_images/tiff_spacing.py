"""The voxel size that a TIFF records, in OME or ImageJ metadata or in its resolution tags."""

import math
from typing import Any
from xml.etree import ElementTree

import tifffile

_MICROMETRES = {
    "pm": 1e-6,
    "Å": 1e-4,
    "nm": 1e-3,
    "µm": 1.0,
    "um": 1.0,
    "micron": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
}
_IMAGEJ_KEYS = ("spacing", "unit", "yunit", "zunit", "finterval", "fps")


def calibration(file: tifffile.TiffFile) -> dict[str, Any]:
    """The keywords with which `tifffile.imwrite` records the same sizes again."""
    tags = file.pages.first.tags
    options: dict[str, Any] = {}
    resolution = [tags.valueof(name) for name in ("XResolution", "YResolution")]
    if all(isinstance(ratio, tuple) and min(ratio) > 0 for ratio in resolution):
        options = {"resolution": tuple(resolution), "resolutionunit": tags.valueof("ResolutionUnit")}
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        recorded = {} if pixels is None else pixels.attrib
        sizes = {key: value for key, value in recorded.items() if key.startswith("PhysicalSize")}
        return options | {"ome": True, "metadata": sizes}
    recorded = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    metadata = {key: recorded[key] for key in _IMAGEJ_KEYS if key in recorded}
    return options | {"imagej": file.is_imagej, "metadata": metadata}


def spacing_of(options: dict[str, Any], axes: str) -> tuple[float, ...] | None:
    """The size of a voxel along each of the spatial axes, in the unit of x. None if it is 1 on all."""
    metadata = options["metadata"]
    sizes = {
        axis: below / above for axis, (above, below) in zip("XY", options.get("resolution", ()), strict=False)
    }
    if "PhysicalSizeX" in metadata:
        sizes = {axis: metadata.get(f"PhysicalSize{axis}") for axis in "XYZ"}
        units = {axis: metadata.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
    elif "spacing" in metadata or metadata.get("unit", "inch") != "inch":
        sizes["Z"] = metadata.get("spacing", 1.0)
        units = {axis: metadata.get(f"{axis.lower()}unit", metadata.get("unit")) for axis in "XYZ"}
    else:
        # Dots per inch say how large to print, not what was measured: only their ratio counts.
        sizes = {axis: size / min(sizes.values()) for axis, size in sizes.items()}
        units = {}
    known = {axis: _positive(size) * _ratio(units.get(axis), units.get("X")) for axis, size in sizes.items()}
    known = {axis: size for axis, size in known.items() if size > 0}
    # Pages of an unnamed kind are slices; frames in time are one pixel apart.
    names = ["Z" if axis in "QI" else axis for axis in axes]
    spacing = tuple(known.get(name, known.get("X", 1.0)) for name in names)
    return None if set(spacing) == {1.0} else spacing


def _positive(size: Any) -> float:
    """The size as a number, or 0 if it is of no use."""
    try:
        return abs(float(size)) if math.isfinite(float(size)) else 0.0
    except (TypeError, ValueError):
        return 0.0


def _ratio(unit: str | None, base: str | None) -> float:
    own, other = (
        _MICROMETRES.get(str(name).replace("\\u00B5", "µ").replace("μ", "µ")) for name in (unit, base)
    )
    return own / other if own and other else 1.0
