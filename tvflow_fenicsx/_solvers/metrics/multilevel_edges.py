"""One part of an operator as edges between the nodes of its cells, with a dual step for each cell."""

from itertools import combinations

import numpy as np

from ..._discretisation.parts import Part
from ..._kernels import graph_cycle, graph_setup
from ..._kernels.layout import VISCOUS
from ..._kernels.nodewise import parts_for
from ..._kernels.team import Team


class Edges:
    """The Laplacian of `weights` is at least BᵀSB, for the `steps` S.

    Attributes:
        steps: [block, lane].
        weights: [block, pair of nodes, lane].
    """

    def __init__(self, part: Part) -> None:
        layout, self._blocks = part.layout, part.blocks
        self._components, self._is_viscous = layout.components, layout.norm == VISCOUS
        rows = [
            (point, row)
            for point, metric in zip(layout.derivatives, layout.metric, strict=True)
            for row in metric
        ]
        terms = [
            (number, node, slot, sign * factor)
            for number, (derivatives, row) in enumerate(rows)
            for derivative, entry in zip(derivatives, row, strict=True)
            for node, sign in derivative
            for slot, factor in entry
        ]
        touched = [sorted({term[1] for term in terms if term[0] == number}) for number in range(len(rows))]
        self._pairs = np.array(sorted({pair for nodes in touched for pair in combinations(nodes, 2)}))
        places, factors = np.array([term[:3] for term in terms]), np.array([term[3] for term in terms])
        work = np.empty((len(rows), layout.nodes, layout.width))
        self._couplings, self._sizes = graph_setup.cell_couplings(
            part.blocks.geometry, places, factors, self._pairs, work
        )
        self._points = len(layout.metric)
        self.steps = np.ones((len(part.blocks.shapes), layout.width))
        self.weights = np.empty((len(self.steps), len(self._pairs), layout.width), np.float32)

    def total(self, power: int) -> float:
        """This rank's sum of a power of β over the cells."""
        return float((self._sizes**power).sum(axis=1)[self._blocks.shapes].sum())

    def ends(self, numbers: np.ndarray) -> np.ndarray:
        """The nodes of each weight, where `numbers` names the node at each place of a field."""
        blocks = self._blocks
        return graph_setup.cell_entries(blocks.nodes, blocks.shapes, self._couplings, self._pairs, numbers)

    def steer(self, team: Team, v: np.ndarray, floor: float, sensitivity: float, scale: float) -> None:
        """Long steps on plateaus and short ones on edges. The weights are multiplied by `scale`."""
        blocks = self._blocks
        if self._is_viscous:  # a step of one puts the term's own matrix into the metric
            stiffness = self._couplings * (scale * self._sizes[:, None] ** 2)
            self.weights[:] = (
                stiffness if len(stiffness) in (1, len(self.weights)) else stiffness[blocks.shapes]
            )
            return
        parts, root = parts_for(8 * self.steps.size), self._points**-0.5
        tables = blocks.nodes, blocks.shapes, self._couplings, self._sizes, self._pairs
        numbers = self._components, floor * root, sensitivity * root, scale
        graph_cycle.steer_cells(team, parts, (parts, *tables, v, *numbers, self.steps, self.weights))
