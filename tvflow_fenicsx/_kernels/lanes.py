"""SIMD values for numba: arithmetic on `Lanes` emits LLVM vector instructions.

A routine written with them runs once, at compile time. Its Python loops unroll, and what remains is
straight-line code that treats one cell in each lane. No auto-vectoriser has to be persuaded.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INDEX = ir.IntType(64)
_LANE = ir.IntType(32)
_LOOKAHEAD = 4096  # bytes. A block's code is too long for the processor to see the next one's loads in time.
_FUSE = ("contract",)  # allow fused multiply-add, and no other liberty


@dataclass(frozen=True)
class Lanes:
    """One floating-point number for each cell of a block."""

    builder: Any
    value: Any

    @classmethod
    def repeat(cls, builder: Any, scalar: Any, width: int) -> Lanes:
        """The same run-time number in every lane."""
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        first = builder.insert_element(blank, scalar, _LANE(0))
        return cls(builder, builder.shuffle_vector(first, blank, ir.VectorType(_LANE, width)(None)))

    def _operand(self, other: Lanes | float) -> Any:
        kind = self.value.type
        return other.value if isinstance(other, Lanes) else kind([kind.element(float(other))] * kind.count)

    def _new(self, value: Any) -> Lanes:
        return Lanes(self.builder, value)

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fadd(self.value, self._operand(other), flags=_FUSE))

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fsub(self.value, self._operand(other), flags=_FUSE))

    def __rsub__(self, other: float) -> Lanes:
        return self._new(self._operand(other)) - self

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fmul(self.value, self._operand(other), flags=_FUSE))

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fdiv(self.value, self._operand(other)))

    def __rtruediv__(self, other: float) -> Lanes:
        return self._new(self._operand(other)) / self

    def sqrt(self) -> Lanes:
        kind = self.value.type
        name = f"llvm.sqrt.v{kind.count}f{8 * _size(kind.element)}"
        root = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(kind, [kind]), name)
        return self._new(self.builder.call(root, [self.value]))

    def choose(self, relation: str, limit: float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
        """`then` in the lanes where `self <relation> limit`, and `otherwise` in the rest."""
        holds = self.builder.fcmp_ordered(relation, self.value, self._operand(limit))
        return self._new(self.builder.select(holds, self._operand(then), self._operand(otherwise)))

    def at_least(self, limit: float) -> Lanes:
        return self.choose("<", limit, limit, self)

    def at_most(self, limit: float) -> Lanes:
        return self.choose(">", limit, limit, self)

    def in_precision(self, single: bool) -> Lanes:
        """The lanes as 32-bit or as 64-bit numbers."""
        kind = ir.VectorType(ir.FloatType() if single else ir.DoubleType(), self.value.type.count)
        if kind == self.value.type:
            return self
        return self._new((self.builder.fptrunc if single else self.builder.fpext)(self.value, kind))


def total(terms: Iterable[Lanes]) -> Lanes:
    """The sum of one or more terms."""
    first, *others = terms
    return sum(others, start=first)


def squared(entries: Iterable[Lanes]) -> Lanes:
    return total(entry * entry for entry in entries)


@dataclass(frozen=True)
class Memory:
    """A position in a contiguous array. Nothing checks its bounds."""

    builder: Any
    pointer: Any
    element: Any
    width: int

    def at(self, index: Any, stride: int = 1) -> Memory:
        """The position `index * stride` entries on; the index is a Python or a run-time integer."""
        offset = _INDEX(index * stride) if isinstance(index, int) else self.builder.mul(index, _INDEX(stride))
        return Memory(self.builder, self.builder.gep(self.pointer, [offset]), self.element, self.width)

    def index(self) -> Any:
        """The integer stored here."""
        return self.builder.sext(self.builder.load(self.pointer), _INDEX)

    def _vector_pointer(self) -> Any:
        return self.builder.bitcast(self.pointer, ir.VectorType(self.element, self.width).as_pointer())

    def load(self) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._vector_pointer(), align=_size(self.element)))

    def store(self, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._vector_pointer(), align=_size(self.element))

    def prefetch(self, count: int) -> None:
        """Ask for the `count` entries that a later block will need. An address past the end does no harm."""
        start = self.builder.bitcast(self.pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _LANE, _LANE, _LANE])
        fetch = self.builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for offset in range(_LOOKAHEAD, _LOOKAHEAD + count * _size(self.element), 64):
            self.builder.call(
                fetch, [self.builder.gep(start, [_INDEX(offset)]), _LANE(0), _LANE(3), _LANE(1)]
            )

    def add(self, lanes: Lanes) -> None:
        self.store(self.load() + lanes)

    def add_with_neighbours(self, lanes: Lanes, before: Lanes, after: Lanes) -> None:
        """Add `lanes` here, `before` one entry back and `after` one on. Overlapping stores would stall."""
        builder, width, zero = self.builder, self.width, lanes.value.type(None)
        order = ir.VectorType(_LANE, width)
        down = builder.shuffle_vector(before.value, zero, order(list(range(1, width + 1))))
        up = builder.shuffle_vector(zero, after.value, order(list(range(width - 1, 2 * width - 1))))
        self.add(lanes + Lanes(builder, down) + Lanes(builder, up))
        self.at(-1)._add_lane(before, 0)
        self.at(width)._add_lane(after, width - 1)

    def _add_lane(self, lanes: Lanes, lane: int) -> None:
        term = self.builder.extract_element(lanes.value, _LANE(lane))
        self.builder.store(self.builder.fadd(self.builder.load(self.pointer), term), self.pointer)

    def _counts_up(self) -> Any:
        """Whether the indices stored here are consecutive, as most are on a structured mesh."""
        builder, indices = self.builder, self.load().value
        first = Lanes.repeat(builder, builder.load(self.pointer), self.width).value
        agree = builder.icmp_signed("==", builder.sub(indices, first), indices.type(list(range(self.width))))
        mask = ir.IntType(self.width)
        return builder.icmp_signed("==", builder.bitcast(agree, mask), mask(-1))

    def gather(self, indices: Memory) -> Lanes:
        """The entries at one index for each lane."""
        builder, kind = self.builder, ir.VectorType(self.element, self.width)
        result = cgutils.alloca_once(builder, kind)
        with builder.if_else(indices._counts_up()) as (together, apart):
            with together:
                builder.store(self.at(indices.index()).load().value, result)
            with apart:
                value = ir.Constant(kind, ir.Undefined)
                for lane in range(self.width):
                    entry = builder.load(self.at(indices.at(lane).index()).pointer)
                    value = builder.insert_element(value, entry, _LANE(lane))
                builder.store(value, result)
        return Lanes(builder, builder.load(result))

    def scatter_add(self, indices: Memory, lanes: Lanes) -> None:
        """Add each lane at its index. Indices may repeat."""
        with self.builder.if_else(indices._counts_up()) as (together, apart):
            with together:
                self.at(indices.index()).add(lanes)
            with apart:
                for lane in range(self.width):
                    self.at(indices.at(lane).index())._add_lane(lanes, lane)


def _size(element: Any) -> int:
    return 8 if isinstance(element, ir.DoubleType) else 4
