"""Functions as arrays on the axes (local cell, degree of freedom, component). NaN marks a missing value."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from ..._discretisation.geometry import Geometry, batches
from ..._discretisation.reference import ReferenceCell
from ..._runtime.parallel import collectively, reduced


def cell_values(u: fem.Function) -> np.ndarray:
    """The values of u. Collective."""
    dofmap = u.function_space.dofmap
    u.x.scatter_forward()
    return u.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list]


def basis_at(space: fem.FunctionSpace, points: np.ndarray) -> np.ndarray:
    """The basis functions at nodes or midpoints of the reference cell, on the axes (point, function)."""
    basis = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    # Without the round-off, values at corners are copies.
    return np.where(np.abs(basis - basis.round(3)) < 1e-12, basis.round(3), basis)


def combined(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`weights @ values`, in which a NaN with the weight zero does no harm."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return weights @ values
    return np.where((weights != 0) @ is_missing, np.nan, weights @ np.where(is_missing, 0, values))


def _cell_masses(space: fem.FunctionSpace) -> np.ndarray:
    """The integral of each basis function over each cell."""
    reference, masses = ReferenceCell(space), np.empty(space.dofmap.list.shape)
    geometry, (points, weights) = Geometry(space.mesh, reference), reference.gauss_rule(reference.mass_degree)
    with collectively(space.mesh.comm):
        for batch in batches(len(masses)):
            coordinates = geometry.coordinates(np.arange(*batch.indices(len(masses))))
            geometry.require_sound(coordinates, reference.vertices)
            masses[batch] = geometry.measures(coordinates, points, weights).T @ reference.basis(points)
    return masses


def mean_at_nodes(space: fem.FunctionSpace, values: np.ndarray, name: str) -> fem.Function:
    """At each node, the mean of its cells' values, leaving out NaN. It keeps their range and integral.

    Collective, on a mesh without ghost cells.
    """
    weights = _cell_masses(space)[:, :, None] * ~np.isnan(values)
    u, total = (fem.Function(space, name=name, dtype=np.float64) for _ in range(2))
    nodes, width = space.dofmap.list, space.dofmap.index_map_bs
    for function, terms in ((u, weights * np.nan_to_num(values)), (total, weights)):
        np.add.at(function.x.array.reshape(-1, width), nodes, terms)
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
    extremes = [np.fmax.reduce(sign * values, axis=(0, 1), initial=-np.inf) for sign in (-1, 1)]
    negated_least, largest = reduced(space.mesh.comm, extremes, MPI.MAX)
    with np.errstate(invalid="ignore"):
        means = (u.x.array / total.x.array).reshape(-1, width)
    u.x.array[:] = means.clip(-negated_least, largest).ravel()  # clips round-off
    return u


def from_cells(space: fem.FunctionSpace, values: np.ndarray, name: str) -> fem.Function:
    """The function with these values, on the axes (local cell, degree of freedom, component)."""
    u = fem.Function(space, name=name, dtype=np.float64)
    u.x.array.reshape(-1, space.dofmap.index_map_bs)[space.dofmap.list] = values
    u.x.scatter_forward()
    return u
