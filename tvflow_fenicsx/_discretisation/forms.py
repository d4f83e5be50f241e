"""The UFL forms that define the discrete problem, and their assembled PETSc matrices."""

from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from .._runtime.jit import compile_form
from .coefficient import Coefficient
from .geometry import owned_cells
from .reference import ReferenceCell


def cellwise_values(function: fem.Function) -> np.ndarray:
    """A view of a discontinuous function's own values, with one row for each point of each cell."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[: dofmap.index_map.size_local]


def measures(
    space: fem.FunctionSpace, at_vertices: bool, mass_degree: int = 0
) -> tuple[ufl.Measure, ufl.Measure]:
    """The measure of the energy, by `ReferenceCell.rule`, and that of the mass."""
    reference = ReferenceCell(space)
    points, weights = (table.tolist() for table in reference.rule(at_vertices))
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return ufl.dx(space.mesh, metadata=rule), ufl.dx(
        space.mesh, degree=max(reference.mass_degree, mass_degree)
    )


def facet_measures(space: fem.FunctionSpace) -> tuple[ufl.Measure, ufl.Measure]:
    """The vertex rule on the facets inside the mesh, and on those of its boundary."""
    reference = ReferenceCell(space)
    if reference.dimension == 1:
        return ufl.dS(space.mesh), ufl.ds(space.mesh)
    facet = basix.cell.subentity_types(reference.cell)[reference.dimension - 1][0]
    points = basix.geometry(facet)
    weights = [basix.cell.volume(facet) / len(points)] * len(points)
    rule = {"quadrature_rule": "custom", "quadrature_points": points.tolist(), "quadrature_weights": weights}
    return ufl.dS(space.mesh, metadata=rule), ufl.ds(space.mesh, metadata=rule)


def jump_energy(u: fem.Function, coefficient: Any, norm: int, boundary_value: Any = None) -> ufl.Form:
    """The facet terms of Ψ on a discontinuous space, which `jumps.py` tabulates for the sweep.

    DOLFINx assembles them only where facets between ranks have ghost cells.
    """

    def size(x: Any) -> Any:
        return sum(abs(x[i]) for i in np.ndindex(*x.ufl_shape)) if norm == 1 else ufl.sqrt(ufl.inner(x, x))

    inside, on_boundary = facet_measures(u.function_space)
    a = size(coefficient * ufl.FacetNormal(u.function_space.mesh))
    jumps = ufl.min_value(a("+"), a("-")) * size(ufl.jump(u)) * inside
    return jumps if boundary_value is None else jumps + a * size(u - boundary_value) * on_boundary


def _assembled(form: ufl.Form) -> PETSc.Mat:
    matrix = assemble_matrix(compile_form(form))
    matrix.assemble()
    return matrix


class Forms:
    """M, and the cells' part of B, on a space. Each is assembled when it is first needed."""

    def __init__(
        self,
        space: fem.FunctionSpace,
        dual_space: fem.FunctionSpace,
        coefficient: Coefficient,
        lumped: bool,
        mass_degree: int,
    ) -> None:
        self.space, self.dual_space = space, dual_space
        self._coefficient, self._lumped = coefficient, lumped
        self._trial, self._test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._degree = dual_space.ufl_element().degree
        self._dx_v, self._dx = measures(space, self._degree == 1, mass_degree)

    def pointwise(self, shape: tuple[int, ...]) -> fem.Function:
        """A function with a value at each point of the dual, numbered as the dual is."""
        return fem.Function(fem.functionspace(self.space.mesh, ("DG", self._degree, shape)))

    @cached_property
    def _coefficient_function(self) -> fem.Function:
        function = self.pointwise(self._coefficient.values.shape[2:])
        cells = owned_cells(self.space.mesh)
        values = function.x.array.reshape(-1, *self._coefficient.values.shape[2:])
        values[function.function_space.dofmap.list[cells]] = self._coefficient.at(cells, self._degree == 1)
        return function

    def _gradient(self, u: Any) -> Any:
        """A∇u, with a row for each component of a vector."""
        a = self._coefficient_function
        return ufl.dot(ufl.grad(u), a.T) if self._coefficient.is_matrix else a * ufl.grad(u)

    @cached_property
    def mass(self) -> PETSc.Mat:
        """M, or its row sums on the diagonal if the mass is lumped."""
        matrix = _assembled(ufl.inner(self._trial, self._test) * self._dx)
        if not self._lumped:
            return matrix
        row_sums = matrix.getRowSum()
        matrix.destroy()
        diagonal = PETSc.Mat().createAIJ(
            (row_sums.sizes, row_sums.sizes), bsize=row_sums.block_size, nnz=(1, 0), comm=row_sums.comm
        )
        diagonal.setDiagonal(row_sums)
        diagonal.assemble()
        row_sums.destroy()
        return diagonal

    @cached_property
    def pairing(self) -> PETSc.Mat:
        """B: zᵀBu = ∫ z·A∇u by the vertex rule."""
        return _assembled(
            ufl.inner(self._gradient(self._trial), ufl.TestFunction(self.dual_space)) * self._dx_v
        )

    @cached_property
    def weights(self) -> np.ndarray:
        """W: the weight of each of this rank's quadrature points."""
        scalar = self.pointwise(())
        fem.assemble_vector(
            scalar.x.array, compile_form(ufl.TestFunction(scalar.function_space) * self._dx_v)
        )
        return cellwise_values(scalar)[:, 0].copy()

    def __del__(self) -> None:
        for name in ("mass", "pairing"):
            if name in vars(self):
                getattr(self, name).destroy()
