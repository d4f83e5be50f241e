"""Arguments that a flow reads once, but that a user can still change in place."""

import copy
from collections.abc import Mapping
from itertools import compress
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from .._discretisation.coefficient import fingerprint
from .._runtime.parallel import anywhere


class ReadOnce:
    """Remembers them as they were, by the names that a warning gives them."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._names = list(arguments)
        marks = {name: copy.copy(_mark(given)) for name, given in arguments.items()}
        self._kept = {name: (arguments[name], mark) for name, mark in marks.items() if mark is not None}

    def changes(self, comm: MPI.Comm) -> list[str]:
        """The names of those that differ on any rank. Collective."""
        here = [name for name, (given, mark) in self._kept.items() if _mark(given) != mark]
        return list(compress(self._names, anywhere(comm, [name in here for name in self._names])))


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
