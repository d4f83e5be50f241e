"""Let a caller see how far one solve has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_OBSERVERS: list[Callable[[int, float], None]] = []


@contextmanager
def observing(callback: Callable[[int, float], None]) -> Iterator[None]:
    """Inside the block, each `report` reaches the callback. It must not communicate."""
    _OBSERVERS.append(callback)
    try:
        yield
    finally:
        _OBSERVERS.pop()


def report(iterations: int, expected: float) -> None:
    """Say how many iterations a solve has taken, and how many it expects to take in all."""
    for observer in _OBSERVERS:
        observer(iterations, expected)
