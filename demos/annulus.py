"""A ring of height 4 sinks while its hole fills. They merge at t = ¼, height 2, and vanish at t = ¾."""

from _measure import follow
from _plots import EXACT, draw_profiles, draw_rates_of, draw_surface, panels
from _report import Report
from matplotlib.figure import Figure

import tvflow_fenicsx as tv

report = Report(__doc__)
resolutions = [16, 32] if report.quick else [32, 64, 128, 256]
times = [0, 0.15, 0.3, 0.55]

studies = {
    element: [
        follow(tv.examples.create("annulus", resolution=n, element=element), snapshots=times)
        for n in resolutions
    ]
    for element in ("Q1", "CR")
}

report.table(
    "annulus",
    [
        {"source": "exact", "h": None, "merge": "0.25", "merge height": "2", "extinction": "0.75"},
        {
            "source": "paper, Q1",
            "h": "1/32",
            "merge": "0.2558",
            "merge height": "2.045",
            "extinction": "0.796",
        },
        *(
            {
                "source": element,
                "h": run.h,
                "merge": run.events["merge"],
                "merge height": run.highest[run.times.index(run.events["merge"])],
                "extinction": run.events.get("extinction"),
                "error": run.error,
                "solver bound": run.bound,
            }
            for element, runs in studies.items()
            for run in runs
        ),
    ],
)

figure, (profiles, heights, rates) = panels(1, 3)
draw_profiles(profiles, studies["Q1"][1])
profiles.set_title(f"Q1, h = {studies['Q1'][1].h}")
for element, runs in studies.items():
    heights.plot(runs[1].times, runs[1].highest, label=element)
heights.plot([0, 0.25, 0.75, 0.8], [4, 2, 0, 0], **EXACT, label="exact")
heights.set(xlabel="t", ylabel="highest value", title=f"h = {studies['Q1'][1].h}")
heights.legend(fontsize="x-small")
draw_rates_of(rates, studies)
report.figure("annulus_errors", figure)

figure = Figure(figsize=(12, 3), layout="constrained")
for column, (t, u) in enumerate(studies["Q1"][-1].snapshots.items(), start=1):
    draw_surface(figure.add_subplot(1, 4, column, projection="3d"), u, f"t = {t:.2f}", top=4, reach=0.58)
report.figure("annulus", figure, dpi=110)
