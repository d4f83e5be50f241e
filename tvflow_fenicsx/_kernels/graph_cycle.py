"""The loops of a multigrid cycle on weighted graphs, in the form that `graph_setup` builds."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import lanes
from .caching import Compiled, source_digest
from .graph_setup import WIDTH
from .lanes import Lanes, Memory
from .nodewise import share_of
from .team import Shared


@intrinsic
def _slice_residual(typing_context: Any, number: Any, arrays: Any, smooths: Any) -> Any:
    """out = b − Ax on one slice, or x + damping · (b − Ax), for Ax = mass · x + Σ w (x − neighbour)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts, columns, weights, *nodal = (
            Memory(
                builder,
                context.make_array(kind)(context, builder, value).data,
                context.get_data_type(kind.dtype),
                WIDTH,
            )
            for kind, value in zip(arrays, cgutils.unpack_tuple(builder, values[1]), strict=True)
        )
        mass, damping, b, x, out = (array.at(values[0], WIDTH) for array in nodal)
        own = x.load()
        residual = cgutils.alloca_once_value(
            builder, (b.load() - mass.load().in_precision(False) * own).value
        )
        first, last = (builder.load(starts.at(values[0]).at(shift).pointer) for shift in (0, 1))
        with cgutils.for_range_slice(builder, first, last, first.type(WIDTH)) as (entry, _):
            pull = weights.at(entry).load().in_precision(False) * (nodal[3].gather(columns.at(entry)) - own)
            builder.store((Lanes(builder, builder.load(residual)) + pull).value, residual)
        result = Lanes(builder, builder.load(residual))
        smoothed = own + damping.load().in_precision(False) * result
        out.store(Lanes(builder, builder.select(values[2], smoothed.value, result.value)))
        return context.get_dummy_value()

    return types.void(types.int64, arrays, types.boolean), generate


def _residual(part: int, arguments: tuple) -> None:
    parts, arrays, smooths = arguments
    for number in share_of(arrays[0].size - 1, part, parts):
        _slice_residual(number, arrays, smooths)


residual = Shared(_residual, source_digest(lanes.__file__))


@Shared
def enter(part: int, arguments: tuple) -> None:
    """b = (out − load) · scale for one component, and x = damping · b. Clears `out`."""
    parts, size, out, load, stride, scale, damping, b, x = arguments
    if stride == 1:
        for i in share_of(size, part, parts):
            b[i] = value = (out[i] - load[i]) * scale
            out[i], x[i] = 0.0, damping[i] * value
    else:
        for i in share_of(size, part, parts):
            j = i * np.uint64(stride)
            b[i] = value = (out[j] - load[j]) * scale
            out[j], x[i] = 0.0, damping[i] * value


@Shared
def leave(part: int, arguments: tuple) -> None:
    """v −= step · move, for one component."""
    parts, size, v, stride, step, move = arguments
    if stride == 1:
        for i in share_of(size, part, parts):
            v[i] -= step * move[i]
    else:
        for i in share_of(size, part, parts):
            v[i * np.uint64(stride)] -= step * move[i]


@Shared
def restrict(part: int, arguments: tuple) -> None:
    """b = the sum of `fine` over each group, and x = damping · b."""
    parts, members, fine, damping, b, x = arguments
    for i in share_of(len(members), part, parts):
        b[i] = value = fine[members[i, 0]] + fine[members[i, 1]] + fine[members[i, 2]] + fine[members[i, 3]]
        x[i] = damping[i] * value


@Shared
def prolong(part: int, arguments: tuple) -> None:
    parts, groups, coarse, x = arguments
    for i in share_of(groups.size, part, parts):
        x[i] += coarse[groups[i]]


@Shared
def spread_weights(part: int, arguments: tuple) -> None:
    """Give each entry its edge's weight, and each row their sum."""
    parts, starts, entry_edges, edge_weights, weights, degrees = arguments
    for number in share_of(starts.size - 1, part, parts):
        first = number * np.uint64(WIDTH)
        for lane in range(np.uint64(WIDTH)):
            total = 0.0
            for entry in range(
                np.uint64(starts[number]) + lane, np.uint64(starts[number + np.uint64(1)]), np.uint64(WIDTH)
            ):
                weights[entry] = weight = edge_weights[np.uint32(entry_edges[entry])]
                total += weight
            degrees[first + lane] = total


@Compiled
def set_damping(
    degrees: np.ndarray, mass: np.ndarray, is_free: np.ndarray, omega: float, out: np.ndarray
) -> None:
    """Jacobi's smoother, with only the edges' part damped."""
    for i in range(degrees.size):
        diagonal = mass[i] + degrees[i] / omega
        out[i] = 1.0 / diagonal if is_free[i] and diagonal > 1e-30 else 0.0


@Compiled
def add_at(sums: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    for i in range(places.size):
        sums[np.uint32(places[i])] += values[i]


@Shared
def steer_cells(part: int, arguments: tuple) -> None:
    """steps = 1/(β (floor + sensitivity · jump)), and the weight that this gives to each pair of nodes.

    The jump is the root of Σ coupling · (vᵢ − vⱼ)², so that β times it is about |Bv|.
    """
    (
        parts,
        nodes,
        shapes,
        couplings,
        sizes,
        pairs,
        v,
        components,
        floor,
        sensitivity,
        scale,
        steps,
        weights,
    ) = arguments
    for block in share_of(len(nodes), part, parts):
        shape = np.uint32(shapes[block])
        for lane in range(WIDTH):
            steps[block, lane] = 0.0
        for pair in range(len(pairs)):
            first, second = np.uint32(pairs[pair, 0]), np.uint32(pairs[pair, 1])
            for component in range(np.uint32(components)):
                for lane in range(WIDTH):
                    i, j = np.uint32(nodes[block, first, lane]), np.uint32(nodes[block, second, lane])
                    steps[block, lane] += (
                        couplings[shape, pair, lane] * (v[i + component] - v[j + component]) ** 2
                    )
        for lane in range(WIDTH):
            size = sizes[shape, lane]
            step = 1.0 / (size * (floor + sensitivity * np.sqrt(steps[block, lane])))
            steps[block, lane] = step if size > 1e-150 else 0.0
        for pair in range(len(pairs)):
            for lane in range(WIDTH):
                stiffness = scale * steps[block, lane] * sizes[shape, lane] ** 2
                weights[block, pair, lane] = stiffness * couplings[shape, pair, lane]
