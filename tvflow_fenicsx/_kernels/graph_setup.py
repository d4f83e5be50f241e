"""Build weighted graphs from cells, and coarsen them.

A graph's rows come in slices of `WIDTH`. Entry k of a row lies at starts[slice] + k · WIDTH + lane; rows
that are shorter than their slice point at themselves.
"""

import numpy as np

from .caching import Compiled

WIDTH = 8


@Compiled
def cell_couplings(
    geometry: np.ndarray, places: np.ndarray, factors: np.ndarray, pairs: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each shape: β, the size of B for a unit jump, and −(BᵀB)ᵢⱼ/β² for the pairs where that is positive.

    Leaving out the others makes the graph's Laplacian no smaller than BᵀB. `places` has a row (row of B,
    node, slot) for each of the `factors`, and `gradient` is work space [row of B, node, lane].
    """
    shapes, _, width = geometry.shape
    couplings, sizes = np.zeros((shapes, len(pairs), width), np.float32), np.zeros((shapes, width))
    products = np.empty((len(pairs), width))
    for shape in range(shapes):
        gradient[:] = 0.0
        products[:] = 0.0
        for term in range(len(factors)):
            row, node, slot = places[term]
            for lane in range(width):
                gradient[row, node, lane] += factors[term] * geometry[shape, slot, lane]
        for pair in range(len(pairs)):
            i, j = pairs[pair]
            for row in range(len(gradient)):
                for lane in range(width):
                    products[pair, lane] -= gradient[row, i, lane] * gradient[row, j, lane]
        for lane in range(width):
            largest = 0.0
            for pair in range(len(pairs)):
                largest = max(largest, products[pair, lane])
            sizes[shape, lane] = np.sqrt(largest)
            for pair in range(len(pairs)):
                if products[pair, lane] > 1e-9 * largest:
                    couplings[shape, pair, lane] = products[pair, lane] / largest
    return couplings, sizes


@Compiled
def cell_entries(
    nodes: np.ndarray, shapes: np.ndarray, couplings: np.ndarray, pairs: np.ndarray, numbers: np.ndarray
) -> np.ndarray:
    """The two ends of each [block, pair, lane] by `numbers`, or twice the same where it does not couple."""
    ends = np.empty((len(nodes), len(pairs), nodes.shape[2], 2), np.int32)
    for block in range(len(nodes)):
        for pair in range(len(pairs)):
            for lane in range(nodes.shape[2]):
                first = second = numbers[np.uint32(nodes[block, pairs[pair, 0], lane])]
                if couplings[shapes[block], pair, lane] > 0:
                    second = numbers[np.uint32(nodes[block, pairs[pair, 1], lane])]
                ends[block, pair, lane, 0], ends[block, pair, lane, 1] = first, second
    return ends.reshape(-1, 2)


@Compiled
def connect(ends: np.ndarray, ground: int) -> tuple[np.ndarray, ...]:
    """A graph from pairs of nodes, which may repeat. `ground`, a multiple of `WIDTH`, has no row.

    Returns `starts`, the column and the edge of each entry, the edge of each pair, and the ends of each
    edge. Edge 0 is for pairs that join nothing, and for the entries that fill a slice.
    """
    heads, edge_of = np.zeros(ground + 1, np.int32), np.zeros(len(ends), np.int32)
    following, edges = np.empty(len(ends) + 1, np.int32), np.empty((len(ends) + 1, 2), np.int32)
    degrees, count = np.zeros(ground + 1, np.int32), 1
    for pair in range(len(ends)):
        low, high = np.uint32(min(ends[pair, 0], ends[pair, 1])), np.uint32(max(ends[pair, 0], ends[pair, 1]))
        if low != high:
            edge = heads[low]
            while edge and edges[edge, 1] != high:
                edge = following[edge]
            if not edge:
                edge, count = count, count + 1
                following[edge], heads[low], edges[edge, 0], edges[edge, 1] = heads[low], edge, low, high
                degrees[low] += 1
                degrees[high] += 1
            edge_of[pair] = edge
    starts = np.zeros(ground // WIDTH + 1, np.int64)
    for number in range(ground // WIDTH):
        longest = 0
        for row in range(number * WIDTH, (number + 1) * WIDTH):
            longest = max(longest, degrees[row])
        starts[number + 1] = starts[number] + longest * WIDTH
    columns, entry_edges = np.empty(starts[-1], np.int32), np.zeros(starts[-1], np.int32)
    for number in range(ground // WIDTH):
        for entry in range(starts[number], starts[number + 1]):
            columns[entry] = number * WIDTH + entry % WIDTH
    degrees[:] = 0
    for edge in range(1, count):
        for side in range(2):
            row, column = edges[edge, side], edges[edge, 1 - side]
            if row < ground:  # in the order of the columns, so that neighbouring rows read neighbours
                first = starts[row // WIDTH] + row % WIDTH
                entry = first + degrees[row] * WIDTH
                while entry > first and columns[entry - WIDTH] > column:
                    columns[entry], entry_edges[entry] = columns[entry - WIDTH], entry_edges[entry - WIDTH]
                    entry -= WIDTH
                columns[entry], entry_edges[entry] = column, edge
                degrees[row] += 1
    edges[0] = ground
    return starts, columns, entry_edges, edge_of, edges[:count].copy()


@Compiled
def aggregate(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, is_free: np.ndarray
) -> tuple[np.ndarray, int]:
    """Join the free nodes into pairs, and those again, along their strongest links. Others get −1."""
    size = len(is_free)
    partner = np.full(size, -1, np.int32)
    for row in range(size):
        if is_free[row] and partner[row] < 0:
            best, strength, strongest = row, 0.0, 0.0
            for entry in range(starts[row // WIDTH] + row % WIDTH, starts[row // WIDTH + 1], WIDTH):
                other = columns[entry]
                if other < size and is_free[other]:
                    strongest = max(strongest, weights[entry])
                    if partner[other] < 0 and weights[entry] > 1.3 * strength:
                        best, strength = other, weights[entry]
            best = best if strength >= 0.2 * strongest else row
            partner[row], partner[best] = best, row
    groups, count = np.full(size, -1, np.int32), 0
    links = np.zeros(size)
    for row in range(size):
        if is_free[row] and groups[row] < 0:
            groups[row] = groups[partner[row]] = count
            best, strength, strongest = row, 0.0, 0.0
            for is_choosing in (False, True):
                for member in (row, np.int64(partner[row])):
                    for entry in range(
                        starts[member // WIDTH] + member % WIDTH, starts[member // WIDTH + 1], WIDTH
                    ):
                        other = columns[entry]
                        if other < size and is_free[other] and groups[other] != count:
                            other = min(other, partner[other])
                            if not is_choosing:
                                links[other] += weights[entry]
                                continue
                            strongest = max(strongest, links[other])
                            if groups[other] < 0 and links[other] > 1.3 * strength:
                                best, strength = other, links[other]
                            links[other] = 0.0
            if strength >= 0.1 * strongest:
                groups[best] = groups[partner[best]] = count
            count += 1
    return groups, count


@Compiled
def members_of(groups: np.ndarray, coarse_ground: int) -> np.ndarray:
    """The up to four nodes of each group, filled up with the fine ground."""
    members = np.full((coarse_ground, 4), len(groups), np.uint32)
    counts = np.zeros(coarse_ground, np.int8)
    for node in range(len(groups)):
        if groups[node] < coarse_ground:
            members[groups[node], counts[groups[node]]] = node
            counts[groups[node]] += 1
    return members
