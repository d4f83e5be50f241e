"""Separate discs by size: one of radius r and height 1 is a peak at t = r/2 in the TV spectrum."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
from _measure import owned, value_near
from _plots import EXACT, draw_field, panels
from _report import Report
from dolfinx import fem, mesh

import tvflow_fenicsx as tv

report = Report(__doc__)
cells = 48 if report.quick else 192
discs = {0.12: (0.0, 0.65), 0.22: (-0.58, -0.4), 0.34: (0.48, -0.4)}  # radius: centre
cuts = [0, 0.08, 0.135, 0.22]

domain = mesh.create_rectangle(
    MPI.COMM_WORLD, [[-1, -1], [1, 1]], [cells, cells], mesh.CellType.quadrilateral
)
V = fem.functionspace(domain, ("Lagrange", 1))
boundary = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[:2]).max(axis=0), 1))
bc = fem.dirichletbc(np.float64(0), boundary, V)
u0 = tv.average(V, lambda x: sum(1.0 * (np.hypot(x[0] - a, x[1] - b) < r) for r, (a, b) in discs.items()))

spectrum = tv.spectrum(u0, cuts[-1], dt=0.0025, bands=cuts[1:-1], bcs=[bc])
times, amplitudes = np.asarray(spectrum.times), np.asarray(spectrum.amplitudes)
bands = [spectrum.band(low, high) for low, high in pairwise(cuts)]

rows = []
for radius, (low, high), band in zip(discs, pairwise(cuts), bands, strict=True):
    inside = (low < times) & (times <= high)
    rows.append(
        {
            "band": f"{low} to {high}",
            "exact peak": radius / 2,
            "peak": times[inside][amplitudes[inside].argmax()],
        }
        | {f"height on r = {r}": value_near(band, *centre) for r, centre in discs.items()}
    )
report.table("spectrum", rows)

missing = owned(u0) - owned(spectrum.residual) - sum(owned(band) for band in bands)
largest = domain.comm.allreduce(np.abs(missing).max(initial=0), MPI.MAX)
report.table("spectrum_sum", [{"largest difference of bands + residual from the data": largest}])

figure, axes = panels(1, 5, width=2.3, height=2.4)
draw_field(axes[0], u0, "Data")
axes[1].plot(times, amplitudes)
axes[1].set(xlabel="t", title="Spectrum")
for radius, row, band, panel in zip(discs, rows, bands, axes[2:], strict=True):
    axes[1].axvline(radius / 2, **EXACT)
    draw_field(panel, band, f"t = {row['band']}")
report.figure("spectrum", figure)
