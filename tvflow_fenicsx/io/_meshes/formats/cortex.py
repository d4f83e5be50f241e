"""GIFTI and FreeSurfer surfaces and their data, through nibabel."""

import copy
import math
import re
from collections.abc import Callable
from pathlib import Path

import nibabel
import numpy as np
from nibabel import freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage

from ..._files import first_bytes, note, refuse
from ..cells import type_named
from ..contents import Contents
from ..mesh_data import Admission, is_bookkeeping
from .numbers import declared
from .output import Output

_POINTS, _TRIANGLES, _INDICES = 1008, 1009, 2001  # NIfTI's codes of intent
_ONLY_DATA = (".func.gii", ".shape.gii", ".time.gii", ".label.gii")
_DATA_ALONE = (
    "holds data but no surface; give the surface as the input, and this file with --data (data= in Python)"
)

# A file's fields, and the image that they are from.
type Data = tuple[dict[str, np.ndarray], object]


def read(path: Path, admit: Admission) -> Contents:
    """The surface, in the coordinates as they are stored, with any data in its own file."""
    fields, image, start = {}, None, first_bytes(path, 4096)
    if path.suffix.lower() == ".gii":
        admit(_declared_values(path) * 2 // 9, 2)  # two triangles have six numbers, and their vertex three
        image = GiftiImage.from_filename(path)
        found = [
            [array.data for array in image.darrays if array.intent == intent]
            for intent in (_POINTS, _TRIANGLES)
        ]
        if not all(found):
            raise refuse(path, _DATA_ALONE)
        if max(map(len, found)) > 1:
            note(f"{path}: of its several surfaces, the first is read")
        (points, *_), (triangles, *_) = found
        fields = _fields(path, image, len(points))
    elif start.startswith(b"\xff\xff\xff") and path.stat().st_size == 15 + 4 * int.from_bytes(start[3:7]):
        raise refuse(path, _DATA_ALONE)
    else:
        is_triangles = start.startswith(b"\xff\xff\xfe")
        counts = start.split(b"\n", 2)[2] if is_triangles else b"\0" + start[3:6] + b"\0" + start[6:9]
        admit(max(int.from_bytes(counts[:4]), int.from_bytes(counts[4:8])), 2)
        points, triangles = freesurfer.read_geometry(path)
    return Contents.of_blocks(
        points, [(type_named("triangle", 3), triangles)], point_data=fields, template=[image]
    )


def _declared_values(path: Path) -> int:
    """The number of values in all arrays of a GIFTI file."""
    headers = declared(path, rb"<DataArray[^>]*>")
    return sum(math.prod(map(int, re.findall(rb"Dim\d\s*=\s*[\"'](\d+)", header))) for header in headers)


def read_data(path: Path, admit: Callable[[int], None]) -> Data:
    """The fields of a second file. `admit` gets the number of values before they are read."""
    suffix, start = path.suffix.lower(), first_bytes(path, 15)
    name = path.stem if suffix in (".mgh", ".mgz") else path.name
    name = name[3:] if name.startswith(("lh.", "rh.")) else name
    if suffix == ".gii":
        admit(_declared_values(path))
        image = GiftiImage.from_filename(path)
        return _fields(path, image, 0), image
    if suffix in (".mgh", ".mgz"):
        volume = nibabel.MGHImage.from_filename(path)
        admit(math.prod(map(int, volume.shape)))
        count = math.prod(map(int, volume.shape[:3]))
        return {name: np.asarray(volume.dataobj).reshape(count, -1, order="F").squeeze()}, volume
    if suffix == ".annot":
        admit(int.from_bytes(start[:4]))
        return {name.removesuffix(".annot"): freesurfer.read_annot(path)[0]}, None
    if not start.startswith(b"\xff\xff\xff"):
        raise refuse(
            path, "not a known kind of data; use GIFTI, FreeSurfer's curv, .mgh, .mgz or .annot, or .npy"
        )
    admit(int.from_bytes(start[3:7]))
    return {name: freesurfer.read_morph_data(path)}, None


def _named_arrays(image: GiftiImage) -> dict[str, GiftiDataArray]:
    """The arrays of data, under names that differ."""
    arrays = [array for array in image.darrays if array.intent not in (_POINTS, _TRIANGLES, _INDICES)]
    names = [array.meta.get("Name") or "data" for array in arrays]
    return {
        name if names.count(name) == 1 else f"{name}_{index}": array
        for index, (name, array) in enumerate(zip(names, arrays, strict=True))
    }


def _fields(path: Path, image: GiftiImage, count: int) -> dict[str, np.ndarray]:
    if any(array.intent == _INDICES for array in image.darrays):
        raise refuse(
            path, "sparse GIFTI data, on a list of vertices, are not supported; store NaN at the others"
        )
    fields = {name: np.asarray(array.data) for name, array in _named_arrays(image).items()}
    if count and any(len(values) != count for values in fields.values()):
        raise ValueError("its data do not fit its surface")
    return fields


def write(output: Output, contents: Contents) -> None:
    """Values on the vertices, in single precision. Only GIFTI may hold the surface too."""
    suffix, images = (
        output.path.suffix.lower(),
        contents.template if isinstance(contents.template, list) else [],
    )
    has_surface = suffix == ".gii" and not output.path.name.lower().endswith(_ONLY_DATA)
    if contents.is_broken or any(name in contents.cell_data for name in output.results):
        raise refuse(
            output.path, "this format holds one value for each vertex, and so no jumps; write .vtu instead"
        )
    fields = {name: np.squeeze(values) for name, values in output.fields(contents.point_data).items()}
    output.leave_out(
        "data on cells or groups",
        [*(name for name in contents.cell_data if not is_bookkeeping(name)), *contents.groups],
    )
    if suffix == ".gii":
        if has_surface:
            contents = output.cells(contents, (type_named("triangle", 3),))
        return _gifti(
            contents, fields, [image for image in images if isinstance(image, GiftiImage)], has_surface
        ).to_filename(output.target)
    name = output.results[0] if output.results[0] in fields else next(reversed(fields))
    output.leave_out("a second field", (other for other in fields if other != name))
    values = fields[name].astype(np.float32)
    if suffix in (".mgh", ".mgz"):
        like = next((image for image in images if isinstance(image, nibabel.MGHImage)), None)
        shape = (*(like.shape[:3] if like else (len(values), 1, 1)), *values.shape[1:])
        image = nibabel.MGHImage(
            values.reshape(shape, order="F"), like.affine if like else np.eye(4), like and like.header
        )
        image.set_data_dtype(np.float32)
        return image.to_filename(output.target)
    if values.ndim > 1:
        raise refuse(output.path, "this format holds one number for each vertex; write .mgh or .gii instead")
    freesurfer.write_morph_data(output.target, values, len(contents.types))


def _gifti(
    contents: Contents, fields: dict[str, np.ndarray], images: list[GiftiImage], has_surface: bool
) -> GiftiImage:
    """With the metadata, intents and coordinate systems of the files that were read."""
    result = GiftiImage()
    for image in images:
        result.meta.update(image.meta)
        result.labeltable = image.labeltable if image.labeltable.labels else result.labeltable
    known: dict[object, GiftiDataArray] = {
        array.intent: array for image in images[:1] for array in image.darrays
    }
    known |= {name: array for image in images for name, array in _named_arrays(image).items()}
    surface = (
        {_POINTS: contents.points_in_3d, _TRIANGLES: contents.nodes.reshape(-1, 3)} if has_surface else {}
    )
    for key, values in (surface | fields).items():
        old, is_whole = known.get(key), values.dtype.kind in "iu"
        array = GiftiDataArray(values.astype("i4" if is_whole else "f4"), key if key in surface else "none")
        if old is not None:
            array.meta, array.coordsys = copy.copy(old.meta), old.coordsys
            array.intent = old.intent if is_whole or old.data.dtype.kind == "f" else array.intent
        elif key in fields:
            array.meta["Name"] = key
        result.add_gifti_data_array(array)
    return result
