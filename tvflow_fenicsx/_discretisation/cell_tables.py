"""The geometry that the fused sweep reads: as little of it as the mesh allows."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

from mpi4py import MPI

import numpy as np

from .._kernels.layout import VISCOUS, Layout, Stencil
from .._runtime.notice import warn
from .._runtime.parallel import collectively, reduced
from .coefficient import Coefficient
from .fields import padded_zeros
from .geometry import Geometry, batches, cofactors


def _top_eigenvalue_bound(matrices: np.ndarray) -> np.ndarray:
    """(trace K¹⁶)^(1/16) for semidefinite K[i, j, cell]: never below the top eigenvalue, seldom 1 % above."""
    trace = np.einsum("iic->c", matrices)
    power = matrices / np.where(trace > 0, trace, 1.0)
    for _ in range(3):
        power = np.einsum("ikc,kjc->ijc", power, power)
    return trace * np.einsum("ijc,ijc->c", power, power) ** (1 / 16)


def _relative_eigenvalues(matrices: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The eigenvalues of the pencils (K, M), both [i, j, cell]."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(masses.transpose(2, 0, 1)))
    return np.linalg.eigvalsh(inverse_root @ matrices.transpose(2, 0, 1) @ inverse_root.transpose(0, 2, 1))


def _mass_range(masses: np.ndarray) -> tuple[float, float]:
    """The extreme eigenvalues of the pencils (M, M_L)."""
    root = np.sqrt(masses.sum(axis=1))
    values = np.linalg.eigvalsh((masses / root / root[:, None]).transpose(2, 0, 1))
    return values.min(), values.max()


def _is_product(mass: np.ndarray, dimension: int) -> bool:
    """Whether this is a multiple of [[2, 1], [1, 2]] along each axis, where an axis is a bit of the node."""
    nodes = range(2**dimension)
    pattern = np.array([[2 ** (dimension - (i ^ j).bit_count()) for j in nodes] for i in nodes])
    return mass.shape == pattern.shape and np.allclose(mass, mass[0, -1] * pattern, rtol=1e-14, atol=0)


@dataclass(frozen=True)
class Table:
    """The arrays `shapes` and `geometry` of a layout, the range of M relative to M_L, and the rule for M."""

    shapes: np.ndarray
    geometry: np.ndarray
    mass_range: tuple[float, float]
    mass_degree: int


class CellTables:
    """Decides the `Layout` of a mesh, the same on all ranks, and computes its geometry slots.

    For the viscous term the rows are √w·∇u, and there is no mass.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        geometry: Geometry,
        cells: np.ndarray,
        survey: tuple[bool, bool, bool],
        coefficient: Coefficient,
        lumped: bool,
        viscous: bool = False,
    ) -> None:
        self._comm, self._geometry, self._cells = comm, geometry, cells
        self._coefficient, self._lumped, self._viscous = coefficient, lumped, viscous
        reference = geometry.reference
        self._affine, alike, aligned = survey
        self._alike = alike and coefficient.is_constant
        self._diagonal = aligned and not coefficient.is_matrix
        # On an affine simplex the gradient is constant, and a scalar coefficient acts through its mean.
        one_gradient = reference.is_simplex and self._affine
        self.at_vertices = not one_gradient or (coefficient.is_matrix and not coefficient.is_cellwise)
        self._points, self._weights = reference.rule(self.at_vertices)
        self._derivatives = reference.derivatives(self._points)
        shared = self._affine and (coefficient.is_cellwise or not self.at_vertices)
        self.metric_entries = [
            (point, row, axis)
            for point, row, axis in product(
                range(1 if shared else len(self._points)), range(geometry.ambient), range(reference.dimension)
            )
            if row == axis or not self._diagonal
        ]
        nodes = range(self._derivatives.shape[2])
        self._mass_entries = [(i, j) for i in nodes for j in nodes if i == j or (i < j and not lumped)]
        self._unit_mass = np.diag(reference.mass().sum(axis=1)) if lumped else reference.mass()

    def layout(self, components: int, norm: int) -> Layout:
        first_mass = len(self.metric_entries)
        last_point = self.metric_entries[-1][0]
        is_product = self._affine and _is_product(self._unit_mass, self._geometry.reference.dimension)

        def metric(point: int, row: int, axis: int) -> Stencil:
            entry = min(point, last_point), row, axis
            return ((self.metric_entries.index(entry), 1.0),) if entry in self.metric_entries else ()

        def mass(i: int, j: int) -> Stencil:
            if self._viscous:
                return ()
            if is_product:
                return ((first_mass, float(self._unit_mass[0, -1])),) if i == j else ()
            if self._affine:
                return ((first_mass, float(self._unit_mass[i, j])),) if self._unit_mass[i, j] else ()
            entry = min(i, j), max(i, j)
            return (
                ((first_mass + self._mass_entries.index(entry), 1.0),) if entry in self._mass_entries else ()
            )

        points, axes, nodes = map(range, self._derivatives.shape)
        rows = range(self._geometry.ambient)
        return Layout(
            derivatives=tuple(
                tuple(tuple((i, float(factor)) for i, factor in enumerate(axis) if factor) for axis in point)
                for point in self._derivatives
            ),
            metric=tuple(tuple(tuple(metric(q, r, a) for a in axes) for r in rows) for q in points),
            mass=tuple(tuple(mass(i, j) for j in nodes) for i in nodes),
            mass_factors=tuple(
                tuple(((i, 2.0), (i ^ (1 << axis), 1.0)) for i in nodes)
                for axis in axes
                if is_product and not self._viscous
            ),
            slots=first_mass + (0 if self._viscous else 1 if self._affine else len(self._mass_entries)) + 1,
            components=components,
            norm=VISCOUS if self._viscous else norm,
        )

    def tabulate(self, layout: Layout) -> Table:
        width = layout.width
        count = -(-len(self._cells) // width)
        stored = min(count, 1) if self._alike else count
        table = padded_zeros(stored * layout.slots * width).reshape(stored, layout.slots, width)
        low, high = _mass_range(self._unit_mass[:, :, None]) if self._affine or self._lumped else (1.0, 1.0)
        degree, error = 0, 0.0
        with collectively(self._comm):
            for batch in batches(stored * width):
                # Idle lanes repeat the last cell. Their nodes are a zero in the fields' margin.
                cells = self._cells.take(np.arange(batch.start, batch.stop), mode="clip")
                metric, weights, masses, rule = self._cell_matrices(cells)
                degree, error = max(degree, rule[0]), max(error, rule[1])
                if self._viscous:
                    metric = metric / np.sqrt(weights)[:, None, None]
                if not (self._affine or self._lumped):
                    low, high = np.sort([low, high, *_mass_range(masses)])[[0, -1]]
                slots = self._slots(metric, masses).reshape(layout.slots, -1, width)
                table[batch.start // width : batch.stop // width] = slots.transpose(1, 0, 2)
        shapes = np.zeros(count, np.int32) if self._alike else np.arange(count, dtype=np.int32)
        negated_low, high, degree, error = reduced(self._comm, [-low, high, degree, error], MPI.MAX)
        if error > 1e-11:
            warn(
                f"the mesh has a cell so sharply bent that its mass is integrated only to {error:.1g}, "
                "which the error bound does not cover; refine the mesh there"
            )
        return Table(shapes, table, (float(-negated_low), float(high)), int(degree))

    @cached_property
    def gradient_norm_squared(self) -> float:
        """An upper bound on ‖G‖², the top eigenvalue of (BᵀW⁻¹B, M). It is attained on uniform Q1 meshes."""
        largest = 0.0
        for batch in batches(min(len(self._cells), 1) if self._alike else len(self._cells)):
            metric, weights, masses, _ = self._cell_matrices(self._cells[batch])
            stiffness = self._stiffness(metric / np.sqrt(weights)[:, None, None])
            largest = max(largest, _relative_eigenvalues(stiffness, masses).max())
        return float(reduced(self._comm, largest, MPI.MAX))

    def _cell_matrices(
        self, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[int, float]]:
        """w·A·J⁻ᵀ as [point, row, axis], w as [point], and what `Geometry.masses` returns."""
        geometry, reference = self._geometry, self._geometry.reference
        coordinates = geometry.coordinates(cells)
        points = self._points[:1] if self._affine else self._points
        gauss_points = reference.gauss_rule(reference.mass_degree)[0]
        geometry.require_sound(coordinates, points if self._affine else np.vstack([points, gauss_points]))
        cofactor, determinant = cofactors(geometry.jacobians(coordinates, points))
        weights = self._weights[:, None] * np.abs(determinant)
        inverse = cofactor.transpose(0, 2, 1, 3) * (weights / determinant)[:, None, None]
        metric = self._coefficient.times(inverse, cells, self.at_vertices)
        if self._affine:
            return (
                metric,
                weights,
                self._unit_mass[:, :, None] * weights.sum(axis=0),
                (reference.mass_degree, 0.0),
            )
        masses, degree, error = geometry.masses(coordinates)
        if self._lumped:
            masses = np.eye(len(masses))[:, :, None] * masses.sum(axis=1)
        return metric, weights, masses, (degree, error)

    def _stiffness(self, metric: np.ndarray) -> np.ndarray:
        gradients = np.einsum("qrac,qai->qric", metric, self._derivatives)
        return np.einsum("qric,qrjc->ijc", gradients, gradients)

    def _slots(self, metric: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """[slot, cell]. The last is the cell's dual step: one over the top eigenvalue of (BᵀB, M_L) on it."""
        lumped = masses.sum(axis=1)
        root = np.sqrt(lumped)
        eigenvalue = _top_eigenvalue_bound(self._stiffness(metric) / root / root[:, None])
        step = np.divide(1.0, eigenvalue, out=np.zeros_like(eigenvalue), where=eigenvalue > 1e-200)
        mass = [lumped.sum(axis=0)] if self._affine else [masses[entry] for entry in self._mass_entries]
        return np.array(
            [*(metric[entry] for entry in self.metric_entries), *(() if self._viscous else mass), step]
        )
