"""Under the ℓ¹ norm of the gradient a box keeps its corners, and a disc grows facets along the axes."""

from _measure import follow, value_near
from _plots import draw_field, panels
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
resolutions = [16, 32] if report.quick else [32, 64, 128]
t = 0.08

# The box has sides 1 and ½, and sinks at its ℓ¹ perimeter over its area: 2 (1/1 + 1/½) = 6.
rows = []
for n in resolutions:
    box = tv.examples.create("box", resolution=n)
    crystal = tv.Flow(box.u0, t, dt=box.dt, bcs=box.bcs, energy=tv.TotalVariation(norm=1)).run()
    rounded = tv.Flow(box.u0, t, dt=box.dt, bcs=box.bcs).run()
    corner = (0.5 - box.h, 0.25 - box.h)  # the last node inside
    run = follow(box)
    rows.append(
        {
            "h": run.h,
            "speed (exact: 6)": (1 - value_near(crystal, 0, 0)) / t,
            "extinction (exact: 0.1667)": run.events.get("extinction"),
            "error": run.error,
            "corner/centre, ℓ¹": value_near(crystal, *corner) / value_near(crystal, 0, 0),
            "corner/centre, ℓ²": value_near(rounded, *corner) / value_near(rounded, 0, 0),
        }
    )
report.table("crystalline", rows)

disc = tv.examples.create("disc", resolution=resolutions[-1])
faceted = tv.Flow(disc.u0, 0.3, dt=disc.dt, bcs=disc.bcs, energy=tv.TotalVariation(norm=1)).run()

figure, axes = panels(1, 3, width=2.9, height=2.7)
draw_field(axes[0], rounded, f"Box, ℓ², t = {t}", limits=(0, 0.6))
draw_field(axes[1], crystal, f"Box, ℓ¹, t = {t}", limits=(0, 0.6))
figure.colorbar(draw_field(axes[2], faceted, "Disc, ℓ¹, t = 0.3", limits=(0, 0.6)))
report.figure("crystalline", figure)
