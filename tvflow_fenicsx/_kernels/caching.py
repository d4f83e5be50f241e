"""Compile with numba on first use, through its disk cache where that works."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_OPTIONS = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "nogil": True,
}


def digest(text: str) -> str:
    """A short name for a text."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.cache
def source_digest(path: str) -> str:
    """numba stores its index before its code. A kill between the two must not revive an older version's."""
    with suppress(OSError):
        return digest(Path(path).read_text(encoding="utf-8"))
    return ""


class Compiled:
    """A function that numba compiles for the argument types of its first call.

    Many ranks may fill one cache at once. numba replaces each file atomically, but not its index
    together with its data, so every variant and processor gets files of its own: writers then race only
    with equal contents.
    """

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        processor = f"{binding.get_host_cpu_name()} {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}"
        features = binding.get_host_cpu_features().flatten()
        variant += source_digest(function.__code__.co_filename)
        function.__qualname__ = f"{function.__name__}_{digest(variant + processor + features)}"
        self._function = function
        self._dispatcher: Any = None
        self._others: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            self._dispatcher = self._compile(tuple(numba.typeof(argument) for argument in arguments))
        try:
            return self._dispatcher(*arguments)
        except TypeError:  # other types than at first, such as a read-only array on one rank
            signature = tuple(numba.typeof(argument) for argument in arguments)
            if signature not in self._others:
                self._others[signature] = numba.njit(signature, **_OPTIONS)(self._function)
            return self._others[signature](*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        for is_retry in (False, True):
            with suppress(Exception):  # a read-only, full or damaged cache; a real fault is raised below
                dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
                if is_retry:
                    dispatcher._cache.flush()  # forget what is damaged, and store it anew
                if not _load_at_once(dispatcher, signature):
                    dispatcher.compile(signature)
                dispatcher.disable_compile()
                return dispatcher
        return numba.njit(signature, **_OPTIONS)(self._function)


def _load_at_once(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Load from the cache without first importing all that numba could compile, which is slow."""
    with suppress(AttributeError, TypeError), global_compiler_lock:  # numba keeps these names private
        rtsys.initialize(dispatcher.targetctx)
        if (compiled := dispatcher._cache._load_overload(signature, dispatcher.targetctx)) is not None:
            dispatcher.add_overload(compiled)
            return True
    return False
