"""Refinement to a tolerance on the whole error: the square, whose solution is known, and a cube."""

from mpi4py import MPI

import numpy as np
from _measure import rate
from _plots import EXACT
from _report import Report, Row
from dolfinx import fem, mesh
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

import tvflow_fenicsx as tv

report = Report(__doc__)
square = tv.examples.create("square", resolution=4, element="DG")
ALPHA, T_END = 10.0, 0.2


def cell_count(u: fem.Function) -> int:
    topology = u.function_space.mesh.topology
    return topology.index_map(topology.dim).size_global


def with_rates(rows: list[Row]) -> list[Row]:
    """Adds the power of the number of cells at which the bound has fallen since the first row."""
    cells, bounds = ([row[key] for row in rows] for key in ("cells", "total bound"))
    return [
        row | {"rate": f"{rate(cells[:end], bounds[:end]):.2f}" if end > 1 else None}
        for end, row in enumerate(rows, start=1)
    ]


def of_minimiser(result: tv.Result, tolerance: float | None = None) -> Row:
    return {"tolerance": tolerance, "cells": cell_count(result.u), "total bound": result.total_bound}


def of_flow(tolerance: float) -> Row:
    flow = tv.Flow(square.u0, T_END, bcs=square.bcs, rtol=0.03, refine=tv.Refine(rtol=0, atol=tolerance))
    errors = [square.error(flow.u, step.t) for step in flow]
    return {
        "tolerance": tolerance,
        "cells": cell_count(flow.u),
        "total bound": flow.history[-1].total_bound,
        "error": max(errors),
        "steps": len(errors),
    }


adapted = []
for tolerance in (0.1, 0.07) if report.quick else (0.05, 0.04, 0.03, 0.02):
    result = tv.minimize(square.u0, ALPHA, bcs=square.bcs, refine=tv.Refine(rtol=0, atol=tolerance))
    adapted.append(of_minimiser(result, tolerance) | {"error": square.error(result.u, 1 / ALPHA)})
report.table("adaptive_minimiser", with_rates(adapted))

uniform = []
for resolution in (4, 8) if report.quick else (8, 16, 32, 64):
    example = tv.examples.create("square", resolution=resolution, element="DG")
    found = tv.minimize(example.u0, ALPHA, bcs=example.bcs, rtol=5e-3, mesh_error=True)
    uniform.append({"cells": cell_count(found.u), "total bound": found.total_bound})
    uniform[-1]["error"] = example.error(found.u, 1 / ALPHA)
report.table("uniform_minimiser", with_rates(uniform))

report.table(
    "adaptive_flow", with_rates([*map(of_flow, (0.35, 0.25) if report.quick else (0.14, 0.1, 0.07))])
)

box = mesh.create_box(MPI.COMM_WORLD, [[-1] * 3, [1] * 3], [4] * 3)
cube = fem.Function(fem.functionspace(box, ("DG", 0)))
cube.interpolate(lambda x: abs(x).max(axis=0) < 0.5)
in_3d = [
    of_minimiser(tv.minimize(cube, 20.0, bcs=[tv.Dirichlet(0.0)], refine=tv.Refine(rtol=0, atol=atol)), atol)
    for atol in ((0.3, 0.2) if report.quick else (0.14, 0.1, 0.07))
]
report.table("adaptive_cube", with_rates(in_3d))

space = result.u.function_space
nodes = space.dofmap.list[: space.mesh.topology.index_map(2).size_local].ravel()
own = np.column_stack([space.tabulate_dof_coordinates()[nodes, :2], result.u.x.array[nodes]])
x, y, heights = np.concatenate(space.mesh.comm.allgather(own)).T
triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))


def draw_window(axes: Axes, low: float, high: float, line: float) -> None:
    axes.tripcolor(
        triangles, heights, shading="gouraud", cmap="YlGnBu", vmin=-0.02, vmax=1.75 * heights.max()
    )
    axes.triplot(triangles, color="#0b1d3a", linewidth=line, alpha=0.8)
    axes.set(xlim=(low, high), ylim=(low, high), xticks=[], yticks=[], aspect="equal")


figure = Figure(figsize=(11.4, 3.7), layout="constrained")
whole, corner, curves = figure.subplots(1, 3, width_ratios=[1, 1, 1.15])
draw_window(whole, -0.75, 0.75, 0.18)
draw_window(corner, 0.3, 0.54, 0.35)
whole.plot([0.3, 0.54, 0.54, 0.3, 0.3], [0.3, 0.3, 0.54, 0.54, 0.3], color="#d1495b", linewidth=1.2)
corner.spines[:].set(color="#d1495b", linewidth=1.6)
whole.set_title(
    f"{cell_count(result.u):,} cells: L² error ≤ {np.ceil(1e3 * result.total_bound) / 1e3:g}, proved"
)
corner.set_title("Corners round off, jumps stay sharp")
for rows, key, label, style in (
    (uniform, "total bound", "bound, uniform mesh", {"color": "grey", "marker": "s"}),
    (adapted, "total bound", "bound, adapted mesh", {"color": "#225ea8", "marker": "o"}),
    (adapted, "error", "true error, adapted mesh", EXACT | {"marker": "o", "markerfacecolor": "white"}),
):
    curves.loglog([row["cells"] for row in rows], [row[key] for row in rows], label=label, **style)
curves.set(xlabel="cells", title="Distance to the solution of the PDE", ylim=(2e-3, 0.4))
curves.grid(alpha=0.25)
curves.legend(fontsize="small", frameon=False, loc="upper right")
report.figure("adapted", figure, dpi=110)
