"""The linear operators on one block of cells: gather, gradient, its transpose, mass and scatter."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from .lanes import Lanes, Memory, total
from .layout import Layout, Stencil

type Nodal = list[list[Lanes]]  # [component][node]
type Terms = dict[tuple[int, int], list[Lanes]]  # what to add at (component, node)


def _combine(stencil: Stencil, value: Callable[[int], Lanes]) -> Lanes:
    return total(value(position) * factor for position, factor in stencil)


class Block:
    """One block of a `Layout`. Values at a point are flat lists over (component, row)."""

    def __init__(self, layout: Layout, number: Any, nodes: Memory, shapes: Memory, geometry: Memory) -> None:
        self.layout = layout
        self.points = range(len(layout.metric))
        self._number = number
        self._lanes = 1 if layout.run else layout.width
        self._nodes = nodes.at(number, layout.nodes * self._lanes)
        self._geometry = geometry.at(shapes.at(number).index(), layout.slots * layout.width)
        self._nodes.prefetch(layout.nodes * self._lanes)
        if layout.slots <= 12:  # a burst of more requests holds up the block's own loads
            self._geometry.prefetch(layout.slots * layout.width)

    def slot(self, index: int, single: bool = False) -> Lanes:
        return self._geometry.at(index, self.layout.width).load().in_precision(single)

    def dual(self, z: Memory, point: int) -> list[Memory]:
        """Where the dual's entries at a point lie."""
        width, size = self.layout.width, math.prod(self.layout.dual_shape[1:])
        start = z.at(self._number, len(self.points) * size * width).at(point * size, width)
        start.prefetch(size * width)
        return [start.at(entry, width) for entry in range(size)]

    def _indices(self, node: int) -> Memory:
        return self._nodes.at(node, self._lanes)

    def _in_run(self, field: Memory, component: int, node: int) -> Memory:
        return field.at(component, self.layout.run).at(self._indices(node).index())

    def gather(self, field: Memory) -> Nodal:
        def value(component: int, node: int) -> Lanes:
            if self.layout.run:
                return self._in_run(field, component, node).load()
            return field.at(component).gather(self._indices(node))

        return [[value(c, node) for node in range(self.layout.nodes)] for c in range(self.layout.components)]

    def scatter(self, field: Memory, *contributions: Terms) -> None:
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
            for component in range(self.layout.components)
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
