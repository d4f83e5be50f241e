"""The tables that tell the kernels what a cell is."""

from dataclasses import dataclass

type Stencil = tuple[tuple[int, float], ...]
"""A linear combination, as pairs of a position and its factor."""

VISCOUS = 0
"""In the place of a norm: half the sum of squares."""


@dataclass(frozen=True)
class Layout:
    """All that is fixed when a kernel is compiled.

    Cells come in blocks of `width`, one cell a lane. These arrays describe them:

        nodes      [block, node, lane]      where a node's first component lies in a field
        shapes     [block]                  which entry of `geometry` the block uses
        geometry   [shape, slot, lane]      the numbers that `metric` and `mass` name, then the dual step
        dual       [block, point, component, row, lane]

    Attributes:
        derivatives: [point][axis], the reference derivative as a combination of the nodes.
        metric: [point][row][axis], the weighted map from reference derivatives to w·A∇u, as a
            combination of geometry slots. An empty combination is zero.
        mass: [node][node], the cell's mass matrix in the same way.
        mass_factors: [factor][node], constant matrices that are applied before `mass`, to save products.
        slots: The number of geometry slots, the dual step included.
        components: The number of values at a node.
        norm: 2, 1 or `VISCOUS`.
        run: 0 if a node's components are adjacent and each lane has its own index. Otherwise lanes
            are adjacent, `nodes` has no lane axis, components lie this far apart, and the last two nodes
            lie just before and just after the first.
        single: Whether the dual is stored and iterated in 32 bits. Certificates always use 64.
    """

    derivatives: tuple[tuple[Stencil, ...], ...]
    metric: tuple[tuple[tuple[Stencil, ...], ...], ...]
    mass: tuple[tuple[Stencil, ...], ...]
    slots: int
    components: int
    norm: int
    mass_factors: tuple[tuple[Stencil, ...], ...] = ()
    run: int = 0
    single: bool = False

    @property
    def width(self) -> int:
        return 16 if self.single else 8

    @property
    def nodes(self) -> int:
        return len(self.mass)

    @property
    def dual_shape(self) -> tuple[int, int, int]:
        """The points of a cell, and the components and rows of the dual at each."""
        return len(self.metric), self.components, len(self.metric[0])
