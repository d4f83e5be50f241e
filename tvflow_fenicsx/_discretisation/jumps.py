"""The jumps of a discontinuous function as a part of the energy.

Each vertex of each facet is a cell of two nodes, with the row w·a·(v⁺ − v⁻). A held boundary facet has its
second node outside the domain. The rank that owns a facet sweeps it, so the mesh needs no ghost cells.
"""

from mpi4py import MPI

import numpy as np

from .._kernels.layout import Layout
from .._runtime.parallel import collectively
from .coefficient import Coefficient
from .facets import entities_of_cells, facets_of_cells, times_named
from .fields import Distribution, padded_zeros
from .geometry import batches, cell_keys, cofactors, owned_cells
from .parts import Blocks, Part, blocked, border_in_middle, covering, in_blocks
from .skeleton import Skeleton

_SIDE = np.dtype([("point", "i8"), ("key", "i8"), ("node", "i8"), ("weight", "f8"), ("mass", "f8")])


def _layout(components: int, norm: int) -> Layout:
    return Layout(
        derivatives=((((0, 1.0), (1, -1.0)),),),
        metric=(((((0, 1.0),),),),),
        mass=(((), ()), ((), ())),
        slots=2,
        components=components,
        norm=norm,
    )


def _sides(skeleton: Skeleton, coefficient: Coefficient, norm: int, facets: np.ndarray) -> np.ndarray:
    """What each cell knows of the points on its facets: [cell, facet, vertex]."""
    space, reference, geometry = skeleton.space, skeleton.reference, skeleton.geometry
    topology, cells = space.mesh.topology, owned_cells(space.mesh)
    corners, normals = reference.facets()
    sides = np.empty((len(cells), *corners.shape), _SIDE)
    is_affine = reference.is_simplex and not reference.is_curved
    for batch in batches(len(cells)):
        coordinates = geometry.coordinates(cells[batch])
        cofactor, determinant = cofactors(
            geometry.jacobians(coordinates, reference.vertices[: 1 if is_affine else None])
        )
        # Nanson's formula turns the reference normals into w·n.
        weighted = coefficient.times(np.einsum("qaic,fa->qifc", cofactor, normals), cells[batch], True)
        lengths = np.abs(weighted).sum(axis=1) if norm == 1 else np.sqrt((weighted**2).sum(axis=1))
        lengths = np.broadcast_to(lengths, (len(reference.vertices), *lengths.shape[1:]))
        sides["weight"][batch] = np.moveaxis(lengths[corners, np.arange(len(corners))[:, None]], -1, 0)
        if is_affine:
            lumped = reference.mass().sum(axis=1)[:, None] * reference.volume * np.abs(determinant)
        else:
            lumped = geometry.masses(coordinates)[0].sum(axis=1)
        sides["mass"][batch] = lumped.T[:, corners]
    vertices = entities_of_cells(space.mesh, 0)
    vertices = topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)[:, corners]
    numbers = topology.index_map(topology.dim - 1).local_to_global(facets.ravel()).reshape(facets.shape)
    places = (vertices[..., None, :] < vertices[..., None]).sum(axis=-1)  # the same from both sides
    sides["point"] = numbers[:, :, None] * corners.shape[1] + places
    sides["key"] = cell_keys(space.mesh)[:, None, None] * corners.size + np.arange(corners.size).reshape(
        corners.shape
    )
    sides["node"] = space.dofmap.list[: len(cells)][:, corners] + space.dofmap.index_map.local_range[0]
    return sides


def _matched(comm: MPI.Comm, sides: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of each point of this rank's facets, that of the lower key first."""
    if comm.size > 1:
        order = np.argsort(owners, kind="stable")
        parcels = np.split(
            sides[order].ravel(), np.searchsorted(owners[order], range(1, comm.size)) * sides.shape[1]
        )
        sides = np.concatenate(comm.alltoall(parcels))
    sides = sides.ravel()
    pairs = np.argsort(sides["point"], kind="stable").reshape(-1, 2)
    turned = sides["key"][pairs[:, 0]] > sides["key"][pairs[:, 1]]
    pairs[turned] = pairs[turned, ::-1]
    return sides[pairs[:, 0]], sides[pairs[:, 1]]


def jump_part(
    skeleton: Skeleton, coefficient: Coefficient, norm: int, held: np.ndarray, share: float
) -> tuple[Part, Distribution]:
    """`held` has a row (cell, facet of the cell) for each Dirichlet facet. Collective."""
    space, comm = skeleton.space, skeleton.comm
    domain, index_map, components = space.mesh, space.dofmap.index_map, space.dofmap.index_map_bs
    facets = facets_of_cells(domain)
    cells_at = times_named(domain, facets)[facets]
    with collectively(comm):
        if (cells_at > 2).any():
            raise ValueError(
                "discontinuous elements need a mesh that does not branch, but this one has a facet of "
                f"{cells_at.max()} cells; use ('Lagrange', 1)"
            )
    sides = _sides(skeleton, coefficient, norm, facets)
    facet_map = domain.topology.index_map(domain.topology.dim - 1)
    owners = np.concatenate([np.full(facet_map.size_local, comm.rank), facet_map.owners])
    plus, minus = _matched(comm, sides[cells_at == 2], owners[facets[cells_at == 2]])
    inner = sides[held[:, 0], held[:, 1]].ravel()

    first, last = index_map.local_range
    nodes = np.stack([plus["node"], minus["node"]], axis=1)
    foreign = (nodes < first) | (nodes >= last)
    ghosts, which = np.unique(nodes[foreign], return_inverse=True)
    nodes -= first
    nodes[foreign] = index_map.size_local + which
    outside = index_map.size_local + len(ghosts) + np.arange(len(inner))
    nodes = np.vstack([nodes, np.stack([inner["node"] - first, outside], axis=1)])
    distribution = Distribution(comm, index_map.size_local, ghosts, components, len(inner))

    weights = np.concatenate([np.minimum(plus["weight"], minus["weight"]), inner["weight"]])
    # A node lies on as many facets as the cell has dimensions, and lends each that part of its mass.
    mobility = np.concatenate([1 / plus["mass"] + 1 / minus["mass"], 1 / inner["mass"]])
    eigenvalues = weights**2 * mobility * skeleton.reference.dimension
    steps = np.divide(share, eigenvalues, out=np.zeros_like(weights), where=eigenvalues > 1e-200)
    by_node = np.argsort(nodes.min(axis=1), kind="stable")
    order, border = border_in_middle(np.pad(foreign.any(axis=1), (0, len(inner)))[by_node])
    order = by_node[order]

    layout = _layout(components, norm)
    slots = blocked(np.stack([weights, steps], axis=1)[order], layout.width, 0.0)
    geometry = padded_zeros(slots.size).reshape(slots.shape)
    geometry[:] = slots
    blocks = Blocks(
        in_blocks(nodes[order] * components, layout.width, distribution.idle),
        np.arange(len(slots), dtype=np.int32),
        geometry,
        covering(border, layout.width),
    )
    keys = np.concatenate([plus["key"], inner["key"]])[order]
    return Part(
        "jumps", layout, blocks, len(order), lambda: keys, (index_map.size_local + len(ghosts)) * components
    ), distribution
