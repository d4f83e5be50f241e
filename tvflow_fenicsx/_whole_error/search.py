"""The solve for σ. It need not converge: whatever it finds is checked before it is used."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from .._discretisation.fields import padded_zeros
from .._discretisation.operator import Operator
from .._discretisation.parts import Blocks, in_blocks
from .._kernels.layout import Layout
from .._kernels.nodewise import primal_step
from .._runtime.parallel import reduced
from .._solvers.metrics.metric import RELAXATION
from .boundary import Held
from .proof import moments
from .shapes import Shapes, lengths

_TRACE_INERTIA = 1.5  # of all a cell's traces, beside the cell's own
_FIRST_RATIO, _RATIO_GROWTH = 6.0, 0.025  # λ/τ


def _layout(ends: np.ndarray, rows: int, components: int, norm: int) -> Layout:
    """Node 0 is the cell, and the traces follow. At a corner, Bv = Σ normal · (trace − cell)."""
    corners, d = ends.shape
    traces = [np.flatnonzero(ends.ravel() == corner).tolist() for corner in range(corners)]
    volume = rows * corners
    return Layout(
        derivatives=tuple(tuple(((1 + trace, 1.0), (0, -1.0)) for trace in own) for own in traces),
        metric=tuple(
            tuple(tuple(((row * corners + trace // d, 1.0),) for trace in own) for row in range(rows))
            for own in traces
        ),
        mass=((((volume, 1.0),),), *[()] * ends.size),
        slots=volume + 2,
        components=components,
        norm=norm,
    )


class Search:
    """Minimises (v, div σ) − ∫ u_D σ·n + λ/2 ‖speed − div σ‖² by the relaxed primal-dual iteration.

    The multipliers are a value on each cell, which has the cell's mass, and one at each vertex of each
    facet, which has none. They are near v. Each solve starts from the end of the last. Collective.
    """

    def __init__(self, shapes: Shapes, held: np.ndarray, norm: int) -> None:
        self._shapes, self._joints = shapes, shapes.joints
        self._components, self._count = len(held), len(shapes.volumes)
        at_traces = self._joints.at_traces
        # With their mass alone, the small cells of a graded mesh would take long to build up their σ.
        volume, square = reduced(self._joints.comm, [shapes.volumes.sum(), shapes.volumes @ shapes.volumes])
        fineness = np.maximum(square / volume / shapes.volumes, 1.0) ** (1 / self._joints.dimension)
        self._inertia = shapes.volumes * np.sqrt(fineness)
        self._layout = _layout(self._joints.ends, len(shapes.normals), len(held), norm)
        self._distribution = replace(at_traces.distribution, block_size=len(held))
        self._operator = Operator(self._distribution, self._layout, self._blocks(), (1.0, 1.0))
        self._v, self._z = self._operator.new_field(), self._operator.new_dual()
        self._guess = np.zeros_like(self._v.owned)
        self._load = np.zeros_like(self._v.owned)
        weights = np.broadcast_to(_TRACE_INERTIA * self._inertia / self._joints.ends.size, held.shape)
        metric = self._nodal(np.broadcast_to(self._inertia, (len(held), self._count)), weights)
        is_free = self._nodal(np.ones((len(held), self._count)), ~held) > 0
        self._inverse_metric = np.divide(1.0, metric, out=np.zeros_like(metric), where=is_free)

    def _blocks(self) -> Blocks:
        shapes, joints, width = self._shapes, self._joints, self._layout.width
        places = joints.at_traces.places
        nodes = np.vstack([np.arange(self._count), places.reshape(joints.ends.size, self._count)])
        # On a cell, B·metric⁻¹·Bᵀ is at most Σ normal ⊗ normal times the sum of the two inverse weights.
        top = np.linalg.eigvalsh(np.einsum("rsc,tsc->crt", shapes.normals, shapes.normals))[:, -1]
        top *= (1 + joints.ends.size / _TRACE_INERTIA) / self._inertia
        steps = np.divide(1.0, top, out=np.zeros_like(top), where=top > 1e-200)
        slots = np.vstack([*shapes.normals, shapes.volumes, steps])
        blocks = -(-self._count // width)
        table = padded_zeros(blocks * len(slots) * width).reshape(blocks, len(slots), width)
        padded = np.pad(slots, ((0, 0), (0, -self._count % width)))
        table[:] = padded.reshape(len(slots), blocks, width).transpose(1, 0, 2)
        return Blocks(
            in_blocks(nodes.T * self._components, width, self._distribution.idle),
            np.arange(blocks, dtype=np.int32),
            table,
            range(joints.border.start // width, -(-joints.border.stop // width)),
        )

    def _nodal(self, on_cells: np.ndarray, on_traces: np.ndarray) -> np.ndarray:
        """The owned multipliers, from values on the cells and the sums of values on the traces."""
        nodal = self._joints.at_traces.owned_sums(on_traces)
        nodal[:, : self._count] = on_cells
        return nodal.T.ravel()

    def aim(self, v: np.ndarray, speed: np.ndarray, boundary: Held) -> None:
        """Turn to another problem. The multipliers keep their offset from v."""
        joints, volumes = self._joints, self._shapes.volumes
        integrals = reduced(joints.comm, v.mean(axis=1) @ volumes)
        level = (integrals / self._operator.volume)[:, None, None]
        v = v - level
        traces = joints.on_traces(v) * np.where(joints.outer, 1.0, 0.5)
        traces = np.where(boundary.where, boundary.values - level[..., None], traces)
        guess = self._nodal(v.mean(axis=1), moments(traces))
        self._v.owned += guess - self._guess
        self._guess, self._speed = guess, speed.mean(axis=1).T.ravel()

    def start_from(self, dual: np.ndarray) -> None:
        """Take z[entry, corner, cell]."""
        width = self._layout.width
        padded = np.pad(dual, ((0, 0), (0, 0), (0, -self._count % width)))
        blocks = padded.reshape(*dual.shape[:2], padded.shape[2] // width, width)
        self._z.array[:] = blocks.transpose(2, 1, 0, 3).ravel()

    def advance(self, weight: float, counts: range) -> np.ndarray:
        """One iteration for each of the counts, with λ = weight. Returns z."""
        operator, v, out = self._operator, self._v, self._operator.flux
        cells = slice(self._count * self._components)
        traces = slice(cells.stop, None)
        self._load[cells] = operator.lumped[cells] * (self._guess[cells] - weight * self._speed)
        on_cells, on_traces = (
            (v.local[part], out.local[part], self._load[part], self._inverse_metric[part])
            for part in (cells, traces)
        )
        out.local.fill(0.0)
        dual_step = operator.dual_stepper(v, self._z, out)
        for count in counts:
            ratio = _FIRST_RATIO + _RATIO_GROWTH * count
            relaxation = 1.0 if count == counts[-1] else RELAXATION
            dual_step(ratio / weight, relaxation, weight)
            primal_step(*on_cells, relaxation / (ratio + 1))
            primal_step(*on_traces, relaxation / ratio)
        corners, components, rows = self._layout.dual_shape
        z = self._z.array.reshape(-1, corners, components, rows, self._layout.width)
        z = z.transpose(2, 3, 1, 0, 4).reshape(components, rows, corners, len(z) * self._layout.width)
        return z[..., : self._count]

    def least(self, weight: float) -> float:
        """This rank's part of a number that the minimum is not below, if `speed` is constant on each cell."""
        joints, components = self._joints, self._components
        if joints.comm.size > 1:
            self._v.vec.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)
        nodal = self._v.local.reshape(-1, components).T
        rises = nodal.take(joints.at_traces.places, axis=1) - nodal[:, None, None, : self._count]
        slopes = joints.onto_corners(rises[:, None] * self._shapes.normals[:, :, None])
        energy = lengths(np.concatenate(slopes)) if self._layout.norm == 2 else np.abs(slopes)
        cells = slice(self._count * components)
        offsets = self._guess[cells] - self._v.owned[cells]
        return (
            self._operator.lumped[cells] @ (offsets * (self._speed - offsets / (2 * weight))) - energy.sum()
        )
