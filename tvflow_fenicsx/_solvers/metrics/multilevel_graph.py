"""A symmetric multigrid cycle T ≤ A⁻¹ for A = a diagonal mass + the Laplacian of a weighted graph.

Each rank keeps the edges of its own cells, so a product with A ends with a sum over the ranks. Groups of up
to four nodes make the next level, and never cross ranks. All nodes that are held are one node, the ground.
"""

from mpi4py import MPI

import numpy as np

from ..._discretisation.fields import Distribution, Field
from ..._discretisation.sweeper import TO_GHOSTS, TO_OWNERS
from ..._kernels import graph_cycle, graph_setup
from ..._kernels.graph_setup import WIDTH
from ..._kernels.nodewise import parts_for
from ..._kernels.team import Team
from ..._runtime.parallel import offset, reduced
from .multilevel_bottom import Bottom

_DAMPING = 0.8
_STIFF = 3.0  # edges over mass, at a node that a coarser level can help
_FEWEST, _MOST_EXACT = 64, 1400  # nodes of a level that is solved exactly
_EXACT_SHARE = 10  # such a level has at most one in so many of the finest one's nodes


def ground_of(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


class Level:
    """One graph, and through it the coarser ones, which are built when they are first needed.

    Attributes:
        b, x, move: The right side, the first smoothing of it, and Tb.
        edge_of: The edge of each pair of nodes that the level was made from.
    """

    def __init__(
        self, distribution: Distribution, ends: np.ndarray, is_free: np.ndarray, team: Team, finest: int = 0
    ) -> None:
        """`is_free` is for the owned nodes. The others are not among the `ends`.

        `finest` is the number of nodes of the finest level, if this is not that one.
        """
        self._comm, self._owned = distribution.comm, distribution.owned
        self._is_free, self._team = is_free, team
        size = distribution.owned + len(distribution.ghosts)
        self.ground, self._is_shared = ground_of(size), distribution.comm.size > 1
        padded = Distribution(self._comm, self._owned, distribution.ghosts, 1, self.ground + 1 - size)
        self.b, self.x, self.move = Field(padded), Field(padded), Field(padded)
        self._starts, columns, self._entry_edges, self.edge_of, self._edges = graph_setup.connect(
            ends, self.ground
        )
        self._columns, self._weights = columns, np.zeros(len(columns), np.float32)
        self._mass, self.damping = np.zeros((2, self.ground + 1), np.float32)
        self.parts = parts_for(2 * self.ground)
        arrays = self._starts, columns, self._weights, self._mass, self.damping
        self._arrays = (*arrays, self.b.whole, self.x.whole, self.move.whole)
        self._coarse: Level | None = None
        self._is_last = self._is_smallest = False
        self._bottom = None
        nodes = self._comm.allreduce(self._owned)
        self._finest = finest or nodes
        if nodes <= min(max(_FEWEST, 2 * self._comm.size, self._finest // _EXACT_SHARE), _MOST_EXACT):
            self._bottom = Bottom(distribution, self._edges, self.ground, is_free)

    def new_weights(self) -> np.ndarray:
        return np.zeros(len(self._edges), np.float32)

    def renew(self, edge_weights: np.ndarray, mass: np.ndarray) -> None:
        """Take new numbers, for the edges and the owned nodes. Collective."""
        edge_weights[0] = 0.0
        if self._bottom is not None:
            self._bottom.renew(edge_weights, mass)
            return
        degrees = self.move
        arguments = self.parts, self._starts, self._entry_edges, edge_weights, self._weights, degrees.whole
        graph_cycle.spread_weights(self._team, self.parts, arguments)
        self._complete(degrees)
        self._mass[: self._owned] = mass
        graph_cycle.set_damping(degrees.owned, self._mass, self._is_free, _DAMPING, self.x.whole)
        self._share(self.x)
        self.damping[:] = self.x.whole
        # Where the mass outweighs the edges, smoothing alone is as good as a solve.
        self._is_last = self._is_smallest or not self._comm.allreduce(
            bool((degrees.owned > _STIFF * mass).any()), MPI.LOR
        )
        if not self._is_last and self._coarse is None:
            self._coarsen()
        if self._coarse is not None and not self._is_last:
            coarse_weights, coarse_mass = (
                self._coarse.new_weights(),
                np.zeros(self._coarse.ground + 1, np.float32),
            )
            graph_cycle.add_at(coarse_weights, self._coarse.edge_of, edge_weights)
            graph_cycle.add_at(coarse_mass, self._groups.view(np.int32), self._mass)
            self._coarse.renew(coarse_weights, coarse_mass[: self._coarse._owned])

    def _coarsen(self) -> None:
        groups, count = graph_setup.aggregate(self._starts, self._columns, self._weights, self._is_free)
        before, after = reduced(self._comm, [np.count_nonzero(self._is_free), count])
        if after >= 0.8 * before:
            self._is_last = self._is_smallest = True
            return
        numbers = self.x  # the global ones of the groups, to find those of the ghosts
        numbers.owned[:] = np.where(groups < 0, -1, groups + offset(self._comm, count))
        self._share(numbers)
        of_ghosts = numbers.local[self._owned :].astype(np.int64)
        ghosts, which = np.unique(of_ghosts[of_ghosts >= 0], return_inverse=True)
        of_ghosts[of_ghosts >= 0] = count + which
        ground = ground_of(count + len(ghosts))
        local = np.concatenate([groups, of_ghosts, np.full(numbers.held.size, -1)], dtype=np.int32)
        local[local < 0] = ground
        self._groups = local[:-1].view(np.uint32)
        self._members = graph_setup.members_of(local[:-1], ground)
        distribution = Distribution(self._comm, count, ghosts, 1)
        self._coarse = Level(distribution, local[self._edges], np.ones(count, bool), self._team, self._finest)

    def _share(self, field: Field) -> None:
        if self._is_shared:
            field.vec.ghostUpdate(*TO_GHOSTS)

    def _complete(self, field: Field) -> None:
        if self._is_shared:
            field.vec.ghostUpdate(*TO_OWNERS)

    def cycle(self) -> None:
        """move = Tb at the owned nodes, given b there and x = damping · b. Collective."""
        if self._bottom is not None:
            self._bottom.solve(self.b.owned, self.move.owned)
            return
        team, coarse = self._team, self._coarse
        self._share(self.x)
        if coarse is not None and not self._is_last:
            graph_cycle.residual(team, self.parts, (self.parts, self._arrays, False))
            arguments = self._members, self.move.whole, coarse.damping, coarse.b.whole, coarse.x.whole
            graph_cycle.restrict(team, coarse.parts, (coarse.parts, *arguments))
            if self._is_shared:
                coarse._complete(coarse.b)
                coarse.b.local[coarse._owned :] = 0.0
                np.multiply(coarse.damping[: coarse._owned], coarse.b.owned, out=coarse.x.owned)
            coarse.cycle()
            coarse._share(coarse.move)
            graph_cycle.prolong(team, self.parts, (self.parts, self._groups, coarse.move.whole, self.x.whole))
        graph_cycle.residual(team, self.parts, (self.parts, self._arrays, True))
        if self._is_shared:
            self.move.local[self._owned :] -= self.x.local[self._owned :]
            self._complete(self.move)
