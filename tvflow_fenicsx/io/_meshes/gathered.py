"""A mesh and its functions on rank 0, in the order in which the mesh was made, whatever the partition."""

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
from dolfinx import fem, mesh

from ..._runtime.compat import geometry_dofmap
from .blocks import gather
from .cells import kind_of
from .cellwise import basis_at, cell_values, combined


class GatheredMesh:
    """Making one is collective, as are its methods. On other ranks than 0, its arrays have no rows.

    Attributes:
        indices: The input index of each point that some cell uses, in rising order.
        points: Their coordinates.
        cells: Rows of `points`, in DOLFINx's node order. Cells above degree 2 are straightened.
    """

    def __init__(self, domain: mesh.Mesh) -> None:
        self._comm, geometry = domain.comm, domain.geometry
        self._owned = domain.topology.index_map(domain.topology.dim).size_local
        nodes = geometry_dofmap(domain)[: self._owned]
        self.kind = kind_of(domain.topology.cell_type.name, nodes.shape[1])
        nodes = nodes[:, : self.kind.nodes]
        inputs = np.asarray(geometry.input_global_indices, dtype=np.int64)
        used, self._first_use = np.unique(nodes, return_index=True)
        self.indices, self._point_order = np.unique(gather(self._comm, inputs[used]), return_index=True)
        self.points = gather(self._comm, geometry.x[used, : geometry.dim])[self._point_order]
        cells = np.searchsorted(self.indices, gather(self._comm, inputs[nodes]))
        originals = gather(self._comm, _original_cells(domain)[: self._owned])
        is_ordered = len(originals) == len(cells)
        self._cell_order = np.argsort(originals) if is_ordered else np.lexsort(np.sort(cells, axis=1).T[::-1])
        self.cells = cells[self._cell_order]

    def degrees_of_freedom(self, u: fem.Function) -> np.ndarray:
        """The values on the axes (cell, degree of freedom, component)."""
        return gather(self._comm, cell_values(u)[: self._owned])[self._cell_order]

    def on_cell_nodes(self, u: fem.Function) -> np.ndarray:
        """The values on the axes (cell, node, component). They keep any jump between cells."""
        return combined(self._basis_at_nodes(u), self.degrees_of_freedom(u))

    def on_points(self, u: fem.Function) -> np.ndarray:
        """The values on the axes (point, component). Where u jumps, the mean over the cells that meet."""
        if not is_continuous(u.function_space):
            return mean_at_points(self.cells, self.on_cell_nodes(u), len(self.points))
        cell, node = np.divmod(self._first_use, self.kind.nodes)
        values = combined(self._basis_at_nodes(u)[node, None], cell_values(u)[cell])[:, 0]
        return gather(self._comm, values)[self._point_order]

    def _basis_at_nodes(self, u: fem.Function) -> np.ndarray:
        shape, variant = basix.CellType[self.kind.shape], basix.LagrangeVariant.equispaced
        nodes = basix.create_element(basix.ElementFamily.P, shape, self.kind.degree, variant).points
        return basis_at(u.function_space, nodes)


def _original_cells(domain: mesh.Mesh) -> np.ndarray:
    """The input index of each local cell. A submesh has none, and its cells go by their points."""
    try:
        return np.asarray(domain.topology.original_cell_index, dtype=np.int64)
    except RuntimeError:
        return np.empty(0, dtype=np.int64)


def mean_at_points(cells: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For values on the axes (cell, node, component), the mean at each point of those that are not NaN."""
    sums, known = np.zeros((2, count, values.shape[-1]))
    np.add.at(sums, cells, np.where(np.isnan(values), 0, values))
    np.add.at(known, cells, ~np.isnan(values))
    with np.errstate(invalid="ignore"):
        return sums / known


def has_jumps(space: fem.FunctionSpace) -> bool:
    """Whether it is a DG space, whose jumps mean something. Those of Crouzeix–Raviart do not."""
    return bool(space.ufl_element().discontinuous)


def is_continuous(space: fem.FunctionSpace) -> bool:
    """Whether its functions have one value at each point."""
    element = space.ufl_element()
    return element.element_family == basix.ElementFamily.P and not element.discontinuous


def check_writable(u: fem.Function) -> None:
    """Refuse what values at the nodes cannot represent."""
    if not isinstance(u, fem.Function):
        raise TypeError(f"u must be a dolfinx.fem.Function, not {type(u).__name__}")
    if u.x.array.dtype.kind == "c":
        raise TypeError(
            f"u must be real, not {u.x.array.dtype}; take its real and imaginary parts one by one"
        )
    element = u.function_space.ufl_element()
    families = (basix.ElementFamily.P, basix.ElementFamily.CR)
    if (
        element.is_mixed
        or element.is_quadrature
        or element.element_family not in families
        or element.degree > 1
    ):
        raise ValueError(
            f"u must be a Lagrange or Crouzeix–Raviart function of degree 1 at most, not {element}"
        )
