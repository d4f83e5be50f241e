"""Kobayashi–Warren–Carter grains, with no cap on 1/|∇θ|. They rotate as rigid bodies, merge and coarsen.

The crystallinity φ and the orientation θ descend the energy ∫ ½a²|∇φ|² + W(φ) + φ² (s|∇θ| + ½ε²|∇θ|²).
θ is a real number, not an angle modulo 2π: it starts within half a period, and stays there.
Each step of θ is certified. The coupled system is not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from _measure import gathered
from _report import Report
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from matplotlib import colormaps
from petsc4py import PETSc
from PIL import Image

import tvflow_fenicsx as tv


def undercooled(phi: Any, undercooling: float = 10.0) -> Any:
    """W, with its wells in the melt at φ = 0 and, lower, in the crystal at φ = 1."""
    return phi**2 * (1 - phi) ** 2 / 4 + undercooling * (1 - phi) ** 3 * (1 + 3 * phi + 6 * phi**2) / 30


@dataclass(frozen=True)
class Material:
    a: float = 0.015
    s: float = 0.01
    epsilon: float = 0.008
    tau_phi: float = 0.1
    tau_theta: float = 0.01
    potential: Callable[[Any], Any] = undercooled


class Grains:
    """Steps φ and θ in turn, in place. The energy falls if tau_phi/dt is at least half the largest W''."""

    def __init__(
        self, phi: fem.Function, theta: fem.Function, material: Material, dt: float, bcs: Sequence[Any] = ()
    ) -> None:
        self.phi, self.theta, self.material, self.dt, self.bcs = phi, theta, material, dt, bcs
        space, domain = phi.function_space, phi.function_space.mesh
        a, s, epsilon, drag = (
            fem.Constant(domain, number)
            for number in (material.a, material.s, material.epsilon, material.tau_phi / dt)
        )
        # tvflow takes its integrals at the vertices, so both steps see the same energy.
        dx = ufl.dx(domain, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        slope = ufl.sqrt(ufl.grad(theta) ** 2)
        misfit = s * slope + epsilon**2 / 2 * slope**2
        new, test, well = ufl.TrialFunction(space), ufl.TestFunction(space), material.potential(phi) * dx
        bending = a**2 * ufl.dot(ufl.grad(new), ufl.grad(test))
        self._left = fem.form(((drag + 2 * misfit) * new * test + bending) * dx)
        self._right = fem.form(drag * phi * test * dx - ufl.derivative(well, phi, test))
        self._energy = fem.form((a**2 / 2 * ufl.grad(phi) ** 2 + phi**2 * misfit) * dx + well)
        self._matrix, self._krylov = assemble_matrix(self._left), PETSc.KSP().create(domain.comm)
        self._matrix.assemble()
        self._krylov.setOperators(self._matrix)
        self._krylov.setType("cg")
        self._krylov.setTolerances(rtol=1e-10)
        self._krylov.setErrorIfNotConverged(True)
        self.alpha, self.coefficient, self.diffusion = (fem.Function(space) for _ in range(3))
        self.variation = tv.TotalVariation(self.coefficient, diffusion=self.diffusion)
        self.last: tv.Result | None = None

    def step_phi(self) -> None:
        self._matrix.zeroEntries()
        assemble_matrix(self._matrix, self._left).assemble()
        load = assemble_vector(self._right)
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._krylov.solve(load, self.phi.x.petsc_vec)
        load.destroy()
        self.phi.x.scatter_forward()
        squared, material = np.maximum(self.phi.x.array, 1e-6) ** 2, self.material
        self.alpha.x.array[:] = material.tau_theta / self.dt * squared
        self.coefficient.x.array[:] = material.s * squared
        self.diffusion.x.array[:] = material.epsilon**2 * squared

    def step_theta(self, rtol: float = 1e-2) -> tv.Result:
        self.last = tv.minimize(
            self.theta, self.alpha, energy=self.variation, bcs=self.bcs, initial=self.last, rtol=rtol
        )
        self.theta.x.array[:] = self.last.u.x.array
        return self.last

    def energy(self) -> float:
        return self.phi.function_space.mesh.comm.allreduce(fem.assemble_scalar(self._energy))


def polycrystal(cells: int, count: int, comm: MPI.Comm = MPI.COMM_WORLD) -> Grains:
    """Voronoi grains with random orientations, on cells² squares of side 0.01."""
    side, random = 0.01 * cells, np.random.default_rng(1)
    domain = mesh.create_rectangle(comm, [[0, 0], [side, side]], [cells] * 2, mesh.CellType.quadrilateral)
    space = fem.functionspace(domain, ("Lagrange", 1))
    centres, angles = random.uniform(0, side, (count, 2, 1)), random.uniform(0, np.pi, count)
    distances = np.linalg.norm(space.tabulate_dof_coordinates().T[:2] - centres, axis=1)
    ranks = distances.argsort(axis=0)[:2]
    nearest, second = np.take_along_axis(distances, ranks, axis=0)
    depth = (second**2 - nearest**2) / (
        2 * np.linalg.norm(centres[ranks[0]] - centres[ranks[1]], axis=(1, 2))
    )
    phi, theta = fem.Function(space), fem.Function(space)
    phi.x.array[:] = 1 - 0.9 * np.exp(-((depth / 0.025) ** 2))
    theta.x.array[:] = angles[ranks[0]]
    return Grains(phi, theta, Material(), dt=0.02)


def picture(grains: Grains) -> Image.Image:
    """The colour shows θ, and darkens where φ falls."""
    phi, theta = (gathered(field)[1] for field in (grains.phi, grains.theta))
    colours = colormaps["Spectral"](theta / np.pi)[:, :3] * phi[:, None].clip(0, 1)
    return Image.fromarray((255 * colours).astype(np.uint8).reshape(int(len(phi) ** 0.5), -1, 3)[::-1])


if __name__ == "__main__":
    report = Report(__doc__)
    cells, count, steps = (24, 4, 3) if report.quick else (256, 40, 24)
    grains, frames, rows = polycrystal(cells, count), [], []
    for step in range(1, steps + 1):
        grains.step_phi()
        result = grains.step_theta()
        frames.append(picture(grains).quantize(48))
        numbers = {"energy": grains.energy(), "θ bound": result.error_bound, "iterations": result.iterations}
        rows.append({"t": step * grains.dt, **numbers})
    report.table("grains", rows)
    if MPI.COMM_WORLD.rank == 0:
        frames[0].save(
            report.folder / "grains.gif", save_all=True, append_images=frames[1:], duration=250, loop=0
        )
