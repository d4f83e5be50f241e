"""Where a routine stands on a pixel grid, and how it reaches the arrays from there.

A field has the axes (plane, row, channel, pixel). The grid's own axes 0, 1 and 2 are those of planes, rows
and pixels. Like `Lanes`, all this runs at compile time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..lanes import Lanes, Memory

WIDTH = 16
QUANTA = 2.0**14
"""A dual of 16 bits counts in units of 1/QUANTA, which leaves room for the overshoot of relaxation."""

INDEX, _LANE = ir.IntType(64), ir.IntType(32)
# Adding this to a 32-bit float leaves the nearest integer in the low bits.
_ROUNDER, _ROUNDER_BITS = 1.5 * 2.0**23, 0x4B400000


@dataclass(frozen=True)
class Variant:
    """What is fixed when a kernel is compiled.

    Attributes:
        axes: Those that are smoothed along.
        coupled: Whether there is more than one channel. Their number is left to run time.
        halves_pixels: Whether the next coarser grid has half as many pixels in a row.
    """

    axes: tuple[int, ...]
    coupled: bool
    norm: int = 2
    halves_pixels: bool = True


@dataclass(frozen=True)
class Bounds:
    """The run-time integers of a grid, in the order of a kernel's table.

    Attributes:
        lowest, highest: The planes that may be read. They include the ghosts of neighbouring ranks.
        halves_planes, halves_rows: 1 if the next coarser grid halves that axis, and else 0.
    """

    planes: Any
    rows: Any
    channels: Any
    length: Any
    lowest: Any
    highest: Any
    halves_planes: Any
    halves_rows: Any


@dataclass(frozen=True)
class Array:
    """A field's first own entry, and the strides of its planes, rows and channels."""

    start: Memory
    strides: tuple[Any, ...]

    @property
    def single(self) -> bool:
        """Whether its entries are computed with in 32 bits."""
        return not isinstance(self.start.element, ir.DoubleType)

    @property
    def is_quantised(self) -> bool:
        return isinstance(self.start.element, ir.IntType)


def shuffled(lanes: Lanes, order: Sequence[int]) -> Lanes:
    picks = ir.VectorType(_LANE, len(order))(list(order))
    return Lanes(lanes.builder, lanes.builder.shuffle_vector(lanes.value, lanes.value, picks))


