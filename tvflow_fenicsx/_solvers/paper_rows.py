"""B and W as the paper's iteration uses them: assembled from UFL, with the jumps' rows below."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.fields import Dual, Field
from .._discretisation.forms import cellwise_values
from .._discretisation.matrices import Rows, cell_gradients, slots_of
from .._discretisation.mesh_operator import MeshOperator


class PaperRows:
    """Duals are plain arrays here, with a row for each point. Zeros fill the rows of the facets.

    Attributes:
        weights: W, as a column.
        norm_squared: A bound on ‖G‖², the top eigenvalue of (BᵀW⁻¹B, M).
    """

    def __init__(self, operator: MeshOperator) -> None:
        self._operator, self._pairing = operator, operator.forms.pairing
        self._buffer = fem.Function(operator.dual_space)
        self._points = cellwise_values(self._buffer)
        self.weights, self.norm_squared = (
            operator.forms.weights[:, None],
            operator.tables.gradient_norm_squared,
        )
        self._jumps = None
        if operator.is_discontinuous:
            part = operator.parts[1]
            self._jumps = Rows(operator, [(part, cell_gradients(part))], self._points.shape[1])
            self._flux = operator.new_field()
            # The sweep's steps S have BᵀSB ≤ M_L/2, so these weights add at most the cells' own ‖G‖².
            inverse = slots_of(part)[:, -1:] * 2 * operator.mass_range[0] * self.norm_squared
            self.weights = np.vstack([self.weights, 1 / np.where(inverse > 0, inverse, 1.0)])
            self.norm_squared *= 2

    def zeros(self) -> np.ndarray:
        return np.zeros((len(self.weights), self._points.shape[1]))

    def gradient(self, v: Field) -> np.ndarray:
        """Gv = W⁻¹Bv."""
        self._pairing.mult(v.vec, self._buffer.x.petsc_vec)
        if self._jumps is None:
            return self._points / self.weights
        return (
            np.vstack([self._points, self._jumps.times(v).reshape(-1, self._points.shape[1])]) / self.weights
        )

    def divergence(self, dual: np.ndarray, out: Field) -> None:
        """out = Bᵀ dual."""
        self._points[:] = dual[: len(self._points)]
        self._pairing.multTranspose(self._buffer.x.petsc_vec, out.vec)
        if self._jumps is not None:
            self._jumps.transposed(dual[len(self._points) :], self._flux)
            out.owned += self._flux.owned

    def load(self, z: Dual, dual: np.ndarray) -> None:
        operator, count = self._operator, len(self._points)
        operator.export_dual(z, dual[:count])
        if self._jumps is not None:
            dual[count:, : operator.layout.components] = operator.parts[1].export_dual(operator.slices(z)[1])

    def store(self, dual: np.ndarray, z: Dual) -> None:
        operator, count = self._operator, len(self._points)
        operator.import_dual(dual[:count], z)
        if self._jumps is not None:
            operator.parts[1].import_dual(dual[count:, : operator.layout.components], operator.slices(z)[1])
