"""TV minimisation for the unit disc, and the flow, from nodal values and from local averages.

The minimiser of Ψ(u) + α/2 ‖u − χ‖² is (1 − 2/α) χ: the exact flow at t = 1/α.
"""

from functools import partial

from _measure import follow, rate
from _plots import draw_rates, panels
from _report import Report, Row

import tvflow_fenicsx as tv

report = Report(__doc__)
cells_per_unit = [4, 8, 16] if report.quick else [8, 16, 32, 64]
alpha = 10.0

rows: list[Row] = []
for n in cells_per_unit:
    disc = tv.examples.create("disc", resolution=3 * n)
    averaged = tv.average(disc.u0.function_space, partial(disc.exact, t=0))
    for label, data in (("nodal", disc.u0), ("averaged", averaged)):
        result = tv.minimize(data, alpha, bcs=disc.bcs, rtol=1e-3)
        run = follow(disc, tv.Flow(data, disc.t_end, dt=disc.dt, bcs=disc.bcs))
        rows.append(
            {
                "data": label,
                "h": run.h,
                "Ψ(data)": tv.total_variation(data),
                "error of data": run.errors[0],
                "error of minimiser": disc.error(result.u, 1 / alpha),
                "error of flow": run.error,
                "extinction": run.events.get("extinction"),
            }
        )

sizes = [1 / n for n in cells_per_unit]
errors = {
    problem: {
        label: [row[f"error of {problem}"] for row in rows if row["data"] == label]
        for label in ("nodal", "averaged")
    }
    for problem in ("minimiser", "flow")
}
report.table("minimization", sorted(rows, key=lambda row: row["data"] != "nodal"))
report.table(
    "minimization_rates",
    [
        {"fitted rate of": problem, "proved": "¼"}
        | {label: f"{rate(sizes, e):.2f}" for label, e in curves.items()}
        for problem, curves in errors.items()
    ],
)

figure, (minimiser, flow) = panels(1, 2, width=4)
draw_rates(minimiser, sizes, errors["minimiser"], "L²")
draw_rates(flow, sizes, errors["flow"], "L∞(L²)")
minimiser.set_title(f"Minimiser, α = {alpha:g}")
flow.set_title("Flow")
report.figure("minimization", figure)
