"""Recover a source with sharp edges from noisy, diffused data, through a PETSc shell matrix.

The state y = Sf solves y − κΔy = f with the natural condition. `reconstruct` minimises
½‖Sf − d‖² + β Ψ(f). It takes the Euclidean norm, so the operator includes the root of the lumped mass.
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
cells = 16 if report.quick else 96
kappa, beta, noise = 0.004, 1e-4, 0.02

domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
V = fem.functionspace(domain, ("Lagrange", 1))
y, v = ufl.TrialFunction(V), ufl.TestFunction(V)
mass = assemble_matrix(fem.form(y * v * ufl.dx))
diffusion = assemble_matrix(fem.form((y * v + kappa * ufl.inner(ufl.grad(y), ufl.grad(v))) * ufl.dx))
mass.assemble()
diffusion.assemble()
ksp = PETSc.KSP().create(domain.comm)
ksp.setOperators(diffusion)
ksp.setType("preonly")
ksp.getPC().setType("cholesky")
ksp.getPC().setFactorSolverType("mumps")
root, load = mass.getRowSum(), mass.createVecLeft()
root.sqrtabs()


class Observation:
    """f ↦ √m · Sf, and its transpose. Both matrices of S are symmetric."""

    def mult(self, shell: PETSc.Mat, f: PETSc.Vec, out: PETSc.Vec) -> None:
        mass.mult(f, load)
        ksp.solve(load, out)
        out.pointwiseMult(out, root)

    def multTranspose(self, shell: PETSc.Mat, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        out.pointwiseMult(residual, root)
        ksp.solve(out, load)
        mass.mult(load, out)


observation = PETSc.Mat().createPython(mass.getSizes(), Observation(), comm=domain.comm)
observation.setUp()

truth, data = fem.Function(V), fem.Function(V)
truth.interpolate(
    lambda x: (
        (np.hypot(x[0] - 0.33, x[1] - 0.65) < 0.19) + 0.6 * (np.abs(x[:2].T - [0.7, 0.3]).max(axis=1) < 0.16)
    )
)
# Noise is drawn by grid position, so it is the same on any number of ranks.
i, j = np.rint(cells * V.tabulate_dof_coordinates()[:, :2]).astype(int).T
mass.mult(truth.x.petsc_vec, load)
ksp.solve(load, data.x.petsc_vec)
data.x.array[:] += np.random.default_rng(0).normal(0, noise, (cells + 1, cells + 1))[i, j]
measured = root * data.x.petsc_vec

result = tv.reconstruct(observation, measured, beta, on=V)

recovered = result.u
error, size = (root * f for f in (recovered.x.petsc_vec - truth.x.petsc_vec, truth.x.petsc_vec))
numbers = {"objective/β": result.objective / beta, "gap/β": result.gap / beta}
report.table(
    "inverse_source",
    [{"iterations": result.iterations, **numbers, "relative error of f": error.norm() / size.norm()}],
)
for petsc_object in (observation, ksp, diffusion, mass):
    petsc_object.destroy()

figure, axes = panels(1, 3, width=2.9, height=2.7)
draw_field(axes[0], truth, "True source")
draw_field(axes[1], data, "Data")
figure.colorbar(draw_field(axes[2], recovered, "Recovered source"))
report.figure("inverse_source", figure)
