"""The voxel size that a TIFF records, in OME or ImageJ metadata or in its resolution tags."""

from typing import Any

from ..._files import FilePath, note
from ..lengths import ratio, spacing_along, unit_named, usable


def spacing_of(
    path: FilePath, metadata: dict[str, Any], resolution: Any, axes: str
) -> tuple[tuple[float, ...] | None, str | None]:
    """The size of a voxel along each axis, in the unit of x; and that unit."""
    sizes: dict[str, Any] = {
        axis: below / above for axis, (above, below) in zip("XY", resolution or (), strict=False)
    }
    if recorded := [axis for axis in "XYZ" if f"PhysicalSize{axis}" in metadata]:
        sizes = {axis: metadata.get(f"PhysicalSize{axis}") for axis in "XYZ"}
        units = {axis: metadata.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
        if "X" not in recorded:
            sizes["X"], units["X"] = sizes["Y"] or 1.0, units[recorded[0]]
            note(f"{path}: records no pixel width; {sizes['X']} {units['X']} is assumed, or give --spacing")
    elif "spacing" in metadata or metadata.get("unit", "inch") != "inch":
        sizes["Z"] = metadata.get("spacing", 1.0)
        units = {axis: metadata.get(f"{axis.lower()}unit", metadata.get("unit")) for axis in "XYZ"}
    else:
        # Dots per inch say how large to print, not what was measured: only their ratio counts.
        sizes = {axis: size / min(sizes.values()) for axis, size in sizes.items()}
        units = {}
    sizes = {axis: usable(size) * ratio(units.get(axis), units.get("X")) for axis, size in sizes.items()}
    return spacing_along(axes, sizes), unit_named(units.get("X"))
