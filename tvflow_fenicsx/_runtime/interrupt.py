"""Let a caller stop a long solve on all ranks at once, such as after a signal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PREDICATES: list[Callable[[], bool]] = []


class Interrupted(Exception):
    """A watched predicate held on some rank. A flow stays at its last finished step."""


@contextmanager
def watching(predicate: Callable[[], bool]) -> Iterator[None]:
    """Inside the block, each certificate asks the predicate whether to stop. It must not communicate."""
    _PREDICATES.append(predicate)
    try:
        yield
    finally:
        _PREDICATES.pop()


def requested() -> bool:
    """Whether this rank wants to stop."""
    return any(predicate() for predicate in _PREDICATES)
