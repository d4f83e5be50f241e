"""How the first dual, and keeping the dual between steps, change the cost of the paper's iteration.

The data are the indicator of [−1, 1] in (−2, 2), with the natural condition. The plateaus meet at t = ½.
"""

from mpi4py import MPI

import numpy as np
from _measure import gathered
from _plots import panels
from _report import Report
from dolfinx import fem, mesh

import tvflow_fenicsx as tv

report = Report(__doc__)
cells = 16 if report.quick else 64
dt, t_end = 4 / cells / 10, 0.625

V = fem.functionspace(mesh.create_interval(MPI.COMM_WORLD, cells, np.array([-2.0, 2.0])), ("Lagrange", 1))
u0 = fem.Function(V)
u0.interpolate(lambda x: np.abs(x[0]) < 1 + 1e-12)


def calibration(x: np.ndarray) -> np.ndarray:
    """The dual of the exact flow: ±1 at the jumps, 0 at the ends, and linear in between."""
    return np.interp(x[:1], [-2, -1, 1, 2], [0, 1, -1, 0])


solvers: dict[str, tv.PaperIteration | None] = {
    f"paper's, {start} from {name}": tv.PaperIteration(
        sigma=1, residual_constants=(1, 10), initial_dual=dual, warm_start=start == "warm"
    )
    for start in ("cold", "warm")
    for name, dual in (("z = 0", None), ("the exact z", calibration))
}
solvers["default"] = None


def states(flow: tv.Flow) -> np.ndarray:
    """The nodal values after each step."""
    return np.array([gathered(flow.u)[1] for _ in flow])


tight = states(tv.Flow(u0, t_end, dt=dt, rtol=1e-4, solver=tv.PrimalDual()))

rows = []
figure, (counts,) = panels(1, 1, width=8, height=3)
for label, solver in solvers.items():
    flow = tv.Flow(u0, t_end, dt=dt, solver=solver)
    u = states(flow)
    iterations = [step.iterations for step in flow.history]
    met = np.flatnonzero(np.ptp(u, axis=1) < 0.002)
    rows.append(
        {
            "solver": label,
            "first step": iterations[0],
            "median step": int(np.median(iterations)),
            "all steps": sum(iterations),
            "plateaus meet in step": int(met[0]) + 1 if met.size else None,
            "distance to a tight solve": np.abs(u - tight).max(),
        }
    )
    counts.plot(range(1, len(iterations) + 1), iterations, label=label)

report.table("inner_loop", rows)
counts.set_yscale("symlog", linthresh=1)
counts.set(xlabel="step", ylabel="iterations", ylim=(0, None))
figure.legend(fontsize="small", loc="outside right center")
report.figure("inner_loop", figure)
