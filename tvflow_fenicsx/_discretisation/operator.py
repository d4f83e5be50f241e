"""The operators B and M as fused sweeps over blocks of cells, with their ghost updates."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from .._kernels import cellwise
from .._kernels.layout import VISCOUS, Layout
from .._kernels.team import Team
from .._runtime.parallel import everywhere, reduced
from .._runtime.scalars import require_real_petsc
from .._runtime.threads import thread_count
from .fields import Distribution, Dual, Field
from .parts import Blocks, Part, border_in_middle, in_blocks
from .sweeper import Sweeper

__all__ = ["Blocks", "Operator", "border_in_middle", "in_blocks"]


class Operator:
    """What every solver may ask of a discretisation, be it a mesh or a pixel grid.

    Attributes:
        parts: The terms of the energy. The first is that of the cells; it has the `layout` and the mass.
        lumped: The row sums M_L of the mass matrix, at the owned unknowns.
        mass_range: Numbers (a, b) with a·M_L ≤ M ≤ b·M_L.
        mass_v, flux: Work vectors. `pair` leaves Mv and Bᵀz in them.
        team: The threads of the sweeps, on one rank.
        conjugate: This rank's share of Ψ*(z), as `pair` left it. It is zero but for a viscous term.
    """

    def __init__(
        self,
        distribution: Distribution,
        layout: Layout,
        blocks: Blocks,
        mass_range: tuple[float, float],
        parts: Sequence[Part] = (),
    ) -> None:
        require_real_petsc()
        self.comm = distribution.comm
        if not everywhere(self.comm, distribution.idle + distribution.block_size < 2**31 - 64):
            raise MemoryError(
                "one rank would hold over 2³¹ values, which the kernels cannot index; use more ranks"
            )
        self.layout = layout
        self.mass_range = mass_range
        self.distribution = distribution
        self.parts = tuple(parts) or (Part("cells", layout, blocks),)
        self.conjugate = 0.0
        self._ends = list(accumulate((part.dual_size for part in self.parts), initial=0))
        self.team = Team(thread_count() if self.comm.size == 1 else 1)
        self._dual_step = Sweeper(self.comm, cellwise.dual_step, self.parts)
        self._pairing = Sweeper(self.comm, cellwise.pairing, self.parts)
        self._mass_product = Sweeper(self.comm, cellwise.mass_product, self.parts[:1])
        self._chunks = max((len(chunks) for part in self.parts for chunks in part.colours), default=1)
        self.mass_v, self.flux = self.new_field(), self.new_field()
        self.flux.owned[:] = 1.0
        self.lumped = self.apply_mass(self.flux).copy()
        self.volume = float(reduced(self.comm, self.lumped.sum())) / layout.components

    @property
    def is_viscous(self) -> bool:
        return any(part.layout.norm == VISCOUS for part in self.parts)

    @cached_property
    def steepness(self) -> float:
        """About the largest total variation of a v of norm one, that of a checkerboard. Collective."""
        return math.sqrt(self.layout.dual_shape[0] * self._eigenvalues(self.parts[0]))

    @cached_property
    def stiffness(self) -> float:
        """About the mean of κ/h² over the cells. Collective."""
        if not self.is_viscous:
            return 0.0
        return self._eigenvalues(self.parts[1]) / (8 * float(reduced(self.comm, self.parts[1].count)))

    def _eigenvalues(self, part: Part) -> float:
        """The sum over all cells of one over the dual step."""
        steps = part.blocks.geometry[:, -1]
        inverses = np.divide(1.0, steps, out=np.zeros_like(steps), where=steps > 0).sum(axis=1)
        return float(reduced(self.comm, inverses[part.blocks.shapes].sum()))

    def new_field(self) -> Field:
        return Field(self.distribution)

    def new_dual(self) -> Dual:
        return Dual(self._ends[-1], self.layout.single)

    def slices(self, z: Dual) -> list[np.ndarray]:
        """Each part's share of a dual."""
        if len(self.parts) == 1:
            return [z.array]
        return [z.array[start:stop] for start, stop in zip(self._ends, self._ends[1:], strict=False)]

    def dual_size(self, z: Dual) -> float:
        """This rank's largest dual norm of z at a point. The viscous part, which is free, does not count."""
        largest = 0.0
        for part, dual in zip(self.parts, self.slices(z), strict=True):
            points = dual.reshape(-1, math.prod(part.layout.dual_shape[1:]), part.layout.width)
            if part.layout.norm == 1:
                largest = max(largest, float(np.abs(dual).max(initial=0.0)))
            elif part.layout.norm == 2:
                squares = np.einsum("qil,qil->ql", points, points, dtype=float)
                largest = max(largest, math.sqrt(squares.max(initial=0.0)))
        return largest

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
        self._mass_product(self.team, v, (self.mass_v,), [(self.mass_v.local,)])
        return self.mass_v.owned

    def norm(self, v: Field) -> float:
        """‖v‖ in the norm of M."""
        return math.sqrt(abs(reduced(self.comm, np.einsum("i,i", v.owned, self.apply_mass(v))).item()))

    def dual_step(self, v: Field, z: Dual, out: Field, step: float, relaxation: float, dt: float) -> None:
        """The fused sweep `cellwise.dual_step`. The kernel multiplies `step` by each cell's own factor."""
        self.dual_stepper(v, z, out)(step, relaxation, dt)

    def dual_stepper(self, v: Field, z: Dual, out: Field) -> Callable[[float, float, float], None]:
        """`dual_step` on these vectors, for a loop."""
        return self._dual_step.bound(self.team, v, (out,), [(dual, out.local) for dual in self.slices(z)])

    def pair(self, v: Field, z: Dual) -> tuple[float, float]:
        """This rank's share of Ψ(v) and of ε(v, z) = Ψ(v) + Ψ*(z) − zᵀBv, with z made feasible."""
        sums = np.zeros(self._chunks * 3 * self.layout.width)
        outputs = self.mass_v, self.flux
        for output in outputs:
            output.local.fill(0.0)
        arguments = [(dual, self.mass_v.local, self.flux.local, sums) for dual in self.slices(z)]
        self._pairing(self.team, v, outputs, arguments)
        energy, defect, self.conjugate = sums.reshape(self._chunks, 3, -1).sum(axis=(0, 2)).tolist()
        return energy, defect
