"""How the samples of a TIFF stand for colours."""

from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..raster import Raster


def interpretation(page: tifffile.TiffPage) -> dict[str, Any]:
    """The keywords that say how the page's samples are to be read, once they are decoded."""
    decoded = {PHOTOMETRIC.YCBCR: PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE: PHOTOMETRIC.MINISBLACK}
    return {
        "photometric": decoded.get(page.photometric, PHOTOMETRIC(page.photometric)),
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
    }


def fresh_interpretation(raster: Raster) -> dict[str, Any]:
    """The same for a raster from another format."""
    photometric, own = (
        ("separated", 4) if raster.inks else ("rgb", 3) if raster.colours == 3 else ("minisblack", 1)
    )
    extra = ["unspecified"] * (raster.colours - own) + ["unassalpha"] * raster.alpha
    planes = "contig" if raster.samples.shape[-1] > 1 else None
    return {"photometric": photometric, "planarconfig": planes, "extrasamples": extra or None}


def through_palette(indices: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """8-bit RGB."""
    return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8).T[indices.astype(np.intp)]


def inverted(samples: np.ndarray, alpha: bool) -> np.ndarray:
    """Black for white, except in the alpha channel."""
    result = 1 - samples if samples.dtype.kind == "f" else ~samples
    if alpha:
        result[..., -1] = samples[..., -1]
    return result
