"""A dataset of an HDF5 file, through h5py. The rest of the file is copied to the output."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.hdf5 import h5py
from .._files import note, open_arrays, refuse
from .arrays import arranged, letters_of, read_array, with_sizes
from .format import Format
from .lengths import ratio, unit_named
from .raster import Raster
from .request import Request

_SPACINGS = ("spacing", "voxel_size", "pixel_size", "resolution")
_OF_PACKED_VALUES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range")


def holds_mesh(path: Path) -> bool:
    """Whether this is VTK's format, which shares a suffix."""
    try:
        with open_arrays(path) as file:
            return "VTKHDF" in file
    except OSError:
        return False


def _read(request: Request) -> Raster:
    with open_arrays(request.path) as file:
        name = _dataset_name(request, file)
        dataset = file[name]
        sources = _sources(request.path, dataset)
        letters = letters_of(_labels(dataset))
        raster = read_array(request, dataset.shape, dataset.dtype, dataset.__getitem__, letters)
        attributes = dataset.attrs
        fill = _number(attributes, "_FillValue", _number(attributes, "missing_value", None))
        is_packed = "scale_factor" in attributes or "add_offset" in attributes
        scaling = (_number(attributes, "scale_factor", 1.0), _number(attributes, "add_offset", 0.0))
        is_own = Path(dataset.file.filename).samefile(request.path)
        if not is_own:
            note(f"{request.path}: {name!r} is a link into another file; only its values are kept")
        extras = ["attributes"] * bool(len(attributes) or len(file.attrs))
        return replace(
            with_sizes(raster, *_sizes(dataset)),
            details=raster.details | ({"source": request.path.absolute(), "name": name} if is_own else {}),
            extras=(*extras, *["other datasets"] * (len(_datasets(file)) > 1)),
            scaling=scaling if is_packed else None,
            nodata=fill,
            files=sources,
        )


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found = {}
    file.visititems(lambda name, item: found.update({name: item} if isinstance(item, h5py.Dataset) else {}))
    return found


def _dataset_name(request: Request, file: h5py.File) -> str:
    if request.dataset is not None and isinstance(file.get(request.dataset), h5py.Dataset):
        return request.dataset
    arrays = {
        name: dataset
        for name, dataset in _datasets(file).items()
        if dataset.shape and dataset.dtype.kind in "biufc" and not dataset.is_scale
    }
    images = {name: dataset for name, dataset in arrays.items() if dataset.ndim > 1} or arrays
    described = {name: f"{dataset.dtype.name} {dataset.shape}" for name, dataset in images.items()}
    name = request.choose(described, "arrays of numbers")
    if len(arrays) > 1:
        note(f"{request.path}: the dataset {name!r} is read; --dataset chooses another")
    return name


def _sources(path: Path, dataset: h5py.Dataset) -> tuple[Path, ...]:
    """The files that hold the values. HDF5 would read a lost part of a virtual dataset as zeros."""
    own = Path(dataset.file.filename)
    parts = dataset.virtual_sources() if dataset.is_virtual else ()
    files = [own if part.file_name == "." else own.parent / part.file_name for part in parts]
    if lost := [file for file in files if not file.exists() and "%" not in file.name]:
        raise refuse(path, f"a part of its virtual dataset is in {lost[0]}, which does not exist")
    return (own, *files, *(Path(name) for name, _, _ in dataset.external or ()))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _number(attributes: Mapping[str, Any], name: str, default: Any) -> Any:
    return float(np.ravel(attributes[name])[0]) if name in attributes else default


def _labels(dataset: h5py.Dataset) -> list[str]:
    """From the dimensions' labels or scales, from ilastik's tags, or from an attribute `axes`."""
    labels = [axis.label or (Path(axis[0].name).name if len(axis) else "") for axis in dataset.dims]
    if "axistags" in dataset.attrs:
        labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    elif not any(labels) and (given := dataset.attrs.get("axes")) is not None:
        text = _text(given) if np.ndim(given) == 0 else ":".join(map(_text, given))
        labels = text.replace(",", ":").split(":") if set(text) & set(",:") else list(text)
    return labels if len(labels) == dataset.ndim else []


