"""JPEG, through Pillow."""

from pathlib import Path

import numpy as np
import PIL.Image
from PIL.ExifTags import Base
from PIL.JpegImagePlugin import JpegImageFile

from .._files import note
from .format import Format
from .raster import Raster
from .request import Request

_MODE_OF_CHANNELS = {1: "L", 3: "RGB", 4: "CMYK"}
_KEPT = {"exif": "EXIF data", "icc_profile": "colour profile", "xmp": "XMP data", "comment": "comment"}
_NOT_KEPT = {"mp": "further pictures", "photoshop": "IPTC and Photoshop data"}


def _read(request: Request) -> Raster:
    # Not `Image.open`, whose own limit on the size would overrule the user's.
    with JpegImageFile(request.path) as picture:
        request.admit((picture.height, picture.width), len(picture.getbands()), np.dtype("u1"))
        if unread := [words for key, words in _NOT_KEPT.items() if key in picture.info]:
            note(f"{request.path}: its {' and its '.join(unread)} are not read")
        return Raster(
            np.atleast_3d(np.array(picture)),
            orientation=picture.getexif().get(Base.Orientation, 1),
            inks=picture.mode == "CMYK",
            details={key: picture.info[key] for key in ("dpi", *_KEPT) if key in picture.info},
            extras=tuple(words for key, words in _KEPT.items() if key in picture.info),
            axes="YX",
        )


def _cannot_hold(raster: Raster) -> str | None:
    if raster.samples.ndim != 3:
        return f"{raster.samples.ndim - 1}D data"
    if raster.alpha:
        return "an alpha channel"
    if raster.colours not in (1, 3) and not raster.inks:
        return f"{raster.colours} colour channels"
    if max(raster.shape) > 65500:
        return "a side of more than 65500 pixels"
    return None if raster.samples.dtype == np.uint8 else f"{raster.samples.dtype.name} values"


def _write(path: Path, raster: Raster) -> None:
    height, width, channels = raster.samples.shape
    picture = PIL.Image.frombytes(_MODE_OF_CHANNELS[channels], (width, height), raster.samples.tobytes())
    picture.save(path, "JPEG", quality=95, subsampling=0, **raster.details)


FORMAT = Format("JPEG", (".jpg", ".jpeg"), _read, _write, _cannot_hold, signatures=(b"\xff\xd8\xff",))
