"""The boundary between two grains in 1D, with the potential ½(1 − φ)², against its closed form."""

from mpi4py import MPI

import numpy as np
from _measure import gathered, rate
from _report import Report
from dolfinx import fem, mesh
from grains import Grains, Material

import tvflow_fenicsx as tv

report = Report(__doc__)
a, s, misorientation = 0.1, 0.2, 1.0
lowest = a / (a + s * misorientation)
material = Material(a, s, epsilon=0.0, tau_phi=1.0, tau_theta=0.01, potential=lambda phi: (1 - phi) ** 2 / 2)

sizes, rows = [41, 81, 161] if report.quick else [81, 161, 321, 641], []
for cells in sizes:
    space = fem.functionspace(mesh.create_interval(MPI.COMM_WORLD, cells, [-1.0, 1.0]), ("Lagrange", 1))
    phi, theta = fem.Function(space), fem.Function(space)
    phi.x.array[:] = 1.0
    theta.interpolate(lambda x: misorientation / 2 * np.tanh(x[0] / 0.2))  # it must sharpen by itself
    ends = tv.Dirichlet(lambda x: misorientation / 2 * np.sign(x[0]))
    grains = Grains(phi, theta, material, dt=1.0, bcs=[ends])
    for _ in range(30):
        grains.step_phi()
        grains.step_theta()
    (x, *_), values = gathered(phi)
    errors = {
        "φ": abs(values - (1 - (1 - lowest) * np.exp(-abs(x) / a))).max(),
        "energy": abs(grains.energy() / (s * misorientation * lowest) - 1),
    }
    rows.append({"cells": cells, **errors, "largest jump of θ": np.diff(gathered(theta)[1]).max()})
rates = {name: f"{-rate(sizes, [row[name] for row in rows]):.2f}" for name in errors}
report.table("two_grains", [*rows, {"cells": "rate", **rates}])
