"""The usual way, for comparison: Newton's method on the smoothed energy."""

from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc


class Smoothed:
    """Minimises ∫ a √(ε² + |∇u|²) + ½κ|∇u|² + ½ alpha (u − g)² over `u`, by the vertex rule.

    Each step has the exact Hessian, one Cholesky factorisation on a kept ordering, and a line search on
    the energy. `u` must start with the Dirichlet values.
    """

    def __init__(self, g: fem.Function, alpha: Any, a: Any, kappa: Any, bcs: Sequence[Any] = ()) -> None:
        domain = g.function_space.mesh
        self.u, self._bcs, self._comm = g.copy(), list(bcs), domain.comm
        self._epsilon = fem.Constant(domain, 1.0)
        u, squared = self.u, ufl.grad(self.u) ** 2
        density = a * ufl.sqrt(self._epsilon**2 + squared) + kappa / 2 * squared + alpha / 2 * (u - g) ** 2
        dx = ufl.dx(domain, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        energy = density * dx
        slope = ufl.derivative(energy, u)
        self._energy, self._slope, self._hessian = map(fem.form, (energy, slope, ufl.derivative(slope, u)))
        self._matrix = assemble_matrix(self._hessian, bcs=self._bcs)
        self._matrix.assemble()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._step, self._direct = fem.Function(g.function_space), PETSc.KSP().create(domain.comm)
        self._direct.setOperators(self._matrix)
        self._direct.setType("preonly")
        self._direct.getPC().setType("cholesky")
        self._direct.getPC().setFactorSolverType("mumps")
        self._direct.setErrorIfNotConverged(True)

    def _value(self) -> float:
        return self._comm.allreduce(fem.assemble_scalar(self._energy))

    def steps(self, epsilon: float) -> Iterator[float]:
        """Go on from `u`. Yields after each step the fall of the energy that a full step promised."""
        self._epsilon.value = epsilon
        value, u, step = self._value(), self.u.x.array, self._step.x
        for _ in range(500):
            self._matrix.zeroEntries()
            assemble_matrix(self._matrix, self._hessian, bcs=self._bcs).assemble()
            slope = assemble_vector(self._slope)
            slope.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            for condition in self._bcs:
                condition.set(slope.array_w, None, 0.0)
            self._direct.solve(slope, step.petsc_vec)
            step.scatter_forward()
            promise, start, before = slope.dot(step.petsc_vec) / 2, u.copy(), value
            slope.destroy()
            for length in 0.5 ** np.arange(40):
                u[:] = start - length * step.array
                if (value := self._value()) <= before - 0.5 * length * promise + 1e-14 * abs(before):
                    break
            yield promise
        raise RuntimeError(f"Newton's method has not converged in 500 steps with ε = {epsilon}")

    def solve(self, epsilon: float, decrement: float) -> int:
        """Take steps until one promises less than `decrement`, and return their number."""
        return next(count for count, promise in enumerate(self.steps(epsilon), 1) if promise <= decrement)

    def close(self) -> None:
        """Free the factorisation, on all ranks at once."""
        self._direct.destroy()
        self._matrix.destroy()
