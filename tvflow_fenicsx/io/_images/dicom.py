"""A DICOM file, or a series in a folder, through pydicom. It is only read."""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import note, parsing, refuse
from .dicom_geometry import Frame, arrange
from .format import Format
from .raster import Raster
from .request import Request

_OF_EVERY_SLICE = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PixelRepresentation")


def is_dicom(path: Path) -> bool:
    """Whether the file has DICOM's mark after its preamble, or its suffix."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() in FORMAT.suffixes


def _read(request: Request) -> Raster:
    # Scanners break many small rules, of which pydicom warns.
    with warnings.catch_warnings(action="ignore"):
        headers = _series(request)
        first = next(iter(headers.values()))
        for path, header in headers.items():
            if differing := [name for name in _OF_EVERY_SLICE if header.get(name) != first.get(name)]:
                raise refuse(path, f"differs from the rest of its series in {', '.join(differing)}")
        counts = {path: int(header.get("NumberOfFrames") or 1) for path, header in headers.items()}
        is_palette = first.get("PhotometricInterpretation") == "PALETTE COLOR"
        channels = 3 if is_palette else int(first.get("SamplesPerPixel") or 1)
        request.admit((sum(counts.values()), first.Rows, first.Columns), channels, np.dtype("f4"))
        frames = [Frame(path, index, headers[path]) for path in headers for index in range(counts[path])]
        stack = arrange(request, frames)
        if "MOSAIC" in (first.get("ImageType") or ()):
            note(f"{request.path}: each image is a mosaic of slices; it is read as it is, without a position")
            stack = replace(stack, affine=None)
        samples, scaling = _load(stack.frames, channels)
        padding = {header.get("PixelPaddingValue") for header in headers.values()}
    raster = Raster(
        samples.reshape(*stack.lengths, *samples.shape[1:]),
        spacing=stack.spacing,
        extras=("DICOM tags",),
        axes=stack.axes,
        apart=(0,) if "T" in stack.axes else (),
        unit=stack.unit,
        scaling=scaling,
        affine=stack.affine,
        files=tuple(headers),
    )
    if len(padding) == 1 and isinstance(value := padding.pop(), int) and samples.dtype.kind in "iu":
        # Some scanners store a signed value in an unsigned tag.
        return replace(raster, nodata=float(np.array(value).astype(samples.dtype)))
    return raster


def _series(request: Request) -> dict[Path, Any]:
    """The header of each file of the series that is asked for."""
    import pydicom

    folder = request.path
    inside = folder.rglob("*") if (folder / "DICOMDIR").exists() else folder.glob("*")
    files = [path for path in inside if path.is_file() and path.name != "DICOMDIR" and path.name[0] != "."]
    series: dict[str, dict[Path, Any]] = defaultdict(dict)
    others = []
    for path in sorted(files) if folder.is_dir() else [folder]:
        with parsing(path, "DICOM"):
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True) if is_dicom(path) else None
            if header is not None and "Rows" in header:
                series[str(header.get("SeriesInstanceUID", ""))][path] = header
            elif header is not None and _should_hold_pixels(header):
                raise refuse(path, "the DICOM file is cut short, or holds no image")
            else:
                others.append(path.name)
    if others and series:
        note(f"{folder}: {len(others)} files hold no DICOM image and are not read, such as {others[0]}")
    firsts = {uid: next(iter(headers.values())) for uid, headers in series.items()}
    numbers = {str(header.get("SeriesNumber", "")): uid for uid, header in firsts.items()}
    if len(numbers) < len(series) or "" in numbers or request.dataset in series:
        numbers = {uid: uid for uid in series}
    described = {
        name: f"{len(series[uid])} files {firsts[uid].get('SeriesDescription', '')}".strip()
        for name, uid in numbers.items()
    }
    return series[numbers[request.choose(described, "series of images")]]


def _should_hold_pixels(header: Any) -> bool:
    kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
    return not kind or "Image" in kind.name


def _load(frames: list[Frame], channels: int) -> tuple[np.ndarray, tuple[float, float] | None]:
    """The frames in one array, and its scaling. Frames that are scaled differently become floats."""
    scalings = [frame.scaling for frame in frames]
    is_shared = len(set(scalings)) == 1
    places = defaultdict(list)
    for place, frame in enumerate(frames):
        places[frame.path].append(place)
    samples = None
    for path, own in places.items():
        with parsing(path, "DICOM"):
            pixels = _decoded(path).reshape(len(own), frames[0].header.Rows, -1, channels)
        if samples is None:
            samples = np.empty((len(frames), *pixels.shape[1:]), pixels.dtype if is_shared else np.float32)
        for place in own:
            slope, intercept = scalings[place]
            plane = pixels[frames[place].index]
            samples[place] = plane if is_shared else plane * slope + intercept
    assert samples is not None
    return samples, None if channels > 1 else scalings[0] if is_shared else (1.0, 0.0)


def _decoded(path: Path) -> np.ndarray:
    import pydicom
    from pydicom import pixels

    dataset = pydicom.dcmread(path, force=True)
    syntax = dataset.file_meta.get("TransferSyntaxUID") or pydicom.uid.ImplicitVRLittleEndian
    dataset.file_meta.TransferSyntaxUID = syntax
    try:
        array = dataset.pixel_array
    except RuntimeError as error:
        cause = f"no installed package decodes its compression, {syntax.name}"
        raise refuse(path, f"{cause}; try `pip install 'pylibjpeg[all]'`") from error
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        return pixels.apply_color_lut(array, dataset)
    return pixels.apply_modality_lut(array, dataset) if dataset.get("ModalityLUTSequence") else array


FORMAT = Format("DICOM", (".dcm", ".dicom", ".ima"), _read, options=("dataset",), package="pydicom")
