"""The facets of a mesh, as its owned cells see them, in any ghost mode."""

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
from dolfinx import la, mesh

from .geometry import owned_cells


def facets_of_cells(domain: mesh.Mesh) -> np.ndarray:
    """[owned cell, facet of the reference cell], as local indices. Collective."""
    topology = domain.topology
    topology.create_entities(topology.dim - 1)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    return entities_of_cells(domain, topology.dim - 1)


def entities_of_cells(domain: mesh.Mesh, dimension: int) -> np.ndarray:
    cell, topology = domain.basix_cell(), domain.topology
    each = len(basix.topology(cell)[dimension])
    return topology.connectivity(topology.dim, dimension).array.reshape(-1, each)[: len(owned_cells(domain))]


def times_named(domain: mesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """For each local facet, how often it is among the `facets` of all ranks. Collective."""
    counts = la.vector(domain.topology.index_map(domain.topology.dim - 1))
    counts.array[:] = np.bincount(facets.ravel(), minlength=len(counts.array))
    counts.scatter_reverse(la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.astype(int)
