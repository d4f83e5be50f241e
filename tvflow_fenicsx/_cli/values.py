"""Turn the text of one argument into its value."""

import math
import re
from argparse import ArgumentTypeError


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        hint = " (with a point, not a comma)" if "," in text else ""
        raise ArgumentTypeError(f"a number is needed{hint}, not {text!r}") from None
    if not math.isfinite(value):
        raise ArgumentTypeError(f"a finite number is needed, not {text!r}")
    return value


def positive(text: str) -> float:
    """A finite number above zero."""
    if number(text) <= 0:
        raise ArgumentTypeError(f"must be positive, not {text}")
    return float(text)


def non_negative(text: str) -> float:
    """A finite number, zero or above."""
    if number(text) < 0:
        raise ArgumentTypeError(f"must not be negative, but is {text}")
    return float(text)


def count(text: str) -> int:
    """A whole number above zero."""
    if not positive(text).is_integer():
        raise ArgumentTypeError(f"a whole number is needed, not {text}")
    return int(float(text))


def time_step(text: str) -> float | str:
    """A positive number, or "auto"."""
    return "auto" if text.lower() == "auto" else positive(text)


def example_name(text: str) -> str:
    """The name in the catalogue's spelling."""
    return text.lower().replace("_", "-")


def size(text: str) -> float:
    """Bytes, from a text such as 500M or 1.5GiB."""
    match = re.fullmatch(r"([\d.]+(?:e\d+)?) ?([kmgt]?)(?:i?b)?", text.strip().lower())
    if match is None:
        raise ArgumentTypeError(f"a size such as 500M or 16G is needed, not {text!r}")
    return positive(match[1]) * 1024 ** " kmgt".index(match[2] or " ")


def group_value(text: str) -> tuple[str, float]:
    """The two sides of GROUP=VALUE."""
    group, _, value = text.rpartition("=")
    if not group:
        raise ArgumentTypeError(f"GROUP=VALUE is needed, not {text!r}")
    return group, number(value)


def boundary_value(text: str) -> tuple[str | None, float | None]:
    """The group, or None for the whole boundary; and the value, or None for the datum's own."""
    group, _, value = text.rpartition("=")
    return group or None, None if value.strip().lower() == "data" else number(value)


def number_or_name(text: str) -> float | str:
    """A finite number if the text is a number at all, and else the text."""
    try:
        float(text)
    except ValueError:
        return text
    return number(text)
