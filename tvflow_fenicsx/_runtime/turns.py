"""Calls on one mesh share their operators' work vectors, so threads must take turns with them."""

import functools
import threading
from collections.abc import Callable
from typing import Any, cast


def in_turn[Call: Callable[..., Any]](call: Call) -> Call:
    """Hold the lock of the first mesh among the arguments: that of a function, a space or a `_space`."""

    @functools.wraps(call)
    def locked(*arguments: Any, **keywords: Any) -> Any:
        for given in (*arguments, *keywords.values()):
            space = getattr(given, "_space", None) or getattr(given, "function_space", given)
            if hasattr(space, "dofmap") and hasattr(space, "mesh"):
                with vars(space.mesh).setdefault("_tvflow_lock", threading.RLock()):
                    return call(*arguments, **keywords)
        return call(*arguments, **keywords)

    return cast(Call, locked)
