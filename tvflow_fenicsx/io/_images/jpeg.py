"""JPEG, through Pillow."""

from pathlib import Path

import numpy as np
import PIL.Image
from PIL.ExifTags import Base
from PIL.JpegImagePlugin import JpegImageFile

from .raster import Admission, Raster

NAME = "JPEG"
SUFFIXES = (".jpg", ".jpeg")
SIGNATURES = (b"\xff\xd8\xff",)

_MODE_OF_CHANNELS = {1: "L", 3: "RGB", 4: "CMYK"}


def read(path: Path, admit: Admission) -> Raster:
    # Not `Image.open`, whose own limit on the size would overrule the user's.
    with JpegImageFile(path) as picture:
        admit((picture.height, picture.width), len(picture.getbands()), np.dtype("u1"))
        return Raster(
            np.atleast_3d(np.array(picture)),
            orientation=picture.getexif().get(Base.Orientation, 1),
            inks=picture.mode == "CMYK",
            details={key: picture.info[key] for key in ("dpi", "exif", "icc_profile") if key in picture.info},
        )


def cannot_hold(raster: Raster) -> str | None:
    if raster.samples.ndim != 3:
        return f"{raster.samples.ndim - 1}D data"
    if raster.alpha:
        return "an alpha channel"
    if raster.colours not in (1, 3) and not raster.inks:
        return f"{raster.colours} colour channels"
    return None if raster.samples.dtype == np.uint8 else f"{raster.samples.dtype.name} values"


def write(path: Path, raster: Raster) -> None:
    height, width, channels = raster.samples.shape
    picture = PIL.Image.frombytes(_MODE_OF_CHANNELS[channels], (width, height), raster.samples.tobytes())
    picture.save(path, "JPEG", quality=95, subsampling=0, **raster.details)