@dataclass(frozen=True)
class Site:
    """`WIDTH` neighbouring pixels of a row. Lanes past its end hold zeros, and must be left so."""

    builder: Any
    variant: Variant
    bounds: Bounds
    plane: Any
    row: Any
    pixel: Any
    channel: Any

    def _in_row(self, array: Array) -> Memory:
        place = array.start
        for index, stride in zip((self.plane, self.row, self.channel), array.strides, strict=True):
            place = place.at(self.builder.mul(index, stride))
        return place

    def __getitem__(self, array: Array) -> Memory:
        return self._in_row(array).at(self.pixel)

    def in_channel(self, channel: int) -> Site:
        return replace(self, channel=INDEX(channel))

    def channels(self) -> Iterator[Site]:
        """The body of a loop over this is emitted once. It carries values on only through a `variable`."""
        if not self.variant.coupled:
            yield self
            return
        with cgutils.for_range(self.builder, self.bounds.channels) as loop:
            yield replace(self, channel=loop.index)

    def variable(self, single: bool) -> Memory:
        """Lanes on the stack, set to zero."""
        element = ir.FloatType() if single else ir.DoubleType()
        storage = cgutils.alloca_once_value(self.builder, ir.VectorType(element, WIDTH)(None))
        return Memory(self.builder, self.builder.bitcast(storage, element.as_pointer()), element, WIDTH)

    def _zero_unless(self, condition: Any, lanes: Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.select(condition, lanes.value, lanes.value.type(None)))

    def _is_inside(self, shift: int) -> Any:
        """For each lane, whether the pixel `shift` places on lies in the row."""
        builder = self.builder
        first, length = (
            Lanes.repeat(builder, builder.trunc(number, _LANE), WIDTH).value
            for number in (self.pixel, self.bounds.length)
        )
        pixels = builder.add(first, first.type(list(range(shift, WIDTH + shift))))
        return builder.icmp_unsigned("<", pixels, length)

    def inside(self, lanes: Lanes) -> Lanes:
        """Zero in the lanes past the end of the row."""
        return self._zero_unless(self._is_inside(0), lanes)

    def moved(self, axis: int, shift: int) -> Site:
        """The neighbours at −1 or 1. A plane or row at the border is its own neighbour."""
        builder, bounds = self.builder, self.bounds
        if axis == 2:
            return replace(self, pixel=builder.add(self.pixel, INDEX(shift)))
        index = self.row if axis else self.plane
        ends = (INDEX(0), builder.sub(bounds.rows, INDEX(1))) if axis else (bounds.lowest, bounds.highest)
        at_end = builder.icmp_signed("==", index, ends[shift > 0])
        index = builder.select(at_end, index, builder.add(index, INDEX(shift)))
        return replace(self, row=index) if axis else replace(self, plane=index)

    def _differs(self, other: Site, axis: int) -> Any:
        return self.builder.icmp_signed("!=", *((site.plane, site.row)[axis] for site in (self, other)))

    def on_edge(self, axis: int, shift: int, lanes: Lanes) -> Lanes:
        """Zero in the lanes that have no such neighbour."""
        if axis == 2:
            return self._zero_unless(self.builder.and_(self._is_inside(0), self._is_inside(shift)), lanes)
        return self._zero_unless(self._differs(self.moved(axis, shift), axis), lanes)

    def differences(self, value: Callable[[Site, int], Lanes]) -> list[tuple[Lanes, Lanes]]:
        """The backward and the forward one along each axis. `value` takes a row's site and a pixel shift."""
        centre, pairs = value(self, 0), []
        for axis in self.variant.axes:
            if axis == 2:
                back, forth = centre - value(self, -1), value(self, 1) - centre
                pairs.append((self.on_edge(2, -1, back), self.on_edge(2, 1, forth)))
            else:
                pairs.append(
                    (centre - value(self.moved(axis, -1), 0), value(self.moved(axis, 1), 0) - centre)
                )
        return pairs

    def differences_of(self, field: Array, single: bool) -> list[tuple[Lanes, Lanes]]:
        return self.differences(lambda site, shift: site[field].at(shift).load().in_precision(single))

    def add_transposed(self, field: Array, fluxes: Sequence[tuple[Lanes, Lanes]]) -> None:
        """Add the transpose of `differences`, applied to a value on each of those edges."""
        own, neighbours = self.variable(field.single), None
        for axis, pair in zip(self.variant.axes, fluxes, strict=True):
            back, forth = (flux.in_precision(field.single) for flux in pair)
            if axis == 2:
                back, forth = self.on_edge(2, -1, back), self.on_edge(2, 1, forth)
                neighbours = 0.0 - back, forth
            else:
                self.moved(axis, -1)[field].add(0.0 - back)
                self.moved(axis, 1)[field].add(forth)
            own.add(back - forth)
        if neighbours:
            self[field].add_with_neighbours(own.load(), *neighbours)
        else:
            self[field].add(own.load())

    @property
    def dual_size(self) -> int:
        """The dual's entries for a pixel and channel: a vector in each quadrant."""
        return len(self.variant.axes) << len(self.variant.axes)

    def dual(self, z: Array, entry: int) -> Memory:
        """A dual has the axes (plane, row, site, channel, entry, lane), so a sweep reads it as one stream."""
        builder, lane = self.builder, self.builder.and_(self.pixel, INDEX(WIDTH - 1))
        sites = builder.mul(builder.sub(self.pixel, lane), self.bounds.channels)
        return self._in_row(z).at(sites, self.dual_size).at(lane).at(entry, WIDTH)

    def parent(self) -> Site:
        """The aggregates that hold these pixels, on the next coarser grid."""
        builder, bounds = self.builder, self.bounds
        is_ghost = builder.icmp_signed("==", self.plane, bounds.planes)  # it never joins an own plane
        plane = builder.add(self.plane, builder.select(is_ghost, bounds.halves_planes, INDEX(0)))
        return replace(
            self,
            plane=builder.ashr(plane, bounds.halves_planes),
            row=builder.ashr(self.row, bounds.halves_rows),
            pixel=builder.ashr(self.pixel, INDEX(int(self.variant.halves_pixels))),
        )

    def spread(self, parents: Memory, shift: int = 0) -> Lanes:
        """For each lane, the parent's value of the pixel `shift` places on."""
        if not self.variant.halves_pixels:
            return load(parents.at(shift))
        if shift:
            return shuffled(load(parents.at(-1)), [(lane + shift) // 2 + 1 for lane in range(WIDTH)])
        return shuffled(load(replace(parents, width=WIDTH // 2)), [lane // 2 for lane in range(WIDTH)])

    def collect(self, coarse: Array, lanes: Lanes, across: int | None = None) -> None:
        """Sum over each aggregate, or over its face at the far end of the axis `across`."""
        builder, bounds, parent = self.builder, self.bounds, self.parent()
        if across in (0, 1):
            lanes = self._zero_unless(parent._differs(self.moved(across, 1).parent(), across), lanes)
        if self.variant.halves_pixels:
            evens, odds = (shuffled(lanes, range(first, WIDTH, 2)) for first in (0, 1))
            lanes = odds if across == 2 else evens + odds
        place = replace(parent[coarse], width=lanes.value.type.count)
        parities = builder.and_(self.plane, bounds.halves_planes), builder.and_(self.row, bounds.halves_rows)
        has_begun = builder.icmp_signed("!=", builder.or_(*parities), INDEX(0))
        place.store(self._zero_unless(has_begun, place.load()) + lanes)


def _intrinsic(name: str, *operands: Lanes, flags: tuple[str, ...] = ()) -> Any:
    builder, kind = operands[0].builder, operands[0].value.type
    suffix = f"v{kind.count}f{64 if isinstance(kind.element, ir.DoubleType) else 32}"
    signature = ir.FunctionType(kind, [kind] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, [operand.value for operand in operands], fastmath=flags)


def fused(a: Lanes, b: float, c: Lanes) -> Lanes:
    """a · b + c in one instruction, even where the product has other uses."""
    return Lanes(a.builder, _intrinsic("fmuladd", a, Lanes(a.builder, a._operand(b)), c))


def inverse_root(lanes: Lanes) -> Lanes:
    """1/√lanes, to a few units in the last place: the processor may refine an estimate."""
    flags = ("afn", "arcp", "contract", "ninf", "nnan", "reassoc")
    root = _intrinsic("sqrt", lanes, flags=flags)
    return Lanes(lanes.builder, lanes.builder.fdiv(lanes._operand(1.0), root, flags=flags))


def load(place: Memory) -> Lanes:
    """The entries here. Integers of 16 bits become floats."""
    if not isinstance(place.element, ir.IntType):
        return place.load()
    builder, kind = place.builder, ir.VectorType(place.element, place.width)
    integers = builder.load(builder.bitcast(place.pointer, kind.as_pointer()), align=2)
    return Lanes(builder, builder.sitofp(integers, ir.VectorType(ir.FloatType(), place.width)))


def store(place: Memory, lanes: Lanes) -> None:
    """The reverse of `load`, to the nearest integer that fits."""
    if not isinstance(place.element, ir.IntType):
        place.store(lanes)
        return
    builder, kind = place.builder, ir.VectorType(place.element, place.width)
    words = ir.VectorType(_LANE, place.width)
    integers = builder.sub(
        builder.bitcast((lanes + _ROUNDER).value, words), words([_ROUNDER_BITS] * place.width)
    )
    for relation, limit in ("<", -(2**15)), (">", 2**15 - 1):
        end = words([limit] * place.width)
        integers = builder.select(builder.icmp_signed(relation, integers, end), end, integers)
    builder.store(builder.trunc(integers, kind), builder.bitcast(place.pointer, kind.as_pointer()), align=2)
