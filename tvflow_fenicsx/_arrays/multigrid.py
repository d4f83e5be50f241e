"""A V-cycle on a pixel grid: a symmetric T with 0 < T ≤ A⁻¹, for A = mass + a weighted Laplacian."""

import numpy as np

from .._kernels.grid import cycle
from .grid import Field, Grid

_SMALL = 4096  # pixels. All ranks solve a smaller grid whole, which takes one message in place of many.


class Level:
    """One grid of the cycle, and through `_next` all coarser ones.

    Args:
        mass, weights, reaches: A, as `cycle` describes it. After a change to them, call `renew`.
        load, target: What the cycle reads, and where it puts its answer.
    """

    def __init__(
        self,
        grid: Grid,
        mass: Field,
        weights: Field,
        load: Field,
        target: Field,
        reaches: tuple[float, ...] = (),
    ) -> None:
        self._grid, self._coarse = grid, grid.coarser()
        self._weights, self._load, self._reaches = weights, load, reaches
        self._smoother = grid.new_field(np.float32, 1)
        is_small = self._coarse.size <= _SMALL * grid.channels or not any(self._coarse.halved)
        self._gathers = len(grid.counts) > 1 and 0 in grid.axes and is_small
        holder = self._coarse.whole() if self._gathers else self._coarse
        self._below = [holder.new_field(np.float32, channels) for channels in (1, len(grid.axes), None, None)]
        mass_below, weights_below, load_below, answer_below = self._below
        self._next = (
            Level(holder, mass_below, weights_below, load_below, answer_below)
            if any(grid.halved) or self._gathers
            else None
        )
        coarse_mass, coarse_weights, coarse_load, coarse_answer = (
            self._coarse.share_of(field) if self._gathers else field for field in self._below
        )
        own = mass, weights, self._smoother
        self._coarsen = grid.kernel(cycle.coarsen, *own, coarse_mass, coarse_weights, transfers=True)
        self._descend = grid.kernel(cycle.descend, *own, load, coarse_load, transfers=True)
        self._ascend = grid.kernel(cycle.ascend, *own, load, coarse_answer, target, transfers=True)

    def renew(self) -> None:
        self._grid.update_ghosts(self._weights)
        self._coarsen(*self._reaches)
        self._grid.update_ghosts(self._smoother)
        if self._next:
            for field in self._below[:2] if self._gathers else ():
                self._coarse.complete(field)
            self._next.renew()

    def apply(self, keep: float = 0.0, factor: float = 1.0) -> None:
        """target = keep · target + factor · T load."""
        self._grid.update_ghosts(self._load)
        if self._next:
            *_, load, answer = self._below
            self._descend(*self._reaches)
            if self._gathers:
                self._coarse.complete(load)
            self._next.apply()
            if not self._gathers:
                self._coarse.update_ghosts(answer)
        self._ascend(keep, factor, *self._reaches)
