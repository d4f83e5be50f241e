"""Compile with numba on first use, through its disk cache where that works."""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding


def digest(text: str) -> str:
    """A short name for a text."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Compiled:
    """A function that numba compiles for the argument types of its first call.

    Many ranks may fill one cache at once. numba replaces each file atomically, but not its index
    together with its data, so every variant and processor gets files of its own: writers then race only
    with equal contents.
    """

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        processor = f"{binding.get_host_cpu_name()} {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}"
        features = binding.get_host_cpu_features().flatten()
        function.__qualname__ = f"{function.__name__}_{digest(variant + processor + features)}"
        self._function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            self._dispatcher = self._compile(tuple(numba.typeof(argument) for argument in arguments))
        return self._dispatcher(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        options = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            return numba.njit(signature, cache=True, **options)(self._function)
        except Exception:  # a read-only, full or damaged cache; a real fault is raised again below
            return numba.njit(signature, **options)(self._function)
