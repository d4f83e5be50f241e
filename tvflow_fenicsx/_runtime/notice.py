"""Warnings that point at the user's own line."""

import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str) -> None:
    """Call it on all ranks: a filter may turn the warning into an error."""
    warnings.warn(message, RuntimeWarning, skip_file_prefixes=(_PACKAGE,), stacklevel=2)
