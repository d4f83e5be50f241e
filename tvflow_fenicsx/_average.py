"""Local averages of rough data."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la

from ._discretisation.geometry import Geometry, batches, owned_cells
from ._discretisation.reference import ReferenceCell
from ._discretisation.validation import check_space, owned_values, require_on_mesh
from ._runtime.compat import evaluate
from ._runtime.jit import compile_expression
from ._runtime.parallel import collectively, reduced

_DEGREES = {1: 31, 2: 15, 3: 7}  # 16, 64 and 64 points in a cell, so that a jump inside it is seen


def average(V: fem.FunctionSpace, data: Any) -> fem.Function:
    """Local averages of rough data. They keep its range and its integral. Collective.

    Args:
        V: A P1, Q1, Crouzeix–Raviart or discontinuous space.
        data: A callable of x as `Function.interpolate` takes it, a UFL expression, or a `Function` on the
            same mesh, such as a cellwise constant one.
    """
    check_space("V", V)
    domain, reference, result = V.mesh, ReferenceCell(V), fem.Function(V)
    is_expression = isinstance(data, ufl.core.expr.Expr)
    with collectively(domain.comm):
        if is_expression:
            require_on_mesh("data", data, domain, "V")
            if data.ufl_shape != result.ufl_shape:
                raise ValueError(f"data must have the shape {result.ufl_shape} of V, not {data.ufl_shape}")
        elif not callable(data):
            raise TypeError(f"data must be a callable, UFL expression or Function, not {type(data).__name__}")
    is_cellwise = isinstance(data, fem.Function) and data.function_space.ufl_element().degree == 0
    points, weights = reference.gauss_rule(
        reference.mass_degree if is_cellwise else _DEGREES[reference.dimension]
    )
    expression = compile_expression(data, points, domain) if is_expression else None
    geometry, basis, cells = Geometry(domain, reference), reference.basis(points), owned_cells(domain)
    components, masses = V.dofmap.index_map_bs, la.vector(V.dofmap.index_map)
    sums = result.x.array.reshape(-1, components)
    extremes = np.full((2, components), -np.inf)  # of −data and of data
    with collectively(domain.comm):
        for batch in batches(len(cells)):
            coordinates = geometry.coordinates(cells[batch])
            geometry.require_sound(coordinates, reference.vertices)
            measures = geometry.measures(coordinates, points, weights)
            if expression is not None:
                values = evaluate(expression, domain, cells[batch]).reshape(-1, len(points), components)
            else:
                places = np.einsum("qn,nic->icq", reference.geometry_basis(points), coordinates)
                values = _call(data, places, components)
            if not np.isfinite(values).all():
                raise ValueError("data must be finite, but holds NaN or infinity")
            extremes = np.maximum(extremes, [-values.min(axis=(0, 1)), values.max(axis=(0, 1))])
            if not reference.is_conforming:  # these basis functions change sign, so they weigh cell means
                values = np.einsum("qc,cqk->ck", measures / measures.sum(axis=0), values)[:, None]
            nodes = V.dofmap.list[batch]
            np.add.at(sums, nodes, basis.T @ (measures.T[:, :, None] * values))
            np.add.at(masses.array, nodes, measures.T @ basis)
    for vector in (result.x, masses):
        vector.scatter_reverse(la.InsertMode.add)
    negated_least, largest = reduced(domain.comm, extremes, MPI.MAX)
    owned = owned_values(result).reshape(-1, components)
    owned[:] = np.clip(owned / masses.array[: len(owned), None], -negated_least, largest)  # clips round-off
    result.x.scatter_forward()
    return result


def _call(data: Any, places: np.ndarray, components: int) -> np.ndarray:
    """A callable's values at places[direction, cell, point], as [cell, point, component]."""
    x = np.zeros((3, places[0].size))
    x[: len(places)] = places.reshape(len(places), -1)
    values = np.asarray(data(x))
    if values.dtype.kind not in "biuf":
        raise TypeError(f"data must return real numbers, not {values.dtype}")
    if values.ndim == 0:
        values = np.full((components, x.shape[1]), values)
    if values.size != components * x.shape[1] or values.shape[-1] != x.shape[1]:
        raise ValueError(
            f"data must return {components} value(s) for each point, but gave shape {values.shape}"
        )
    return np.moveaxis(values.reshape(components, *places.shape[1:]), 0, -1).astype(float)
