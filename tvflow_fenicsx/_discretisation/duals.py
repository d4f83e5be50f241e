"""Duals that users supply, brought to the points of the dual space."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

from .._runtime.compat import evaluate, interpolation_points
from .._runtime.jit import compile_expression
from .._runtime.parallel import collectively
from .forms import cellwise_values
from .geometry import owned_cells
from .validation import require_finite, require_on_mesh


def project(dual: np.ndarray, norm: int) -> np.ndarray:
    """The nearest feasible dual to one with a row for each point."""
    if norm == 1:
        return np.clip(dual, -1.0, 1.0)
    squares = np.einsum("qi,qi->q", dual, dual)
    return (
        dual if squares.max(initial=0.0) <= 1 + 1e-15 else dual / np.sqrt(np.maximum(squares, 1.0))[:, None]
    )


def sample_dual(name: str, given: Any, dual_space: fem.FunctionSpace) -> np.ndarray:
    """A callable, UFL expression or Function at the dual's points, with a row for each. Collective."""
    domain, dual = dual_space.mesh, fem.Function(dual_space)
    is_expression = isinstance(given, ufl.core.expr.Expr)
    size = cellwise_values(dual).shape[1]
    with collectively(domain.comm):
        if is_expression:
            require_on_mesh(name, given, domain)
            if np.prod(given.ufl_shape) != size:
                raise ValueError(f"{name} must have the shape {dual.ufl_shape}, not {given.ufl_shape}")
        elif not callable(given):
            raise TypeError(
                f"{name} must be a callable, UFL expression or Function, not {type(given).__name__}"
            )
        else:
            points = dual_space.tabulate_dof_coordinates().T
            values = np.asarray(given(points), dtype=float)
            if values.size != dual.x.array.size:
                raise ValueError(f"{name} must return {size} values for each point, but gave {values.shape}")
            dual.x.array[:] = values.reshape(size, -1).T.ravel()
    if is_expression:
        cells = owned_cells(domain)
        rows = dual_space.dofmap.list[cells]
        values = evaluate(compile_expression(given, interpolation_points(dual_space), domain), domain, cells)
        cellwise_values(dual)[rows] = values.reshape(*rows.shape, size)
    with collectively(domain.comm):
        require_finite(name, dual)
    return cellwise_values(dual).copy()
