"""Refusals that images and meshes share: too large for the memory, and values that are not numbers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._runtime.memory import free_memory
from ._files import FilePath, refuse


def admit_bytes(path: FilePath, size: str, needed: float, max_memory: float | None) -> None:
    """Refuse a file of the given size, in words, if it needs more than the limit."""
    limit = free_memory() if max_memory is None else max_memory
    if needed > limit:
        raise MemoryError(
            f"{path}: {size} need about {_in_words(needed)} of memory, but the limit is {_in_words(limit)}"
            f"{' (the free memory)' if max_memory is None else ''}; raise it with --max-memory, or with "
            "max_memory in Python"
        )


def _in_words(count: float) -> str:
    units = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")
    power = min(max(int(count).bit_length() - 1, 0) // 10, len(units) - 1)
    return f"{count / 1024**power:.1f} {units[power]}"


def check_finite(path: Path, values: np.ndarray, place: Callable[[tuple[int, ...]], str], what: str) -> None:
    """Refuse NaN and infinity, saying how many there are and where the first one is."""
    if values.dtype.kind == "f" and (bad := ~np.isfinite(values)).any():
        first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
        raise not_finite(path, int(bad.sum()), what, place(first))


def not_finite(path: Path, count: int, what: str, place: str) -> ValueError:
    """The error for NaN or infinity."""
    return refuse(path, f"NaN or infinity in {count} of the {what}, the first at {place}; fill them in first")
