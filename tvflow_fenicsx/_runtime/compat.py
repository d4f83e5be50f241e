"""All that differs between DOLFINx 0.9, 0.10 and 0.11."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, mesh

from . import hdf5  # noqa: F401  (loads h5py safely, for meshio and for users too)

_VERSION = tuple(int(part) for part in dolfinx.__version__.split(".")[:2])

if _VERSION < (0, 9):
    raise ImportError(f"tvflow_fenicsx needs DOLFINx 0.9 or later, but this is {dolfinx.__version__}")


def create_mesh(
    comm: MPI.Comm, cells: np.ndarray, points: np.ndarray, domain: ufl.Mesh, partitioner: Any = None
) -> mesh.Mesh:
    """A mesh from cells in DOLFINx's node order. By default it has no ghost cells."""
    # No limit on the cells that share a facet, so that branching surfaces hold together across ranks.
    if partitioner is None and comm.size > 1 and _VERSION >= (0, 11):
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode.none, None)
    options = {"max_facet_to_cell_links": None} if _VERSION >= (0, 10) else {}
    return mesh.create_mesh(comm, cells, x=points, e=domain, partitioner=partitioner, **options)


def geometry_dofmap(domain: mesh.Mesh) -> np.ndarray:
    """For each local cell, the rows of `geometry.x` that are its nodes."""
    return domain.geometry.dofmaps[0] if _VERSION >= (0, 11) else domain.geometry.dofmap


def interpolation_points(space: fem.FunctionSpace) -> np.ndarray:
    """The reference points at which an expression is evaluated to interpolate it."""
    points = space.element.interpolation_points
    return points if _VERSION >= (0, 10) else points()


def evaluate(expression: fem.Expression, domain: mesh.Mesh, cells: np.ndarray) -> np.ndarray:
    """Values with the axes (cell, point, *value shape)."""
    shape = (len(cells), len(expression.X()), *expression.ufl_expression.ufl_shape)
    return expression.eval(domain, cells).reshape(shape) if len(cells) else np.empty(shape)


def condition_lies_in(space: fem.FunctionSpace, condition: fem.DirichletBC) -> bool:
    """Whether a Dirichlet condition was made on this space or on one of its components."""
    constrained = condition.function_space
    return space._cpp_object.contains(getattr(constrained, "_cpp_object", constrained))
