"""What a TIFF says besides its pixels, gathered so that it can be written again."""

import struct
from dataclasses import dataclass, field
from typing import Any

import tifffile

from ..._files import FilePath, note
from . import ome

type Tag = tuple[int, Any, int, Any, bool]  # as `extratags` of `tifffile.imwrite`

NODATA, GDAL_METADATA = 42113, 42112
# Tags that describe how the pixels are stored, or that the writer sets through keywords of its own.
_OF_LAYOUT = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 270, 273, 274, 277, 278, 279, 280, 281, 282, 283, 284, 292),
    *(293, 296, 297, 305, 317, 320, 322, 323, 324, 325, 330, 338, 339, 340, 341, 347, *range(512, 533)),
    *(32995, 32996, 32997, 32998, 34675, 50674, 50838, 50839),
}
_WITH_OFFSETS = {288, 289, 400, 33628, 33629, 33630, 33631, 34412, 34665, 34853, 40965, 51123}
_GEOREFERENCING = {33550, 33922, 34264, 34735, 34736, 34737, 50844}
_PLAIN_KINDS = ("generic", "uniform", "shaped", "imagej", "ome")
_OF_IMAGEJ_LAYOUT = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "loop"}
_OF_SIZE = {"spacing", "unit", "yunit", "zunit"}


@dataclass(frozen=True)
class Metadata:
    """That of one series.

    Attributes:
        dialect: "imagej", "ome", or "" for any other.
        entries: ImageJ's or tifffile's own keys, or the attributes of OME's pixels.
        description: OME's XML, or a text of no known form.
        options: Further keywords of `tifffile.imwrite`.
    """

    dialect: str = ""
    entries: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    tags: tuple[Tag, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def calibration(self) -> tuple[float, float] | None:
        """ImageJ's slope and intercept, if its function of the values is a straight line."""
        if self.dialect != "imagej" or self.entries.get("cf") != 0:
            return None
        return float(self.entries.get("c1", 1.0)), float(self.entries.get("c0", 0.0))

    @property
    def in_words(self) -> tuple[str, ...]:
        """What another format would lose."""
        codes, keys = {tag[0] for tag in self.tags} - {NODATA}, set(self.entries) - _OF_SIZE - {"axes"}
        present = {
            "georeferencing": codes & _GEOREFERENCING,
            "TIFF tags": codes - _GEOREFERENCING,
            "colour profile": self.options.get("iccprofile"),
            "OME metadata": self.dialect == "ome",
            "value calibration": "cf" in keys,
            "ImageJ metadata": self.dialect == "imagej" and keys - _OF_IMAGEJ_LAYOUT,
            "description": not self.dialect and (keys or self.description),
        }
        return tuple(words for words, found in present.items() if found)


def metadata_of(path: FilePath, file: tifffile.TiffFile, series: Any) -> Metadata:
    """Gather it, with a note on what cannot be kept."""
    page, is_plain = series.keyframe, series.kind in _PLAIN_KINDS
    tags = _tags(path, page, is_plain)
    options = {"byteorder": file.byteorder, "iccprofile": page.tags.valueof("InterColorProfile")}
    resolution = tuple(page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and min(ratio) > 0 for ratio in resolution):
        unit = page.tags.valueof("ResolutionUnit")
        options |= {"resolution": resolution, "resolutionunit": unit if unit in range(1, 6) else None}
    if is_plain and page.software:
        options["software"] = page.software.encode()
    if file.is_ome:
        xml, pixels = ome.only_image(file.ome_metadata, file.series.index(series))
        return Metadata("ome", pixels, xml if series.kind == "ome" else "", tags, options)
    if file.is_imagej:
        # tifffile writes these as they come, and ImageJ's header must be ASCII.
        recorded = (file.imagej_metadata or {}).items()
        entries = {k: v for k, v in recorded if (f"{k}{v}" if k in _OF_IMAGEJ_LAYOUT else k).isascii()}
        return Metadata("imagej", entries, "", tags, options)
    if series.kind == "shaped":
        own = file.shaped_metadata[file.series.index(series)]
        entries = {key: value for key, value in own.items() if key not in ("shape", "truncated")}
        return Metadata("", entries, page.description if page.description1 else "", tags, options)
    if not is_plain:
        note(f"{path}: its {series.kind} metadata are not kept")
    elif len(series) > 1 and series[1].aspage().description not in ("", page.description):
        note(f"{path}: its pages have descriptions of their own; only the first is kept")
    return Metadata("", {}, page.description if is_plain else "", tags, options)


def _tags(path: FilePath, page: tifffile.TiffPage, is_plain: bool) -> tuple[Tag, ...]:
    """The page's other tags, byte for byte."""
    kept, lost, handle = {}, [], page.parent.filehandle
    for tag in page.tags:
        if tag.code in _OF_LAYOUT:
            continue
        size = tag.count * struct.calcsize("=" + tifffile.TIFF.DATA_FORMATS[tag.dtype])
        if tag.code in _WITH_OFFSETS or tag.dtype > 12 or tag.valueoffset + size > handle.size:
            lost.append(tag.name)
        elif size and (is_plain or tag.code < 2**15 or tag.code in (NODATA, *_GEOREFERENCING)):
            handle.seek(tag.valueoffset)
            kept[tag.code] = (tag.code, int(tag.dtype), tag.count, handle.read(size), True)
    if lost:
        note(f"{path}: these tags are not kept: {', '.join(lost)}")
    return tuple(kept.values())
