"""Recover a source with sharp edges from noisy, diffused data, with `minimize` as the proximal map.

The state y = Sf solves y − κΔy = f with the natural condition. Accelerated proximal gradients
minimise ½‖Sf − d‖² + β Ψ(f). S is self-adjoint with norm 1, so the step length is 1.
"""

from mpi4py import MPI

import numpy as np
import ufl
from _plots import draw_field, panels
from _report import Report
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

import tvflow_fenicsx as tv

report = Report(__doc__)
cells, iterations = 16 if report.quick else 96, 100
kappa, beta, noise = 0.004, 1e-4, 0.02

domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
V = fem.functionspace(domain, ("Lagrange", 1))
y, v = ufl.TrialFunction(V), ufl.TestFunction(V)
mass = assemble_matrix(fem.form(y * v * ufl.dx))
operator = assemble_matrix(fem.form((y * v + kappa * ufl.inner(ufl.grad(y), ufl.grad(v))) * ufl.dx))
mass.assemble()
operator.assemble()
ksp = PETSc.KSP().create(domain.comm)
ksp.setOperators(operator)
ksp.setType("preonly")
ksp.getPC().setType("cholesky")
ksp.getPC().setFactorSolverType("mumps")
argument, load, work = fem.Function(V), mass.createVecLeft(), fem.Function(V)


def state(source: np.ndarray) -> np.ndarray:
    """The nodal values of Sf."""
    argument.x.array[:] = source
    mass.mult(argument.x.petsc_vec, load)
    ksp.solve(load, work.x.petsc_vec)
    work.x.scatter_forward()
    return work.x.array.copy()


def norm(values: np.ndarray) -> float:
    """The L² norm of the function with these nodal values."""
    argument.x.array[:] = values
    mass.mult(argument.x.petsc_vec, load)
    return float(np.sqrt(load.dot(argument.x.petsc_vec)))


truth, data, descent = fem.Function(V), fem.Function(V), fem.Function(V)
truth.interpolate(
    lambda x: (
        (np.hypot(x[0] - 0.33, x[1] - 0.65) < 0.19) + 0.6 * (np.abs(x[:2].T - [0.7, 0.3]).max(axis=1) < 0.16)
    )
)
# Noise is drawn by grid position, so it is the same on any number of ranks.
i, j = np.rint(cells * V.tabulate_dof_coordinates()[:, :2]).astype(int).T
data.x.array[:] = (
    state(truth.x.array) + np.random.default_rng(0).normal(0, noise, (cells + 1, cells + 1))[i, j]
)

rows = []
result = None
f = ahead = data.x.array.copy()
for k in range(1, iterations + 1):
    descent.x.array[:] = ahead - state(state(ahead) - data.x.array)
    result = tv.minimize(descent, alpha=1 / beta, initial=result, rtol=1e-4)
    recovered = result.u
    previous, f = f, recovered.x.array.copy()
    ahead = f + (k - 1) / (k + 2) * (f - previous)
    if k in (1, 3, 10, 30, iterations):
        rows.append(
            {
                "iteration": k,
                "objective/β": norm(state(f) - data.x.array) ** 2 / (2 * beta) + result.energy,
                "relative error of f": norm(f - truth.x.array) / norm(truth.x.array),
                "inner iterations": result.iterations,
            }
        )
report.table("inverse_source", rows)
for petsc_object in (ksp, operator, mass, load):
    petsc_object.destroy()

figure, axes = panels(1, 3, width=2.9, height=2.7)
draw_field(axes[0], truth, "True source")
draw_field(axes[1], data, "Data")
figure.colorbar(draw_field(axes[2], recovered, "Recovered source"))
report.figure("inverse_source", figure)
