"""Arguments that a flow reads once, but that a user can still change in place."""

import copy
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from .._discretisation.coefficient import fingerprint
from .._runtime.parallel import reduced


class ReadOnce:
    """Remembers them as they were, by the names that a warning gives them."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._kept = {name: (given, copy.copy(_mark(given))) for name, given in arguments.items()}

    def changes(self, comm: MPI.Comm) -> list[str]:
        """The names of those that differ on any rank. Collective."""
        if not self._kept:
            return []
        differ = reduced(comm, [_mark(given) != mark for given, mark in self._kept.values()])
        return [name for name, count in zip(self._kept, differ, strict=True) if count]


def _mark(given: Any) -> Any:
    if isinstance(given, ufl.core.expr.Expr):
        return fingerprint(given)
    if isinstance(given, np.ndarray):
        return given.tobytes()
    return given if isinstance(given, list | set | dict) else None


def ignored(name: str) -> str:
    """The warning for an input that is not followed."""
    return (
        f"the {name} changed after the flow was made. The flow goes on with what it was first given; "
        "to follow the change, start a new flow from a copy of u"
    )
