"""PNG, still or animated, through imagecodecs: Pillow would cut 16-bit colour to 8 bits."""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
from PIL.ExifTags import Base

from .._files import first_bytes, note, refuse
from .format import Format
from .raster import Raster
from .request import Request

type Chunk = tuple[bytes, bytes]  # the kind and the body

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHANNELS_OF_COLOUR_TYPE = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_DECODED = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT")
_APPEARANCE = (b"cHRM", b"cICP", b"gAMA", b"iCCP", b"sRGB", b"mDCV", b"cLLI")
_WORDS = (
    dict.fromkeys(_APPEARANCE, "colour profile")
    | dict.fromkeys((b"tEXt", b"iTXt", b"zTXt", b"tIME"), "text")
    | {b"eXIf": "EXIF data", b"pHYs": "resolution", b"sCAL": "scale", b"pCAL": "value calibration"}
)


def _read(request: Request) -> Raster:
    path = request.path
    width, height, bits, colour_type = struct.unpack(">16xIIBB", first_bytes(path, 26))
    channels, dtype = _CHANNELS_OF_COLOUR_TYPE[colour_type], np.dtype("u2" if bits == 16 else "u1")
    request.admit((height, width), channels, dtype)
    content = path.read_bytes()
    chunks = [(kind, b"" if kind in (b"IDAT", b"fdAT") else body) for kind, body in _chunks(content)]
    if chunks[-1][0] != b"IEND":
        raise refuse(path, "the PNG file is cut short")
    if animation := _animation(chunks):
        request.admit((len(animation["delays"]), height, width), channels, dtype)
        samples = imagecodecs.apng_decode(content).reshape(len(animation["delays"]), height, width, -1)
    else:
        samples = np.atleast_3d(imagecodecs.png_decode(content))
    if bits == 1 and samples.shape[-1] == 1:
        samples = samples > 0
    # A small fourth letter marks a chunk that stays true when the pixels change.
    others = [chunk for chunk in chunks if chunk[0] not in _DECODED]
    kept = [(kind, body) for kind, body in others if kind in _WORDS or kind[3:].islower()]
    if unread := sorted({kind.decode("latin-1") for kind in dict(others).keys() - dict(kept).keys()}):
        note(f"{path}: these chunks describe the stored pixels, and are not kept: {', '.join(unread)}")
    exif = PIL.Image.Exif()
    exif.load(dict(kept).get(b"eXIf", b""))
    extras = [_WORDS.get(kind, "private chunks") for kind, _ in kept] + ["frame delays"] * bool(animation)
    return Raster(
        samples,
        alpha=samples.shape[-1] in (2, 4),
        orientation=exif.get(Base.Orientation, 1),
        details={"chunks": kept, **animation},
        extras=tuple(dict.fromkeys(extras)),
        axes="TYX" if animation else "YX",
        apart=(0,) if animation else (),
    )


def _chunks(content: bytes) -> Iterator[Chunk]:
    start, kind = len(_SIGNATURE), b""
    while start + 12 <= len(content) and kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", content, start)
        yield kind, content[start + 8 : start + 8 + length]
        start += length + 12


def _animation(chunks: list[Chunk]) -> dict:
    """The plays and each frame's delay, which is None for a still that only other viewers show."""
    kinds = [kind for kind, _ in chunks]
    if b"acTL" not in kinds:
        return {}
    count, plays = struct.unpack(">II", dict(chunks)[b"acTL"])
    delays: list[bytes | None] = [body[20:24] for kind, body in chunks if kind == b"fcTL"]
    if count != len(delays):
        raise ValueError(f"{count} frames are declared, but {len(delays)} are there")
    if kinds.index(b"IDAT") < kinds.index(b"fcTL"):
        delays.insert(0, None)
    return {"plays": plays, "delays": delays} if len(delays) > 1 else {}


def _cannot_hold(raster: Raster) -> str | None:
    dtype = raster.samples.dtype
    if len(raster.shape) != 2 + ("delays" in raster.details):
        return f"{len(raster.shape)}D data"
    if raster.colours not in (1, 3):
        return f"{raster.colours} colour channels"
    fits = dtype.name in ("uint8", "uint16") or (dtype.kind == "b" and raster.samples.shape[-1] == 1)
    return None if fits else f"{dtype.name} values"


def _write(path: Path, raster: Raster) -> None:
    samples = np.ascontiguousarray(raster.plain, dtype=raster.samples.dtype.newbyteorder("="))
    is_animated = "delays" in raster.details
    frames = [_encoded(frame) for frame in (samples if is_animated else [samples])]
    chunks = [frames[0][0], *raster.details.get("chunks", ())]
    chunks += _animated(frames, raster) if is_animated else frames[0][1:]
    with path.open("wb") as file:
        file.write(_SIGNATURE)
        for kind, body in (*chunks, (b"IEND", b"")):
            checksum = zlib.crc32(body, zlib.crc32(kind))
            file.writelines((struct.pack(">I", len(body)), kind, body, struct.pack(">I", checksum)))


def _encoded(frame: np.ndarray) -> list[Chunk]:
    """The header, and the chunks of pixels."""
    if frame.dtype.kind == "b":
        buffer = io.BytesIO()
        PIL.Image.fromarray(frame).save(buffer, "PNG")
        content = buffer.getvalue()
    else:
        # Room for data that do not compress, for which the encoder's own estimate can fall short.
        content = bytes(imagecodecs.png_encode(frame, out=2 * frame.nbytes + 4096))
    return [chunk for chunk in _chunks(content) if chunk[0] in (b"IHDR", b"IDAT")]


def _animated(frames: list[list[Chunk]], raster: Raster) -> Iterator[Chunk]:
    """Whole frames, each with its own delay, which the libraries' encoders do not offer."""
    delays, numbers = raster.details["delays"], itertools.count()
    yield b"acTL", struct.pack(">II", len(delays) - delays.count(None), raster.details["plays"])
    for index, ((header, *pixels), delay) in enumerate(zip(frames, delays, strict=True)):
        if delay is not None:
            yield b"fcTL", struct.pack(">I8s8x4s2x", next(numbers), header[1][:8], delay)
        for kind, body in pixels:
            yield (b"fdAT", struct.pack(">I", next(numbers)) + body) if index else (kind, body)


FORMAT = Format("PNG", (".png", ".apng"), _read, _write, _cannot_hold, signatures=(_SIGNATURE,))
