"""From a raster to files: what another format takes over, and writes that are all or nothing."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._files import SCRATCH_PREFIX, BadFile, refuse, replacing
from . import ome_zarr, slices, tiff
from .format import Format
from .raster import Raster


@dataclass(frozen=True)
class Output:
    """A raster that its format can hold.

    Attributes:
        lost: In words, what the input had and this file will not.
    """

    path: Path
    format: Format
    raster: Raster
    lost: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if excess := self.format.cannot_hold(self.raster):
            others = ".npy" if tiff.FORMAT.cannot_hold(self.raster) else ".tif or .npy"
            raise refuse(self.path, f"{self.format.name} cannot hold {excess}; write {others} instead")
        if self.path.is_dir() and self.format is not slices.FORMAT:
            if self.format is not ome_zarr.FORMAT:
                raise refuse(self.path, "this is a folder, but the name of a file is needed")
            if not ome_zarr.is_store(self.path) and any(self.path.iterdir()):
                raise refuse(self.path, "this folder is no Zarr store, so it is not replaced")

    @property
    def files(self) -> list[Path]:
        """What is made or replaced."""
        if self.format is slices.FORMAT:
            return [self.path / name for name in self.raster.details["slices"]]
        return [self.path]

    def write(self) -> None:
        """Each file appears whole, or not at all."""
        with self.naming_failures():
            self._write()

    @contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Name the file in what a library raises, as for damaged metadata that it read but cannot write."""
        try:
            yield
        except (BadFile, OSError, MemoryError):
            raise
        except Exception as error:
            cause = f"cannot be written as {self.format.name} ({str(error)[:160] or type(error).__name__})"
            raise refuse(self.path, f"{cause}; try another format") from error

    def _write(self) -> None:
        assert self.format.write is not None
        if self.format is slices.FORMAT:
            self.path.mkdir(exist_ok=True)
        if self.format is not ome_zarr.FORMAT or not self.path.exists():
            with replacing(self.files[-1]) as scratch:
                self.format.write(scratch, self.raster)
            return
        # A folder cannot be replaced in one step, so the old one is moved aside once the new one is whole.
        with (
            tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=self.path.parent) as aside,
            replacing(self.path) as scratch,
        ):
            self.format.write(scratch, self.raster)
            self.path.rename(Path(aside, self.path.name))


def converted(path: Path, kind: Format, raster: Raster) -> Output:
    """An upright raster of another format, with all that this one can take over."""
    present = {
        "spacing": raster.spacing,
        "axes": raster.apart,
        "nodata": raster.nodata is not None,
        "hidden": raster.hidden is not None,
        "affine": raster.affine is not None,
    }
    words = {"axes": "names of the axes", "nodata": "nodata value", "hidden": "mask", "affine": "position"}
    holds = set(kind.holds) - ({"hidden"} if len(raster.shape) != 2 else set())
    lost = [words.get(name, name) for name, found in present.items() if found and name not in holds]
    lost += raster.extras
    if raster.calibration is not None and "scaling" in holds:
        raster = replace(raster, scaling=raster.calibration)
        lost.remove("value calibration")
    fresh = replace(raster, details={}, extras=(), hidden=raster.hidden if "hidden" in holds else None)
    return Output(path, kind, fresh.in_order(kind.order) if kind.order else fresh, tuple(lost))


def of_bare_array(path: Path, kind: Format, pixels: np.ndarray) -> Output:
    """An array as it is. A last axis is of channels if there are four, or three for a flat picture."""
    is_picture = kind.name in ("PNG", "JPEG")
    has_channels = (pixels.ndim == 4 and kind.signatures) or (pixels.ndim == 3 and is_picture)
    samples = pixels if has_channels else pixels[..., np.newaxis]
    return Output(path, kind, Raster(samples, alpha=pixels.ndim == 3 and samples.shape[-1] in (2, 4)))
