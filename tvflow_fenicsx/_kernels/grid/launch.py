"""Turn a routine on one site into a cached loop over a grid, shared among threads."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import lanes
from ..caching import digest
from ..lanes import Lanes, Memory
from ..team import Shared, Team
from . import site
from .site import INDEX, WIDTH, Array, Bounds, Site, Variant

type Routine = Callable[..., Sequence[Lanes] | None]
"""`routine(site, *arrays, *numbers)`. What it returns is summed over the grid."""

_ELEMENTS = {"float64": ir.DoubleType(), "float32": ir.FloatType(), "int16": ir.IntType(16)}
_MOST_SUMS = 3
_PART_VALUES = 16_384  # a smaller part would not repay its handing over
_MOST_PARTS = 64
_KERNELS: dict[str, tuple[Routine, Variant, tuple[str, ...], int]] = {}


def _emit_part(name: str, builder: Any, part: Any, table: Any, numbers: Any, sums: Any) -> None:
    routine, variant, dtypes, count = _KERNELS[name]
    size = 3 + len(dataclasses.fields(Bounds)) + 4 * len(dtypes)
    colour, colours, thickness, *entries = (builder.load(builder.gep(table, [INDEX(i)])) for i in range(size))
    bounds = Bounds(*entries[: -4 * len(dtypes)])
    arguments: list[Array | Lanes] = []
    for number, dtype in enumerate(dtypes, -len(dtypes)):
        address, *strides = entries[4 * number :][:4]
        start = builder.inttoptr(address, _ELEMENTS[dtype].as_pointer())
        arguments.append(Array(Memory(builder, start, _ELEMENTS[dtype], WIDTH), tuple(strides)))
    for number in range(count):
        arguments.append(Lanes.repeat(builder, builder.load(builder.gep(numbers, [INDEX(number)])), WIDTH))

    part = builder.add(builder.mul(part, colours), colour)
    first = builder.mul(part, thickness)
    last = builder.add(first, thickness)
    last = builder.select(builder.icmp_signed("<", last, bounds.planes), last, bounds.planes)
    origin = Site(builder, variant, bounds, first, INDEX(0), INDEX(0), INDEX(0))
    totals = [origin.variable(single=False) for _ in range(_MOST_SUMS)]
    with (
        cgutils.for_range_slice(builder, first, last, INDEX(1)) as (plane, _),
        cgutils.for_range_slice(builder, INDEX(0), bounds.rows, INDEX(1)) as (row, _),
        cgutils.for_range_slice(builder, INDEX(0), bounds.length, INDEX(WIDTH)) as (pixel, _),
    ):
        terms = routine(dataclasses.replace(origin, plane=plane, row=row, pixel=pixel), *arguments) or ()
        for total, term in zip(totals, terms, strict=False):
            total.add(term)
    results = Memory(builder, sums, ir.DoubleType(), WIDTH).at(part, _MOST_SUMS * WIDTH)
    for number in range(len(terms)):
        results.at(number, WIDTH).store(totals[number].load())


@intrinsic(prefer_literal=True)
def _run_part(typing_context: Any, name: Any, part: Any, arguments: Any) -> Any:
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(arguments, cgutils.unpack_tuple(builder, values[2]), strict=True)
        pointers = (context.make_array(kind)(context, builder, value).data for kind, value in arrays)
        _emit_part(name.literal_value, builder, values[1], *pointers)
        return context.get_dummy_value()

    return types.void(name, part, arguments), generate


@functools.cache
def _sources(module: Any) -> str:
    return digest("".join(map(inspect.getsource, (module, site, lanes))))


@functools.cache
def _task(routine: Routine, variant: Variant, dtypes: tuple[str, ...], count: int) -> Shared:
    name = digest(f"{routine.__name__} {variant} {dtypes} {count} {_sources(inspect.getmodule(routine))}")
    _KERNELS[name] = routine, variant, dtypes, count

    def run(part: int, arguments: tuple[Any, ...]) -> None:
        _run_part(name, part, arguments)

    return Shared(run, name)


class Kernel:
    """A routine bound to its arrays, and called with its numbers.

    The planes are cut into parts by the grid's shape alone, so results do not depend on the threads. A part
    has an even number of planes, and so shares no aggregate with another.

    Args:
        scatters: Whether it adds to neighbouring planes. Even and odd parts then take turns.
    """

    def __init__(
        self,
        routine: Routine,
        variant: Variant,
        bounds: Bounds,
        team: Team,
        arrays: Sequence[np.ndarray],
        scatters: bool = False,
    ) -> None:
        self._key = routine, variant, tuple(array.dtype.name for array in arrays)
        self._team, self._arrays = team, arrays  # the table holds only their addresses
        plane_values = bounds.rows * bounds.channels * bounds.length
        thickness = max(-(-_PART_VALUES // plane_values), -(-bounds.planes // _MOST_PARTS))
        thickness += thickness % 2
        parts, colours = -(-bounds.planes // thickness), 1 + scatters
        entries = [colours, thickness, *vars(bounds).values()]
        for array in arrays:
            entries += [array.ctypes.data, *(stride // array.itemsize for stride in array.strides[:3])]
        self._rounds = [
            (len(range(colour, parts, colours)), np.array([colour, *entries], np.int64))
            for colour in range(min(colours, parts))
        ]
        self._sums = np.zeros((parts, _MOST_SUMS, WIDTH))
        self._task: Shared | None = None

    def __call__(self, *numbers: float) -> None:
        self._task = self._task or _task(*self._key, len(numbers))
        given = np.array(numbers, np.float64)
        for parts, table in self._rounds:
            self._task(self._team, parts, (table, given, self._sums))

    def sums(self, *numbers: float) -> np.ndarray:
        """Run it, and return this rank's sums."""
        self(*numbers)
        return self._sums.sum(axis=(0, 2))
