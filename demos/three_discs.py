"""Three discs of radius 0.2 on a unit triangle sink side by side, and vanish at t = 0.1."""

from _measure import follow, rate_of
from _plots import draw_field, draw_rates_of, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
resolutions = [32, 64] if report.quick else [32, 64, 128, 256]

runs = [
    follow(tv.examples.create("three-discs", resolution=n), snapshots=[0, 0.018, 0.035, 0.053, 0.071])
    for n in resolutions
]

report.table(
    "three_discs",
    [
        {
            "h": run.h,
            "error": run.error,
            "rate": f"{rate_of(runs[level - 1 : level + 1]):.2f}" if level else None,
            "extinction": run.events.get("extinction"),
            "leak": run.leak,
            "lowest value": min(run.lowest),
            "solver bound": run.bound,
        }
        for level, run in enumerate(runs)
    ],
)

figure, axes = panels(2, 3, width=2.9, height=2.5)
for panel, (t, u) in zip(axes, runs[1].snapshots.items(), strict=False):
    image = draw_field(panel, u, f"t = {t:.3f}")
figure.colorbar(image, ax=axes[:3])
draw_rates_of(axes[-1], {"Q1": runs})
report.figure("three_discs", figure)
