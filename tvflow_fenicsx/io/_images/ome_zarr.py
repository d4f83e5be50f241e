"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays, through zarr. The rest of a store is copied."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import note
from .arrays import arranged, letters_of, read_array, with_sizes
from .format import Format
from .lengths import long_name, ratio, unit_named
from .raster import Raster
from .request import Request

_MARKS = ("zarr.json", ".zgroup", ".zarray")
_AXIS_TYPES = {"T": "time", "C": "channel", "X": "space", "Y": "space", "Z": "space"}


def is_store(folder: Path) -> bool:
    """Whether the folder is a Zarr group or array."""
    return any((folder / name).is_file() for name in _MARKS)


def _multiscale(node: Any) -> dict[str, Any] | None:
    attributes = node.attrs.asdict()
    return next(iter(attributes.get("ome", attributes).get("multiscales", ())), None)


def _images(node: Any) -> dict[str, Any]:
    """The pyramids and the other arrays at or below a node, by their paths."""
    if hasattr(node, "shape") or _multiscale(node):
        return {node.path: node}
    children = [child for _, child in (*node.groups(), *node.arrays())]
    return {name: image for child in children for name, image in _images(child).items()}


def _read(request: Request) -> Raster:
    import zarr

    root = zarr.open(request.path, mode="r")
    images = _images(root)
    if request.dataset is not None and not hasattr(root, "shape") and request.dataset.strip("/") in root:
        node = root[request.dataset.strip("/")]
        images, request = _images(node), replace(request, dataset=None)
    described = {name: str(getattr(image, "shape", "OME-Zarr")) for name, image in sorted(images.items())}
    node = images[request.choose(described, "images")]
    pyramid = _multiscale(node) if not hasattr(node, "shape") else None
    levels = [node[level["path"]] for level in pyramid["datasets"]] if pyramid else [node]
    array = levels[0]
    if pyramid:
        # Before version 0.4 the axes were bare names, and before 0.3 always these five.
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
        labels = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in axes]
    else:
        labels = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", [])
    letters = letters_of(labels) if len(labels) == array.ndim else None
    raster = read_array(request, array.shape, array.dtype, array.__getitem__, letters)
    if pyramid:
        unit = unit_named(axes[-1].get("unit"))
        steps = (*pyramid["datasets"][0].get("coordinateTransformations", ()),)
        steps += (*pyramid.get("coordinateTransformations", ()),)
        scales = [step["scale"] for step in steps if step["type"] == "scale"]
        sizes = [
            math.prod(scale[index] for scale in scales) * ratio(axis.get("unit"), unit)
            for index, axis in enumerate(axes)
        ]
        raster = with_sizes(raster, sizes, unit)
    return replace(
        raster,
        details=raster.details | {"source": request.path.absolute(), "levels": levels},
        extras=("Zarr attributes",) * bool(node.attrs) + ("other arrays",) * (len(levels) + len(images) > 2),
    )


def _write(path: Path, raster: Raster) -> None:
    import zarr

    if "source" not in raster.details:
        _write_fresh(path, raster)
        return
    source, levels, array = raster.details["source"], raster.details["levels"], arranged(raster)[0]
    folders = {source / level.path for level in levels}
    # Consolidated metadata would keep the old type; copies are made writable, whatever their sources are.
    for entry in sorted(source.rglob("*")):
        if entry.is_file() and not folders & set(entry.parents) and entry.name != ".zmetadata":
            (path / entry.parent.relative_to(source)).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(entry, path / entry.relative_to(source))
    options: dict[str, Any]
    for level in levels:
        metadata, is_same_type = level.metadata, level.dtype == array.dtype
        if metadata.zarr_format == 2:
            options = {"chunk_key_encoding": {"name": "v2", "separator": metadata.dimension_separator}}
        else:
            options = {"dimension_names": metadata.dimension_names, "shards": level.shards}
        zarr.create_array(
            path / level.path,
            shape=level.shape,
            dtype=array.dtype,
            chunks=level.chunks,
            compressors=level.compressors or None,
            fill_value=level.fill_value if is_same_type else 0,
            zarr_format=metadata.zarr_format,
            attributes=level.attrs.asdict(),
            **options,
        )[...] = _coarsened(array, level.shape)
    root = zarr.open(source, mode="r")
    if getattr(root.metadata, "consolidated_metadata", None) is not None:
        zarr.consolidate_metadata(path)
    if len(levels) > 1:
        note(f"{path.name}: its {len(levels) - 1} coarser levels are made anew, as means of the result")


def _coarsened(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The means over blocks, of which there are so many along each axis."""
    result = array
    for axis, (fine, coarse) in enumerate(zip(array.shape, shape, strict=True)):
        if coarse != fine:
            step = round(fine / coarse)
            starts = (
                np.arange(coarse) * step
                if abs(coarse * step - fine) < step
                else np.arange(coarse) * fine // coarse
            )
            counts = np.maximum(np.diff(starts, append=fine), 1).reshape(-1, *[1] * (array.ndim - axis - 1))
            result = np.add.reduceat(result, starts, axis, np.result_type(array.dtype, np.float64)) / counts
    return (np.rint(result) if result is not array and array.dtype.kind in "biu" else result).astype(
        array.dtype
    )


def _write_fresh(path: Path, raster: Raster) -> None:
    """OME-Zarr 0.4, which most viewers open; or a plain array, if OME has no such axes."""
    import zarr

    names, array = raster.names, raster.plain
    sizes = [raster.sizes.get(name, 1.0) for name in names]
    if raster.samples.shape[-1] > 1:
        place = int(names[0] == "T")
        names, array = names[:place] + "C" + names[place:], np.moveaxis(array, -1, place)
        sizes.insert(place, 1.0)
    if not set("YX") <= set(names) <= set(_AXIS_TYPES) or len(set(names)) < len(names):
        if raster.spacing:
            note(f"{path.name}: OME-Zarr has no axes {names}, so this is a plain array, without the spacing")
        zarr.create_array(
            path, data=array, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": list(names.lower())}
        )
        return
    unit = {"unit": long_name(raster.unit)} if raster.unit else {}
    axes = [
        {"name": name.lower(), "type": _AXIS_TYPES[name]} | (unit if name in "XYZ" else {}) for name in names
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": sizes}]}
    pyramid = {"version": "0.4", "axes": axes, "datasets": [level]}
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [pyramid]})
    group.create_array("0", data=array, chunk_key_encoding={"name": "v2", "separator": "/"})


FORMAT = Format(
    "Zarr",
    (".zarr",),
    _read,
    _write,
    holds=("spacing", "axes"),
    options=("channel_axis", "dataset"),
    package="zarr",
)
