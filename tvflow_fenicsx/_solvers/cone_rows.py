"""The energy as the interior point method sees it: cones of one size, and a quadratic rest."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._discretisation.fields import Field
from .._discretisation.matrices import Rows, cell_gradients, cell_masses, mass_matrix, node_volumes
from .._discretisation.operator import Operator
from .._kernels.layout import VISCOUS
from .._runtime.parallel import reduced


class ConeRows:
    """B with its rows grouped into cones. Arrays have the axes (entry, cone).

    Under the ℓ¹ norm each row is a cone. Otherwise each point is one, and zeros fill those of the facets.

    Attributes:
        mass, stiffness: M, and the matrix of ∫κ∇u·∇v or None.
        shares: Each cone's share of the gap on the central path.
    """

    def __init__(self, operator: Operator) -> None:
        layout, parts = operator.layout, operator.parts
        self.size = 1 if layout.norm == 1 else layout.components * layout.dual_shape[2]
        self._parts = [part for part in parts if part.layout.norm != VISCOUS]
        self._rows = Rows(operator, [(part, cell_gradients(part)) for part in self._parts], self.size)
        self.mass = mass_matrix(operator)
        self._viscous_part = parts[-1]
        self._viscous = (
            Rows(operator, [(parts[1], cell_gradients(parts[1]))]) if operator.is_viscous else None
        )
        self.stiffness = self._viscous.normal_matrix() if self._viscous else None
        # On graded meshes the root of a cone's volume does better than the volume, or equal shares.
        volumes = [cell_masses(parts[0]).sum(axis=(1, 2)) / layout.dual_shape[0]]
        volumes += [node_volumes(operator, part) for part in self._parts[1:]]
        counts = np.diff(self._rows.ends) // self.size
        weights = np.concatenate(
            [
                np.repeat(np.sqrt(own), count // max(len(own), 1))
                for own, count in zip(volumes, counts, strict=True)
            ]
        )
        self.shares = weights / reduced(operator.comm, weights.sum())

        height, first = self._rows.ends[-1], self._rows.matrix.getOwnershipRange()[0]
        columns = first + np.arange(height)[:, None] // self.size * self.size + np.arange(self.size)
        self._pattern = (
            np.arange(height + 1, dtype=PETSc.IntType) * self.size,
            columns.ravel().astype(PETSc.IntType),
        )
        self._tangent = PETSc.Mat().createAIJ(
            ((height, None), (height, None)), csr=(*self._pattern, np.ones(columns.size)), comm=operator.comm
        )
        self._product = self._tangent.ptap(self._rows.matrix)

    def gradient(self, v: Field) -> np.ndarray:
        """Bv. The next product overwrites it."""
        return self._rows.times(v).reshape(-1, self.size).T

    def divergence(self, dual: np.ndarray, out: Field) -> None:
        """out = Bᵀ dual."""
        self._rows.transposed(dual.T, out)

    def store(self, dual: np.ndarray, v: Field, slices: list[np.ndarray]) -> None:
        """Write the cones' dual, and the viscous one that suits v, into the slices of a `Dual`."""
        flat, ends = dual.T.ravel(), self._rows.ends
        for number, part in enumerate(self._parts):
            _, components, rows = part.layout.dual_shape
            points = flat[ends[number] : ends[number + 1]].reshape(-1, max(self.size, components * rows))
            part.import_dual(points[:, : components * rows], slices[number])
        if self._viscous is not None:
            self._viscous_part.import_dual(self._viscous.times(v), slices[1])

    def new_matrix(self) -> PETSc.Mat:
        """One with room for all that `assemble` adds."""
        matrix = self._product.copy()
        for term in filter(None, (self.mass, self.stiffness)):
            matrix.axpy(1.0, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return matrix

    def assemble(
        self, matrix: PETSc.Mat, tangent: np.ndarray, dt: float, diagonal: np.ndarray | None
    ) -> None:
        """matrix = M + dt (K + BᵀEB), for E[i, j, cone]. A `diagonal` takes the place of M."""
        self._tangent.setValuesCSR(*self._pattern, tangent.transpose(2, 0, 1).ravel())
        self._tangent.assemble()
        self._tangent.ptap(self._rows.matrix, result=self._product)
        matrix.zeroEntries()
        for factor, term in (
            (dt, self._product),
            (1.0, self.mass if diagonal is None else None),
            (dt, self.stiffness),
        ):
            if term is not None:
                matrix.axpy(factor, term, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if diagonal is not None:
            vector = matrix.createVecLeft()
            vector.array[:] = diagonal
            matrix.setDiagonal(vector, PETSc.InsertMode.ADD)
            vector.destroy()

    def __del__(self) -> None:
        for name in ("_product", "_tangent", "mass", "stiffness"):
            if vars(self).get(name) is not None:
                getattr(self, name).destroy()
