"""TIFF images and stacks, through tifffile."""

from ..format import Flat, Format
from .reader import read
from .writer import arranged, cannot_hold, reserve, write

FORMAT = Format(
    "TIFF",
    (".tif", ".tiff"),
    read,
    write,
    cannot_hold,
    signatures=(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    holds=("spacing", "axes", "nodata", "hidden"),
    options=("dataset",),
    flat=Flat(arranged, reserve),
)
