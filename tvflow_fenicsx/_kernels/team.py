"""Run the parts of a compiled task on several threads, with about a microsecond of delay.

The caller posts a task on a board, and helpers that poll it from compiled code claim its parts. The caller
claims parts too, so it never waits for a helper that the system has not scheduled, and a busy machine only
makes the work serial. Helpers leave when the board stays empty. No thread or lock outlives the work, which
keeps calls from other threads and from forked processes safe.
"""

import functools
import inspect
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from .caching import Compiled, digest

MOST_PARTS = 1024

# Places on the board. What is polled has a cache line of its own. A flag for each open part comes last.
_ROUND, _DISMISSED, _TASK, _ARGUMENTS, _PARTS, _DONE, _OPEN = 0, 1, 2, 3, 4, 16, 32
_EAGER_POLLS = 2_000  # before a waiting thread starts to offer its core to others
_IDLE_POLLS = 30_000  # before a helper leaves: some milliseconds

_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(ir.VoidType(), [_WORD, _WORD])  # (part, address of the arguments)
_TASKS: dict[str, Callable[..., None]] = {}


def _word(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def _read(typing_context: Any, board: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, values), "acquire", 8)

    return types.int64(board, types.int64), generate


def _atomic(operation: str) -> Any:
    """`change(board, place, operand)`, which returns the word as it was."""

    @intrinsic
    def change(typing_context: Any, board: Any, place: Any, operand: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            word = _word(context, builder, signature, values)
            return builder.atomic_rmw(operation, word, values[2], "seq_cst")

        return types.int64(board, types.int64, types.int64), generate

    return change


_exchange, _add = _atomic("xchg"), _atomic("add")


@intrinsic
def _offer_core(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.int32(), generate


@intrinsic
def _call(typing_context: Any, task: Any, part: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.call(builder.inttoptr(values[0], _ENTRY.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic(prefer_literal=True)
def _addresses(typing_context: Any, name: Any, arguments: Any) -> Any:
    """Those of an entry to the named task, and of a copy of the arguments on the caller's stack."""
    if not isinstance(name, types.StringLiteral):
        return None
    # Without reference counts, which all threads would contend for.
    options = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "_nrt": False}
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    task_signature = types.void(types.int64, arguments)
    task = numba.njit(task_signature, **options, **wrappers)(_TASKS[name.literal_value])
    compiled = task.overloads[task_signature.args]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([compiled.library])
        entry = ir.Function(builder.module, _ENTRY, builder.module.get_unique_name("entry"))
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        unpacked = inner.load(inner.inttoptr(entry.args[1], values[1].type.as_pointer()))
        context.call_internal_no_propagate(inner, compiled.fndesc, task_signature, [entry.args[0], unpacked])
        inner.ret_void()
        places = entry, cgutils.alloca_once_value(builder, values[1])
        words = [builder.ptrtoint(place, _WORD) for place in places]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(name, arguments), generate


@register_jitable(_nrt=False)
def _claim_parts(board: np.ndarray, thread: int, threads: int) -> None:
    """Each thread starts on its own share, so that it meets the same data in every round."""
    parts = _read(board, _PARTS)
    for turn in range(parts):
        part = (thread * parts // threads + turn) % parts
        if _read(board, _OPEN + part) and _exchange(board, _OPEN + part, 0):
            _call(_read(board, _TASK), part, _read(board, _ARGUMENTS))  # they stay until this part is done
            _add(board, _DONE, 1)


@register_jitable(_nrt=False)
def _lead(board: np.ndarray, threads: int, parts: int, task: int, arguments: int) -> None:
    board[_TASK], board[_ARGUMENTS], board[_PARTS], board[_DONE] = task, arguments, parts, 0
    for part in range(parts):
        _exchange(board, _OPEN + part, 1)
    _add(board, _ROUND, 1)
    _claim_parts(board, 0, threads)
    polls = 0
    while _read(board, _DONE) < parts:
        polls += 1
        if polls > _EAGER_POLLS:
            _offer_core()


@Compiled
def _help(board: np.ndarray, thread: int, threads: int) -> None:
    seen, polls = -1, 0
    while polls < _IDLE_POLLS and not _read(board, _DISMISSED):
        polls += 1
        current = _read(board, _ROUND)
        if current != seen:
            seen, polls = current, 0
            _claim_parts(board, thread, threads)
        elif polls > _EAGER_POLLS:
            _offer_core()


class Team:
    """The caller and `threads` − 1 helpers, which start when there is work. It serves one caller at a time.

    As a context manager it ends the helpers at once, and not only after their idle time.
    """

    def __init__(self, threads: int) -> None:
        self.threads = min(threads, MOST_PARTS)
        self.board = np.zeros(_OPEN + MOST_PARTS, np.int64)
        self._helpers: dict[int, threading.Thread] = {}

    def summon(self) -> None:
        for number in range(1, self.threads):
            if number not in self._helpers or not self._helpers[number].is_alive():
                if not self._helpers:  # load it here: a fork must not find a helper inside the compiler
                    _help(np.ones_like(self.board), 0, 1)
                helper = threading.Thread(target=_help, args=(self.board, number, self.threads))
                with suppress(RuntimeError):  # the system grants no more threads; the others do the work
                    helper.start()
                    self._helpers[number] = helper

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.board[_DISMISSED] = 1
        while self._helpers:
            self._helpers.popitem()[1].join()
        self.board[_DISMISSED] = 0


@functools.cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


class Shared:
    """A task `function(part, arguments)`, called as `shared(team, parts, arguments)` for all its parts.

    Parts run in any order, so none may write what another reads or writes. Results then depend on how the
    work is cut, and never on the threads. A task can neither allocate, raise nor return a value. Like a
    `Compiled`, it keeps the argument types of its first call.

    Args:
        variant: Names all that the code depends on besides the function's own file.
    """

    def __init__(self, function: Callable[[int, Any], None], variant: str = "") -> None:
        self._function, self._variant = function, variant

    @functools.cached_property
    def _compiled(self) -> Compiled:
        function = self._function
        name = digest(f"{function.__name__} {self._variant} {_source(function.__module__)}")
        function.__qualname__ = f"{function.__name__}_{name}"  # cached code is linked by name
        _TASKS[name] = function

        def share(board: np.ndarray, threads: int, parts: int, arguments: tuple[Any, ...]) -> None:
            task, place = _addresses(name, arguments)
            _lead(board, threads, parts, task, place)

        return Compiled(share, name)

    def __call__(self, team: Team, parts: int, arguments: tuple[Any, ...]) -> None:
        if parts > MOST_PARTS:
            raise ValueError(f"a task has at most {MOST_PARTS} parts, not {parts}")
        if parts > 1:
            team.summon()
        self._compiled(team.board, team.threads, parts, arguments)
