"""The operators B and M as fused sweeps over blocks of cells, with their ghost updates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._kernels import cellwise
from .._kernels.caching import Compiled
from .._kernels.layout import Layout
from .._kernels.sweeps import sweep
from .._runtime.parallel import reduced
from .._runtime.scalars import require_real_petsc
from .fields import Distribution, Dual, Field

_TO_GHOSTS = PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD
_TO_OWNERS = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE


@dataclass(frozen=True)
class Blocks:
    """A rank's cells, in the arrays that `Layout` describes. Only the blocks in `border` touch ghosts."""

    nodes: np.ndarray
    shapes: np.ndarray
    geometry: np.ndarray
    border: range


def border_in_middle(on_border: np.ndarray) -> tuple[np.ndarray, range]:
    """An order with half of the interior on each side of the border, and the border's place in it."""
    interior, border = np.flatnonzero(~on_border), np.flatnonzero(on_border)
    half = len(interior) // 2
    order = np.concatenate([interior[:half], border, interior[half:]], dtype=np.int32)
    return order, range(half, half + len(border))


def in_blocks(per_cell: np.ndarray, width: int, idle: int) -> np.ndarray:
    """[cell, entry] as [block, entry, lane], with a given value in the idle lanes."""
    padded = np.pad(per_cell, ((0, -len(per_cell) % width), (0, 0)), constant_values=idle)
    return np.ascontiguousarray(padded.reshape(-1, width, per_cell.shape[1]).transpose(0, 2, 1), np.int32)


class Operator:
    """What every solver may ask of a discretisation, be it a mesh or a pixel grid.

    Attributes:
        lumped: The row sums M_L of the mass matrix, at the owned unknowns.
        mass_range: Numbers (a, b) with a·M_L ≤ M ≤ b·M_L.
        mass_v, flux: Work vectors. `pair` leaves Mv and Bᵀz in them.
    """

    def __init__(
        self, distribution: Distribution, layout: Layout, blocks: Blocks, mass_range: tuple[float, float]
    ) -> None:
        require_real_petsc()
        self.comm = distribution.comm
        self.layout = layout
        self.mass_range = mass_range
        self._distribution = distribution
        self._blocks = blocks
        self._tables = blocks.nodes.ravel(), blocks.shapes, blocks.geometry.ravel()
        self._serial = self.comm.size == 1
        self._dual_step = sweep(cellwise.dual_step, layout)
        self._pairing = sweep(cellwise.pairing, layout)
        self._mass_product = sweep(cellwise.mass_product, layout)
        self.mass_v, self.flux = self.new_field(), self.new_field()
        self.flux.owned[:] = 1.0
        self.lumped = self.apply_mass(self.flux).copy()
        self.volume = float(reduced(self.comm, self.lumped.sum())) / layout.components

    @cached_property
    def steepness(self) -> float:
        """About the largest Ψ(v)/‖v‖, that of a checkerboard. Collective."""
        steps = self._blocks.geometry[:, -1]
        eigenvalues = np.divide(1.0, steps, out=np.zeros_like(steps), where=steps > 0).sum(axis=1)
        return math.sqrt(
            reduced(self.comm, self.layout.dual_shape[0] * eigenvalues[self._blocks.shapes].sum())
        )

    def new_field(self) -> Field:
        return Field(self._distribution)

    def new_dual(self) -> Dual:
        size = len(self._blocks.shapes) * math.prod(self.layout.dual_shape) * self.layout.width
        return Dual(size, self.layout.single)

    def by_component(self, values: np.ndarray) -> np.ndarray:
        """A view of a field's array with the components on the middle one of three axes."""
        return values.reshape(-1, self.layout.components, self.layout.run or 1)

    def mean(self, owned: np.ndarray) -> np.ndarray:
        """The mean of each component, shaped to broadcast against `by_component`."""
        integrals = np.einsum("icj,icj->c", self.by_component(self.lumped), self.by_component(owned))
        return reduced(self.comm, integrals)[:, None] / self.volume

    def apply_mass(self, v: Field) -> np.ndarray:
        """Mv at the owned unknowns, in the work vector `mass_v`."""
        self.mass_v.local.fill(0.0)
        self._sweep(self._mass_product, v, (self.mass_v,), (v.local, self.mass_v.local))
        return self.mass_v.owned

    def norm(self, v: Field) -> float:
        """‖v‖ in the norm of M."""
        return math.sqrt(abs(reduced(self.comm, np.einsum("i,i", v.owned, self.apply_mass(v))).item()))

    def dual_step(self, v: Field, z: Dual, out: Field, step: float, relaxation: float, dt: float) -> None:
        """The fused sweep `cellwise.dual_step`. The kernel multiplies `step` by each cell's own factor."""
        self._sweep(self._dual_step, v, (out,), (v.local, z.array, out.local, step, relaxation, dt))

    def pair(self, v: Field, z: Dual) -> tuple[float, float]:
        """This rank's share of Ψ(v) and of ε(v, z) = Ψ(v) − zᵀBv, with z made feasible."""
        sums = np.zeros(2 * self.layout.width)
        outputs = self.mass_v, self.flux
        for output in outputs:
            output.local.fill(0.0)
        self._sweep(self._pairing, v, outputs, (v.local, z.array, self.mass_v.local, self.flux.local, sums))
        energy, defect = sums.reshape(2, -1).sum(axis=1)
        return energy, defect

    def _sweep(self, kernel: Compiled, v: Field, outputs: tuple[Field, ...], extra: tuple[Any, ...]) -> None:
        """Run a kernel on all blocks. The interior ones are computed while the ghosts travel."""
        arguments, count = self._tables + extra, len(self._blocks.shapes)
        if self._serial:
            kernel(0, count, arguments)
            return
        border = self._blocks.border
        v.vec.ghostUpdateBegin(*_TO_GHOSTS)
        kernel(0, border.start, arguments)
        v.vec.ghostUpdateEnd(*_TO_GHOSTS)
        kernel(border.start, border.stop, arguments)
        for output in outputs:
            output.vec.ghostUpdateBegin(*_TO_OWNERS)
        kernel(border.stop, count, arguments)
        for output in outputs:
            output.vec.ghostUpdateEnd(*_TO_OWNERS)
