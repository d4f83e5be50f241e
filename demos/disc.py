"""The unit disc sinks at speed 2: the error against h for Q1, P1 and Crouzeix–Raviart elements."""

from _measure import follow, rate_of
from _plots import EXACT, draw_rates_of, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
cells_per_unit = [4, 8, 16] if report.quick else [8, 16, 32, 64, 128]

# The domain is (−1.5, 1.5)², and each run takes steps of √2 h/10.
studies = {
    element: [follow(tv.examples.create("disc", resolution=3 * n, element=element)) for n in cells_per_unit]
    for element in ("Q1", "P1", "CR")
}

report.table(
    "disc",
    [
        {
            "element": element,
            "h": run.h,
            "error of data": run.errors[0],
            "error": run.error,
            "rate": f"{rate_of(runs[level - 1 : level + 1]):.2f}" if level else None,
            "extinction": run.events.get("extinction"),
            "iterations a step": round(sum(step.iterations for step in run.steps) / len(run.steps)),
        }
        for element, runs in studies.items()
        for level, run in enumerate(runs)
    ],
)
report.table(
    "disc_rates",
    [
        {
            "element": element,
            "fitted rate": f"{rate_of(runs):.2f}",
            "solver bound": max(run.bound for run in runs),
        }
        for element, runs in studies.items()
    ],
)

figure, (rates, errors, heights) = panels(1, 3)
draw_rates_of(rates, studies)
for element, runs in studies.items():
    errors.plot(runs[2].times, runs[2].errors, label=element)
    heights.plot(runs[2].times, runs[2].highest, label=element)
heights.plot([0, 0.5, 0.6], [1, 0, 0], **EXACT, label="exact")
errors.set(xlabel="t", ylabel="error in L²", title=f"h = 1/{cells_per_unit[2]}")
heights.set(xlabel="t", ylabel="highest value", title=f"h = 1/{cells_per_unit[2]}")
heights.legend(fontsize="x-small")
report.figure("disc", figure)
