"""DG elements on meshes that follow the jumps: the annulus, and the square up to t = 0.2."""

from _measure import follow, rate_of
from _plots import draw_cells, draw_rates, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
resolutions = [8, 16] if report.quick else [8, 16, 32, 64]
ends = {"annulus": 0.8, "square": 0.2}


def study(name: str, element: str, factor: int) -> list:
    """A DG mesh has four triangles in each square, so Q1 gets as many cells at twice the resolution."""
    examples = [tv.examples.create(name, resolution=factor * n, element=element) for n in resolutions]
    return [
        follow(example, tv.Flow(example.u0, ends[name], dt=example.dt, bcs=example.bcs), snapshots=[0.15])
        for example in examples
    ]


sharp = {name: study(name, "DG", 1) for name in ends}
smeared = {name: study(name, "Q1", 2) for name in ends}

for name, runs in sharp.items():
    report.table(
        f"jumps_{name}",
        [
            {
                "triangles": 4 * resolutions[index] ** 2,
                "dt": run.example.dt,
                **run.events,
                "error of data": run.errors[0],
                "error": run.error,
                "rate": f"{rate_of(runs[index - 1 : index + 1]):.2f}" if index else None,
                "solver bound": run.bound,
                "iterations a step": round(sum(step.iterations for step in run.steps) / len(run.steps)),
                "error of Q1": smeared[name][index].error,
            }
            for index, run in enumerate(runs)
        ],
    )

figure, axes = panels(1, 4, width=3)
for (name, runs), field, rates in zip(sharp.items(), axes[::2], axes[1::2], strict=True):
    ((t, u),) = runs[1].snapshots.items()
    draw_cells(field, u, f"{name}, t = {t:.2f}")
    errors = {"Q1": [run.error for run in smeared[name]], "DG": [run.error for run in runs]}
    draw_rates(rates, [run.example.h for run in runs], errors, "L∞(L²)", slopes=(1, 1 / 2))
report.figure("jumps", figure)
