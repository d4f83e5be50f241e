"""PNG, through imagecodecs: Pillow would cut 16-bit colour to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
from PIL.ExifTags import Base

from .._files import first_bytes, refuse
from .raster import Admission, Raster

NAME = "PNG"
SUFFIXES = (".png",)
SIGNATURES = (b"\x89PNG\r\n\x1a\n",)

_HEADER_END = 33  # the signature and the IHDR chunk
_CHANNELS_OF_COLOUR_TYPE = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_APPEARANCE = (b"cHRM", b"eXIf", b"gAMA", b"iCCP", b"pHYs", b"sRGB")


def read(path: Path, admit: Admission) -> Raster:
    width, height, bits, colour_type = struct.unpack(">16xIIBB", first_bytes(path, 26))
    admit((height, width), _CHANNELS_OF_COLOUR_TYPE[colour_type], np.dtype("u2" if bits == 16 else "u1"))
    content = path.read_bytes()
    chunks = {kind: body for kind, body in _chunks(content) if kind in (*_APPEARANCE, b"IEND")}
    if chunks.pop(b"IEND", None) is None:
        raise refuse(path, "the PNG file is cut short")
    samples = np.atleast_3d(imagecodecs.png_decode(content))
    if bits == 1 and samples.shape[-1] == 1:
        samples = samples > 0
    exif = PIL.Image.Exif()
    exif.load(chunks.get(b"eXIf", b""))
    orientation = exif.get(Base.Orientation, 1)
    return Raster(
        samples, alpha=samples.shape[-1] in (2, 4), orientation=orientation, details={"chunks": chunks}
    )


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = len(SIGNATURES[0])
    while start + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, start)
        yield kind, content[start + 8 : start + 8 + length]
        start += length + 12


def cannot_hold(raster: Raster) -> str | None:
    dtype = raster.samples.dtype
    if raster.samples.ndim != 3:
        return f"{raster.samples.ndim - 1}D data"
    if raster.colours not in (1, 3):
        return f"{raster.colours} colour channels"
    fits = dtype.name in ("uint8", "uint16") or (dtype.kind == "b" and raster.plain.ndim == 2)
    return None if fits else f"{dtype.name} values"


def write(path: Path, raster: Raster) -> None:
    samples = np.ascontiguousarray(raster.plain, dtype=raster.samples.dtype.newbyteorder("="))
    if samples.dtype.kind == "b":
        buffer = io.BytesIO()
        PIL.Image.fromarray(samples).save(buffer, "PNG")
        content = buffer.getvalue()
    else:
        # Room for data that do not compress, for which the encoder's own estimate can fall short.
        content = bytes(imagecodecs.png_encode(samples, out=2 * samples.nbytes + 4096))
    appearance = b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in raster.details.get("chunks", {}).items()
    )
    path.write_bytes(content[:_HEADER_END] + appearance + content[_HEADER_END:])