def _sizes(dataset: h5py.Dataset) -> tuple[list[Any], str | None]:
    """The spacing and its unit: from Fiji's attribute, from another usual one, or from even scales."""
    attributes = dataset.attrs
    if "element_size_um" in attributes:
        return list(np.ravel(attributes["element_size_um"])), "µm"
    if name := next((name for name in _SPACINGS if name in attributes), None):
        sizes = list(np.ravel(attributes[name]))
        unit = unit_named(_text(attributes.get("spacing_unit", attributes.get("unit"))))
        return sizes * (dataset.ndim if len(sizes) == 1 else 1), unit
    sizes, units = [], []
    for axis, length in zip(dataset.dims, dataset.shape, strict=True):
        is_scaled = len(axis) and axis[0].shape == (length,) and axis[0].dtype.kind in "iuf" and length > 1
        steps = np.diff(axis[0][()].astype(float)) if is_scaled else np.zeros(1)
        if not np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
            note(f"{dataset.file.filename}: the scale {axis[0].name} is uneven, but is taken as even")
        sizes.append(steps.mean())
        units.append(unit_named(_text(axis[0].attrs.get("units"))) if is_scaled else None)
    return [size * ratio(unit, units[-1]) for size, unit in zip(sizes, units, strict=True)], units[-1]


def _write(path: Path, raster: Raster) -> None:
    array, source = arranged(raster)[0], raster.details.get("source")
    if source is not None:
        shutil.copyfile(source, path)
    # Through a Python file, a full disk is an error like any other.
    with path.open("r+b" if source else "w+b") as stream, h5py.File(stream, "r+" if source else "w") as file:
        if source is None:
            _describe(file.create_dataset("data", data=array), raster)
            return
        old = file[raster.details["name"]]
        if old.dtype == array.dtype and not old.is_virtual and not old.external:
            old[...] = array
        else:
            _replace(file, raster.details["name"], array, raster)


def _replace(file: h5py.File, name: str, array: np.ndarray, raster: Raster) -> None:
    """Put an array of another type in the place of a dataset, or of one whose values are in other files."""
    old = file[name]
    is_retyped = old.dtype != array.dtype
    scales = [(axis, scale) for axis in range(old.ndim) for scale in old.dims[axis].values()]
    for axis, scale in scales:
        old.dims[axis].detach_scale(scale)
    del file[name]
    compression = old.compression if old.compression in ("gzip", "lzf") else None
    chunks = old.chunks and tuple(map(min, old.chunks, array.shape))
    new = file.create_dataset(name, data=array, chunks=chunks, compression=compression)
    for key, value in old.attrs.items():
        if key != "DIMENSION_LIST" and not (is_retyped and key in _OF_PACKED_VALUES):
            new.attrs.create(key, value, dtype=old.attrs.get_id(key).dtype)
    for axis, scale in scales:
        new.dims[axis].attach_scale(scale)
    if raster.nodata is not None and is_retyped:
        new.attrs["_FillValue"] = array.dtype.type(raster.nodata)


def _describe(dataset: h5py.Dataset, raster: Raster) -> None:
    for axis, name in zip(dataset.dims, raster.axes + "C" if raster.axes else "", strict=False):
        axis.label = name.lower()
    sizes = [size for axis, size in enumerate(raster.spacing or ()) if axis not in raster.apart]
    if raster.unit is not None:
        sizes = sizes or [1.0] * (len(raster.shape) - len(raster.apart))
        dataset.attrs["element_size_um"] = np.array(sizes) * ratio(raster.unit, "µm")
    elif sizes:
        dataset.attrs["spacing"] = sizes
    if raster.nodata is not None:
        dataset.attrs["_FillValue"] = np.array(raster.nodata).astype(dataset.dtype)


FORMAT = Format(
    "HDF5",
    (".h5", ".hdf5", ".hdf", ".he5", ".nxs"),
    _read,
    _write,
    holds=("spacing", "axes", "nodata"),
    order=None,
    options=("channel_axis", "dataset"),
)
