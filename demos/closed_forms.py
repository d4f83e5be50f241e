"""Exact flows that the paper does not try: in 1D and 3D, with corners, without jumps and on a sphere."""

import math

import numpy as np
from _measure import follow, gathered, rate_of, value_near
from _plots import EXACT, draw_profiles, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
cells = {"ball": 24, "cone": 96, "square": 64, "natural-disc": 64, "plateaus": 256, "cap": 32}
if report.quick:
    cells = {name: n // 2 for name, n in cells.items()}

studies = {}
for name in cells:
    examples = [tv.examples.create(name, resolution=n) for n in (cells[name], 2 * cells[name])]
    studies[name] = [
        follow(example, snapshots=example.t_end * np.array([0, 0.25, 0.5])) for example in examples
    ]

report.table(
    "closed_forms",
    [
        {
            "example": name,
            "cells per side": cells[name],
            "event": event,
            "exact": time,
            "measured": runs[0].events.get(event),
            "at h/2": runs[1].events.get(event),
            "error": runs[0].error,
            "error at h/2": runs[1].error,
            "rate": f"{rate_of(runs):.2f}",
        }
        for name, runs in studies.items()
        for event, time in runs[0].example.events.items()
    ],
)

# The centre of the square sinks at its Cheeger constant: the least perimeter/area of any subset.
speeds = []
for run in studies["square"]:
    t, u = list(run.snapshots.items())[-1]
    speeds.append({"h": run.h, "exact": 2 + math.sqrt(math.pi), "measured": (1 - value_near(u, 0, 0)) / t})
report.table("cheeger_constant", speeds)

figure, axes = panels(2, 3, height=2.6)
for panel, (name, (_, run)) in zip(axes, studies.items(), strict=True):
    panel.set_title(name)
    if name not in ("square", "cap"):
        draw_profiles(panel, run)
        continue
    # The corners show along the square's diagonal, and the cap along a meridian.
    for t, u in run.snapshots.items():
        x, values = gathered(u)
        on_line = x[0] == x[1] if name == "square" else (x[1] == 0) & (x[0] >= 0)
        x, values = x[:, on_line], values[on_line]
        along = x[0] if name == "square" else np.arctan2(x[0], x[2])
        panel.plot(along, values, label=f"t = {t:.2f}")
        panel.plot(along, run.example.exact(x, t), **EXACT)
    panel.set(xlabel="x = y" if name == "square" else "angle from the pole", ylabel="u")
    panel.legend(fontsize="x-small", handlelength=0.8, borderaxespad=0.2, loc="upper right")
report.figure("closed_forms", figure)
