"""A folder with a file for each slice of a volume."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._files import first_bytes, note, parsing, refuse
from . import jpeg, npy, png, tiff
from .format import Format
from .lengths import spacing_along, usable
from .orientation import as_stored, upright
from .raster import Raster
from .request import Request

_FORMATS = (png.FORMAT, jpeg.FORMAT, tiff.FORMAT, npy.FORMAT)
_SUFFIXES = tuple(suffix for kind in _FORMATS for suffix in kind.suffixes)
_NUMBER = r"\d+(?:\.\d+)?"


def files_in(folder: Path) -> list[Path]:
    """Those that may be slices."""
    return [path for path in _visible(folder) if path.suffix.lower() in _SUFFIXES and path.is_file()]


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _in_order(request: Request) -> list[Path]:
    """The files of one pattern of name, by the numbers in it, so that 2 comes before 10."""
    files = files_in(request.path)
    # A dash is a sign if that makes names more alike.
    number = min(_NUMBER, "-?" + _NUMBER, key=lambda form: len({re.sub(form, "#", f.name) for f in files}))
    patterns = defaultdict(list)
    for path in files:
        patterns[re.sub(number, "#", path.stem) + path.suffix.lower()].append(path)
    if series := {name: f"{len(paths)} files" for name, paths in patterns.items() if len(paths) > 1}:
        files = patterns[request.choose(series, "series of slices")]
        numbers = {path: [float(text) for text in re.findall(number, path.stem)] for path in files}
        files.sort(key=numbers.__getitem__)
        _check_numbers(request.path, files, np.array([numbers[path] for path in files]))
    elif not files:
        raise refuse(request.path, "this is a folder with no PNG, JPEG, TIFF, .npy or DICOM slices in it")
    if others := sorted(set(_visible(request.path)) - set(files)):
        note(
            f"{request.path}: {len(others)} entries are no slices and are not read, such as {others[0].name}"
        )
    return files


def _check_numbers(folder: Path, files: list[Path], numbers: np.ndarray) -> None:
    steps = next((np.diff(column) for column in numbers.T if np.ptp(column)), np.zeros(1))
    if not steps.all():
        one, other = (path.name for path in files[steps.argmin() :][:2])
        raise refuse(
            folder, f"{one} and {other} seem to be one slice; give each channel or time its own folder"
        )
    if steps.max() > 1.5 * steps.min():
        one, other = (path.name for path in files[steps.argmax() :][:2])
        note(f"{folder}: the numbers jump from {one} to {other}, but these are taken as neighbours")


def _read_slice(request: Request, path: Path) -> tuple[Format, Raster]:
    start = first_bytes(path, 8)
    if (kind := next((kind for kind in _FORMATS if start.startswith(kind.signatures)), None)) is None:
        raise refuse(path, "not a PNG, JPEG, TIFF or .npy file, or damaged at its start")
    with parsing(path, kind.name):
        raster = kind.read(Request(path, request.max_memory))
    if len(raster.shape) != 2:
        raise refuse(path, f"has the shape {raster.shape}, but each file of a folder must be one slice")
    return kind, raster


def _read(request: Request) -> Raster:
    files = _in_order(request)
    first = upright(_read_slice(request, files[0])[1])
    request.admit((len(files), *first.shape), first.samples.shape[-1], first.samples.dtype)
    samples = np.empty((len(files), *first.samples.shape), first.samples.dtype)
    hidden, parts = None, {}
    for index, path in enumerate(files):
        kind, stored = _read_slice(request, path)
        plane = upright(stored)
        for what, own in _shared(plane).items():
            if own != (wanted := _shared(first)[what]):
                raise refuse(path, f"has the {what} {own}, but {files[0].name} has {wanted}")
        samples[index] = plane.samples
        if plane.hidden is not None:
            hidden = np.zeros(samples.shape[:-1], bool) if hidden is None else hidden
            hidden[index] = plane.hidden
        parts[path.name] = (kind, stored.orientation, replace(plane, samples=samples[index]))
    entries = first.details["metadata"].entries if "metadata" in first.details else {}
    depth = usable(entries.get("spacing") or entries.get("PhysicalSizeZ"))
    if len(files) > 1:
        note(f"{request.path}: {len(files)} slices, from {files[0].name} to {files[-1].name}")
    return replace(
        first,
        samples=samples,
        spacing=spacing_along("ZYX", first.sizes | {"Z": depth}),
        details={"slices": parts},
        extras=tuple(sorted({words for *_, plane in parts.values() for words in plane.extras})),
        axes="ZYX",
        channel_place=None,
        hidden=hidden,
        files=tuple(files),
    )


def _shared(plane: Raster) -> dict[str, object]:
    """What all slices must agree on."""
    return {
        "shape": plane.plain.shape,
        "type": plane.samples.dtype.name,
        "spacing": plane.spacing,
        "nodata value": str(plane.nodata),
        "calibration": plane.calibration,
    }


def _cannot_hold(raster: Raster) -> str | None:
    kind, _, plane = next(iter(raster.details["slices"].values()))
    excess = kind.cannot_hold(replace(plane, samples=raster.samples[0]))
    return excess and f"{excess} as {kind.name}"


def _write(path: Path, raster: Raster) -> None:
    """The slices go beside `path`, each under its old name and with its own metadata."""
    for index, (name, (kind, orientation, plane)) in enumerate(raster.details["slices"].items()):
        hidden = None if raster.hidden is None or plane.hidden is None else raster.hidden[index]
        assert kind.write is not None
        kind.write(
            path.with_name(name),
            as_stored(replace(plane, samples=raster.samples[index], hidden=hidden), orientation),
        )


FORMAT = Format("a folder of slices", (), _read, _write, _cannot_hold, options=("dataset",))
