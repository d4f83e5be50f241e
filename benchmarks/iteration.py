"""One primal-dual iteration: fused, by PETSc's products and NumPy, and as pure memory traffic."""

from collections.abc import Callable, Iterator

from mpi4py import MPI  # noqa: F401

import numba
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

import tvflow_fenicsx as tv
from tvflow_fenicsx._setup.settings import checked_settings
from tvflow_fenicsx._setup.workspace import Workspace
from tvflow_fenicsx._solvers.step import Objective
from tvflow_fenicsx._terms.quadratic import Quadratic

from .problems import ITERATION_MESHES, cell_count, shapes
from .timing import QUICK, Row, medians

COUNTS = range(10, 30)


class Iterations:
    """Ways to take the same iterations on one problem."""

    def __init__(self, u: fem.Function, dt: float) -> None:
        self.workspace = Workspace(
            u, checked_settings(u.function_space, (), None, "consistent", None, 1e-2, 0.0)
        )
        self.operator, self.v = self.workspace.operator, self.workspace.v
        self.z = self.operator.new_dual()
        self.step = Objective(
            self.workspace.frame, Quadratic(self.operator.apply_mass(self.v).copy(), dt), lambda _: 2.0
        )
        self.session = tv.PrimalDual()._start(self.workspace.frame)

    def fused(self) -> None:
        self.session.metric.advance(self.step, self.v, self.z, COUNTS)

    def assembled(self) -> Callable[[], None]:
        """At its best: no stored zeros, a stored transpose, contiguous components, and no allocation."""
        forms, dt, load = self.operator.forms, self.step.quadratic.dt, self.step.quadratic.load
        rows = self.operator.layout.dual_shape[2]
        pairing = sparse.csr_matrix(forms.pairing.getValuesCSR()[::-1], shape=forms.pairing.size)
        pairing.data[np.abs(pairing.data) < 1e-12 * np.abs(pairing.data).max()] = 0
        pairing.eliminate_zeros()
        pairing = pairing[np.arange(pairing.shape[0]).reshape(-1, rows).T.ravel()]
        inverse_mass = self.workspace.frame.inverse_mass
        size = 1 / (inverse_mass * (abs(pairing).T @ (abs(pairing) @ np.ones(len(load))))).max()
        forward, backward = (
            PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
            for matrix in (pairing, (dt * pairing.T).tocsr())
        )
        (v, work), out = forward.createVecs(), forward.createVecRight()
        v.array[:] = self.v.owned
        z, lengths = np.zeros((rows, work.size // rows)), np.empty(work.size // rows)
        change, new, nodal = np.empty_like(z), work.array.reshape(rows, -1), out.array

        def run() -> None:
            for count in COUNTS:
                forward.mult(v, work)
                np.multiply(new, size * count / (2 * dt), out=new)
                np.add(new, z, out=new)
                np.einsum("iq,iq->q", new, new, out=lengths)
                np.sqrt(np.maximum(lengths, 1.0, out=lengths), out=lengths)
                np.divide(new, lengths, out=new)
                np.subtract(new, z, out=change)
                np.add(new, change, out=new)
                np.add(z, np.multiply(change, 1.8, out=change), out=z)
                backward.mult(work, out)
                forms.mass.multAdd(v, out, out)
                np.multiply(np.subtract(nodal, load, out=nodal), inverse_mass, out=nodal)
                v.axpy(-1.8 / (count / 2 + 1), out)

        return run

    def streamed(self) -> None:
        nodal = (
            self.v.local,
            self.operator.flux.local,
            self.step.quadratic.load,
            self.workspace.frame.inverse_mass,
        )
        for _ in COUNTS:
            _stream(self.z.array, self.operator.parts[0].blocks.nodes.ravel(), *nodal, 1.0)


@numba.njit(fastmath=True)
def _stream(
    z: np.ndarray,
    nodes: np.ndarray,
    v: np.ndarray,
    out: np.ndarray,
    load: np.ndarray,
    mass: np.ndarray,
    one: float,
) -> int:
    """Read once what an iteration reads, and write once what it writes."""
    for i in range(z.size):
        z[i] *= one
    for i in range(v.size):
        v[i] *= one
        out[i] = out[i] * one + (one - 1) * load[i] * mass[i]
    bits = np.int32(0)
    for i in range(nodes.size):
        bits ^= nodes[i]
    return bits


def _per_cell(u: fem.Function, *works: Callable[[], None]) -> list[float]:
    medians(*works, runs=1)
    return [time / len(COUNTS) / cell_count(u) for time in medians(*works, runs=7)]


def rows() -> Iterator[Row]:
    for name, cell, n, wobble in ITERATION_MESHES[::2] if QUICK else ITERATION_MESHES:
        u = shapes(cell, n, wobble=wobble)
        ways = Iterations(u, 0.1 / n)
        times = _per_cell(u, ways.fused, ways.assembled())
        yield Row(
            f"Iteration, per cell, {name}", *times, 10 if name == "512² Q1" else None, notes="MatMult, NumPy"
        )
    u = shapes("quadrilateral", 1024)
    ways = Iterations(u, 1e-4)
    times = _per_cell(u, ways.fused, ways.streamed)
    yield Row("Iteration, per cell, 1024² Q1", *times, within=2.5, notes="one streaming pass")
