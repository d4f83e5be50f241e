"""What smoothing the energy to √(ε² + |∇u|²) costs, on monotone data and on the three discs."""

from _measure import Run, follow
from _plots import EXACT, draw_profile, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)


def compare(example: tv.examples.Example, dt: float, snapshot: float) -> dict[str, Run]:
    """The flow without regularisation, and with the two usual choices of ε."""
    u0, t_end, bcs = example.u0, example.t_end, example.bcs
    flows: dict[str, tv.Flow | tv.RegularizedFlow] = {
        "ε = 0": tv.Flow(u0, t_end, dt=dt, bcs=bcs),
        "ε = h²": tv.RegularizedFlow(u0, t_end, dt=dt, epsilon=example.h**2, bcs=bcs),
        "ε = h": tv.RegularizedFlow(u0, t_end, dt=dt, epsilon=example.h, bcs=bcs),
    }
    return {label: follow(example, flow, snapshots=[snapshot]) for label, flow in flows.items()}


# Monotone data between fixed end values minimise the total variation, so they must not move.
monotone = tv.examples.create("monotone")
ramps = compare(monotone, dt=1 / 8 if report.quick else monotone.dt, snapshot=5)
report.table(
    "regularized_monotone",
    [{"flow": label, "error at t = 5": run.errors[-1]} for label, run in ramps.items()],
)

three_discs = tv.examples.create("three-discs", resolution=32 if report.quick else 64)
discs = compare(three_discs, dt=three_discs.dt, snapshot=0.05)
report.table(
    "regularized_discs",
    [
        {
            "flow": label,
            "error": run.error,
            "extinction": run.events.get("extinction"),
            "leak": run.leak,
            "iterations, first step": run.steps[0].iterations,
            "iterations, all steps": sum(step.iterations for step in run.steps),
        }
        for label, run in discs.items()
    ],
)

figure, (ramp, heights) = panels(1, 2, width=4)
for label in ramps:
    draw_profile(ramp, ramps[label].snapshots[5], label=label)
    heights.plot(discs[label].times, discs[label].highest, label=label)
draw_profile(ramp, monotone.u0, **EXACT, label="exact")
ramp.set_title("Monotone data at t = 5")
ramp.legend(fontsize="x-small")
heights.set_yscale("symlog", linthresh=1e-3)
heights.plot([k / 1000 for k in range(121)], [max(1 - k / 100, 0) for k in range(121)], **EXACT)
heights.set(xlabel="t", ylabel="highest value", title="Three discs")
report.figure("regularized", figure)
