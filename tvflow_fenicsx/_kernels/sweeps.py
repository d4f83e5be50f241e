"""Turn a routine on one block into a cached numba loop over blocks."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import block, lanes
from .caching import Compiled, digest
from .layout import Layout
from .team import Shared

type Routine = Callable[..., None]

_VARIANTS: dict[str, tuple[Routine, Layout]] = {}


@intrinsic(prefer_literal=True)
def _emit_block(typing_context: Any, variant: Any, number: Any, chunk: Any, arguments: Any) -> Any:
    if not isinstance(variant, types.StringLiteral):
        return None
    routine, layout = _VARIANTS[variant.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def wrap(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.Array):
                return lanes.Lanes.repeat(builder, value, layout.width)
            data = context.make_array(kind)(context, builder, value).data
            return lanes.Memory(builder, data, context.get_data_type(kind.dtype), layout.width)

        nodes, shapes, geometry, *rest = map(wrap, arguments, cgutils.unpack_tuple(builder, values[3]))
        routine(block.Block(layout, values[1], nodes, shapes, geometry, values[2]), *rest)
        return context.get_dummy_value()

    return types.void(variant, types.int64, types.int64, arguments), generate


@functools.cache
def _sources() -> str:
    """numba watches only the file of the function that it caches, so the others go into the key."""
    folder = Path(__file__).parent
    paths = [folder / "block.py", folder / "lanes.py", *sorted(folder.glob("energies/*.py"))]
    return "".join(path.read_text(encoding="utf-8") for path in paths)


def _variant(routine: Routine, layout: Layout) -> str:
    own_source = Path(inspect.getfile(routine)).read_text(encoding="utf-8")
    variant = digest(f"{routine.__name__} {layout} {own_source} {_sources()}")
    _VARIANTS[variant] = routine, layout
    return variant


@functools.cache
def sweep(routine: Routine, layout: Layout) -> Compiled:
    """The loop `run(first, last, (nodes, shapes, geometry, *arguments))` of a routine on a block."""
    variant = _variant(routine, layout)

    def run(first: int, last: int, arguments: tuple[Any, ...]) -> None:
        for number in range(first, last):
            _emit_block(variant, number, 0, arguments)

    return Compiled(run, variant)


@functools.cache
def shared_sweep(routine: Routine, layout: Layout) -> Shared:
    """The same for threads. It takes (chunks, (nodes, …)), with a row (first, last) for each chunk."""
    variant = _variant(routine, layout)

    def run(chunk: int, given: tuple[Any, ...]) -> None:
        chunks, arguments = given
        for number in range(chunks[chunk, 0], chunks[chunk, 1]):
            _emit_block(variant, number, chunk, arguments)

    return Shared(run, variant)
