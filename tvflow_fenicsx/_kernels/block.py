"""The linear operators on one block of cells: gather, gradient, its transpose, mass and scatter."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numba.core import cgutils

from .lanes import Lanes, Memory, total
from .layout import Layout, Stencil

type Nodal = list[list[Lanes]]  # [component][node]
type Terms = dict[tuple[int, int], list[Lanes]]  # what to add at (component, node)

_MOST_UNROLLED = 4  # components. For more, a loop keeps the code short and quick to compile.


def _combine(stencil: Stencil, value: Callable[[int], Lanes]) -> Lanes:
    return total(value(position) * factor for position, factor in stencil)


class Block:
    """One block of a `Layout`. Values at a point are flat lists over (component, row).

    Attributes:
        chunk: The number of the run of blocks that one thread takes.
        is_looped: Whether `by_component` treats the components one after the other.
    """

    def __init__(
        self, layout: Layout, number: Any, nodes: Memory, shapes: Memory, geometry: Memory, chunk: Any = 0
    ) -> None:
        self.layout, self.chunk = layout, chunk
        self.points = range(len(layout.metric))
        self.is_looped = layout.components > _MOST_UNROLLED
        self._first, self._components = 0, range(layout.components)
        self._builder = nodes.builder
        self._number = number
        self._lanes = 1 if layout.run else layout.width
        self._nodes = nodes.at(number, layout.nodes * self._lanes)
        self._geometry = geometry.at(shapes.at(number).index(), layout.slots * layout.width)
        self._nodes.prefetch(layout.nodes * self._lanes)
        if layout.slots <= 12:  # a burst of more requests holds up the block's own loads
            self._geometry.prefetch(layout.slots * layout.width)

    @contextmanager
    def by_component(self) -> Iterator["Block"]:
        """The whole block, or else the body of a run-time loop, which sees one component."""
        if not self.is_looped:
            yield self
            return
        with cgutils.for_range(self._builder, cgutils.intp_t(self.layout.components)) as loop:
            part = copy.copy(self)
            part._first, part._components = loop.index, range(1)
            yield part

    def summed(self, terms: Callable[["Block"], list[Lanes]]) -> list[Lanes]:
        """Each of a component's terms, summed over a loop of its own."""
        builder = self._builder
        with self.by_component() as part:
            sums = []
            for term in terms(part):
                zero, place = term.value.type(None), cgutils.alloca_once(builder, term.value.type)
                is_first = builder.icmp_signed("==", part._first, cgutils.intp_t(0))
                so_far = Lanes(builder, builder.select(is_first, zero, builder.load(place)))
                builder.store((so_far + term).value, place)
                sums.append(place)
        return [Lanes(builder, builder.load(place)) for place in sums]

    def slot(self, index: int, single: bool = False) -> Lanes:
        return self._geometry.at(index, self.layout.width).load().in_precision(single)

    def own(self, per_cell: Memory) -> Lanes:
        """This block's entries of an array [block, lane]."""
        return per_cell.at(self._number, self.layout.width).load()

    def dual(self, z: Memory, point: int) -> list[Memory]:
        """Where the dual's entries at a point lie."""
        width, size = self.layout.width, math.prod(self.layout.dual_shape[1:])
        start = z.at(self._number, len(self.points) * size * width).at(point * size, width)
        rows = self.layout.dual_shape[2]
        start, count = start.at(self._first, rows * width), len(self._components) * rows
        start.prefetch(count * width)
        return [start.at(entry, width) for entry in range(count)]

    def _indices(self, node: int) -> Memory:
        return self._nodes.at(node, self._lanes)

    def _in_run(self, field: Memory, component: int, node: int) -> Memory:
        return field.at(component, self.layout.run).at(self._indices(node).index())

    def gather(self, field: Memory) -> Nodal:
        field = field.at(self._first, self.layout.run or 1)

        def value(component: int, node: int) -> Lanes:
            if self.layout.run:
                return self._in_run(field, component, node).load()
            return field.at(component).gather(self._indices(node))

        return [[value(c, node) for node in range(self.layout.nodes)] for c in self._components]

    def scatter(self, field: Memory, *contributions: Terms) -> None:
        field = field.at(self._first, self.layout.run or 1)
        sums = {
            place: total(term for terms in contributions for term in terms.get(place, ()))
            for place in sorted(set().union(*contributions))
        }
        before, after = self.layout.nodes - 2, self.layout.nodes - 1
        for (component, node), value in sums.items():
            if not self.layout.run:
                field.at(component).scatter_add(self._indices(node), value)
            elif node == 0 and (component, after) in sums:
                neighbours = sums[component, before], sums[component, after]
                self._in_run(field, component, node).add_with_neighbours(value, *neighbours)
            elif node < before:
                self._in_run(field, component, node).add(value)

    def differences(self, values: Nodal) -> dict[tuple[int, Stencil], Lanes]:
        """The reference derivatives. Points that share an edge share its difference."""
        stencils = dict.fromkeys(stencil for point in self.layout.derivatives for stencil in point)
        return {
            (component, stencil): _combine(stencil, nodal.__getitem__)
            for component, nodal in enumerate(values)
            for stencil in stencils
        }

    def _metric(self, point: int, single: bool) -> list[list[tuple[Stencil, Lanes]]]:
        """For each row, the reference derivatives that it uses, with their factors."""
        return [
            [
                (derivative, _combine(entry, lambda index: self.slot(index, single)))
                for derivative, entry in zip(self.layout.derivatives[point], row, strict=True)
                if entry
            ]
            for row in self.layout.metric[point]
        ]

    def gradient(
        self, point: int, differences: dict[tuple[int, Stencil], Lanes], single: bool
    ) -> list[Lanes]:
        """The rows of Bv at a point: the weighted gradient w·A∇v."""
        metric = self._metric(point, single)
        return [
            total(factor * differences[component, derivative] for derivative, factor in row)
            for component in self._components
            for row in metric
        ]

    def transpose(self, duals: Sequence[Sequence[Lanes]], single: bool, scale: Lanes | float) -> Terms:
        """scale · Bᵀz, from the dual at every point."""
        fluxes: dict[tuple[int, Stencil], Lanes] = {}
        for point, dual in enumerate(duals):
            metric = self._metric(point, single)
            for entry, value in enumerate(dual):
                component, row = divmod(entry, len(metric))
                for derivative, factor in metric[row]:
                    key, term = (component, derivative), factor * value
                    fluxes[key] = fluxes[key] + term if key in fluxes else term
        terms: Terms = defaultdict(list)
        for (component, derivative), flux in fluxes.items():
            scaled = flux.in_precision(False) * scale
            for node, sign in derivative:
                terms[component, node].append(scaled * sign)
        return terms

    def mass(self, values: Nodal) -> Terms:
        """Mv."""
        for factor in self.layout.mass_factors:
            values = [[_combine(row, nodal.__getitem__) for row in factor] for nodal in values]
        return {
            (component, node): [_combine(entry, self.slot) * nodal[j] for j, entry in enumerate(row) if entry]
            for component, nodal in enumerate(values)
            for node, row in enumerate(self.layout.mass)
            if any(row)
        }
