"""Choose the format of a file that is read or written."""

from pathlib import Path

from .._files import first_bytes, refuse
from . import dicom, hdf5, jpeg, mrc, nifti, npy, ome_zarr, png, slices, tiff
from .format import Format

_FORMATS = (
    *(module.FORMAT for module in (png, jpeg, tiff, npy, nifti, mrc, hdf5, ome_zarr, dicom)),
    nifti.PAIR,
)
WRITTEN = ".png, .jpg, .tif, .npy, .nii, .nii.gz, .mrc, .h5, .zarr"


def named(path: Path) -> Format | None:
    """The format that the suffix stands for."""
    return next((kind for kind in _FORMATS if path.name.lower().endswith(kind.suffixes)), None)


def found_in(path: Path) -> Format | None:
    """The format of an existing file or folder: by its content if that tells, and else by its name."""
    if path.is_dir():
        if ome_zarr.is_store(path):
            return ome_zarr.FORMAT
        has_dicom = any(entry.is_file() and dicom.is_dicom(entry) for entry in path.iterdir())
        return dicom.FORMAT if has_dicom else slices.FORMAT
    start = first_bytes(path, 132)
    if start[128:] == b"DICM":  # its preamble may look like a TIFF
        return dicom.FORMAT
    if by_content := next((kind for kind in _FORMATS if start.startswith(kind.signatures)), None):
        return by_content
    kind = named(path)
    return (
        None if kind is None or kind.signatures or (kind is hdf5.FORMAT and hdf5.holds_mesh(path)) else kind
    )


def is_image(path: Path) -> bool:
    """Whether the file or folder is, or is named as, an image rather than a mesh."""
    return found_in(path) is not None or named(path) not in (None, hdf5.FORMAT)


def for_output(path: Path, source: Format | None) -> Format:
    """The format in which an image from `source` is written to `path`."""
    kind = named(path)
    if kind is None and source is slices.FORMAT and (not path.suffix or path.is_dir()):
        return source
    if kind is None or kind.write is None:
        cause = "" if kind is None else f"{path.suffix} files are only read; "
        raise refuse(path, f"{cause}an image is written as one of {WRITTEN}")
    kind.require_package(path)
    return kind
