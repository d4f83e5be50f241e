"""Bingham flow along a pipe and a square duct: u_t = Δu + τ div(∇u/|∇u|) + f, at rest on the wall."""

import itertools
import math

from mpi4py import MPI

import numpy as np
import ufl
from _measure import gathered, rate
from _plots import EXACT, draw_profile, panels
from _report import Report
from _smoothed import Smoothed
from dolfinx import fem, mesh

import tvflow_fenicsx as tv

report = Report(__doc__)
WALL = [tv.Dirichlet(0.0)]


def cross_section(cells: int, is_round: bool, element: str = "Lagrange") -> fem.FunctionSpace:
    """The unit square, or the disc of radius ½, around the origin."""
    corners, crossed = [[-0.5, -0.5], [0.5, 0.5]], mesh.DiagonalType.crossed
    domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [cells] * 2, diagonal=crossed)
    if is_round:
        x = domain.geometry.x
        x *= (abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-300))[:, None]
    return fem.functionspace(domain, (element, 1))


def integral(integrand: ufl.core.expr.Expr) -> float:
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx(degree=4))))


def driven(space: fem.FunctionSpace, stress: float, steps: int = 4) -> tv.Flow:
    """The flow from rest under f = 1. Each of its long steps comes 20 times nearer to the steady state."""
    rest, pressure = fem.Function(space), fem.Function(space)
    pressure.x.array[:] = 1.0
    energy = tv.TotalVariation(stress, diffusion=1.0)
    flow = tv.Flow(rest, steps, dt=1.0, source=pressure, bcs=WALL, energy=energy, rtol=0, atol=3e-6)
    flow.run()
    return flow


# The pipe has a closed form. With τ = 0.1 its plug has the radius 0.2.
sizes = [8, 16, 32] if report.quick else [8, 16, 32, 64]
ratio, rows = 0.2 / 0.5, []
flux = math.pi * 0.5**4 / 8 * (1 - 4 * ratio / 3 + ratio**4 / 3)
for cells in sizes:
    pipe = driven(cross_section(cells, is_round=True), 0.1)
    radius = ufl.sqrt(ufl.SpatialCoordinate(pipe.u.function_space.mesh) ** 2)
    exact = (0.3**2 - ufl.max_value(radius - 0.2, 0) ** 2) / 4
    profile = math.sqrt(integral((pipe.u - exact) ** 2) / integral(exact**2))
    rows.append({"cells across": cells, "profile": profile, "flux": abs(integral(pipe.u) / flux - 1)})
rates = {name: f"{-rate(sizes, [row[name] for row in rows]):.2f}" for name in ("profile", "flux")}
report.table("bingham_pipe", [*rows, {"cells across": "rate", **rates}])

# Any u shows that the duct flows for τ < ∫u / ∫|∇u|. Solving with that τ gives a better u.
critical, rows = 1 / (2 + math.sqrt(math.pi)), []
studies = (
    [("CR", 16)] if report.quick else [("Lagrange", 32), ("Lagrange", 64), ("Lagrange", 128), ("CR", 32)]
)
for element, cells in studies:
    space, stress = cross_section(cells, is_round=False, element=element), 0.2
    for _ in range(4):
        creeping = driven(space, stress, steps=1).u
        if variation := tv.total_variation(creeping):
            stress = max(stress, integral(creeping) / variation)
    rows.append({"element": element, "cells across": cells, "flows up to τ": stress})
    rows[-1]["short by"] = f"{1 - stress / critical:.2%}"
    for share in (0.98, 1.02):
        rows[-1][f"flux at {share} τ*"] = integral(driven(space, share * critical, steps=1).u)
report.table("bingham_critical", rows)

# Once the pressure is off, the fluid stops. A smoothed one only slows down.
space = cross_section(16 if report.quick else 64, is_round=False)
duct, dt, steps = driven(space, 0.15), 0.002, 18
energy = tv.TotalVariation(0.15, diffusion=1.0)
stopping = tv.Flow(duct.u, steps * dt, dt=dt, bcs=WALL, energy=energy, rtol=1e-3)
fluxes = {"ε = 0": [integral(stopping.u) for _ in itertools.chain([None], stopping)]}
wall = fem.locate_dofs_geometrical(space, lambda x: abs(x).max(axis=0) > 0.5 - 1e-9)
for epsilon in (1e-2, 1e-3):
    last = duct.u.copy()
    smoothed = Smoothed(last, 1 / dt, 0.15, 1.0, bcs=[fem.dirichletbc(0.0, wall, space)])
    history = fluxes[f"ε = {epsilon}"] = [integral(last)]
    for _ in range(steps):
        smoothed.solve(epsilon, decrement=1e-6 * history[-1] ** 2)
        last.x.array[:] = smoothed.u.x.array
        history.append(integral(last))
    smoothed.close()
times = dt * np.arange(steps + 1)
report.table(
    "bingham_stop",
    [
        {
            "model": model,
            "at rest from t": next(iter(times[np.equal(history, 0)]), None),
            "last flux": history[-1],
        }
        for model, history in fluxes.items()
    ],
)

# The material is rigid where the dual, which is the plastic stress over τ, is shorter than one.
figure, (profiles, zones, decay) = panels(1, 3, width=3.2)
draw_profile(profiles, pipe.u)
x = np.linspace(-0.5, 0.5, 200)
profiles.plot(x, (0.3**2 - np.maximum(abs(x) - 0.2, 0) ** 2) / 4, **EXACT)
profiles.set_title("Pipe, τ = 0.1")
length = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
length.x.array[:] = np.linalg.norm(duct.z.x.array.reshape(-1, 2), axis=1)
centres, lengths = gathered(length)
zones.tricontourf(*centres[:2], 1.0 * (lengths < 0.999), levels=[0.5, 1.5], colors="silver")
nodes, speeds = gathered(duct.u)
zones.tricontour(*nodes[:2], speeds, levels=np.linspace(0.05, 0.95, 6) * speeds.max(), linewidths=0.8)
zones.set(title="Duct, τ = 0.15: rigid in grey", aspect="equal", xticks=[], yticks=[])
for model, history in fluxes.items():
    decay.semilogy(times, history, label=model)
decay.set(title="After the pressure is off", xlabel="t", ylabel="flux")
decay.legend(fontsize="x-small")
report.figure("bingham", figure)
