"""Drawing that the demos share. Whatever takes a function is collective."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from _measure import Run, gathered, rate
from dolfinx import fem
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import NullFormatter, NullLocator, ScalarFormatter

EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def panels(rows: int, columns: int, width: float = 3.4, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _on_grid(u: fem.Function) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the values of a P1 or Q1 function on a uniform mesh of a square."""
    x, values = gathered(u)
    side = math.isqrt(len(values))
    return x[0].reshape(side, side), x[1].reshape(side, side), values.reshape(side, side)


def draw_field(axes: Axes, u: fem.Function, title: str, limits: tuple[float, float] = (0, 1)) -> AxesImage:
    """The nodal values on a square, as colours."""
    _, _, values = _on_grid(u)
    axes.set(title=title, xticks=[], yticks=[])
    return axes.imshow(values, origin="lower", cmap="magma", clim=limits, interpolation="nearest")


def draw_cells(axes: Axes, u: fem.Function, title: str) -> None:
    """A DG function on triangles, as colours under the edges of its cells."""
    space = u.function_space
    dofs = space.dofmap.list[: space.mesh.topology.index_map(2).size_local]
    mine = np.column_stack([space.tabulate_dof_coordinates()[:, :2], u.x.array])[dofs.ravel()]
    x, y, values = np.concatenate(space.mesh.comm.allgather(mine)).T
    triangles = np.arange(len(x)).reshape(-1, 3)
    axes.tripcolor(x, y, triangles, values, shading="gouraud", cmap="magma")
    axes.triplot(x, y, triangles, color="grey", linewidth=0.2)
    axes.set(
        title=title, xticks=[], yticks=[], aspect="equal", xlim=(x.min(), x.max()), ylim=(y.min(), y.max())
    )


def draw_surface(axes: Any, u: fem.Function, title: str, top: float, reach: float) -> None:
    """The graph over (−reach, reach)², on axes with a 3D projection."""
    x, y, values = _on_grid(u)
    window = np.ix_(np.abs(y[:, 0]) <= reach, np.abs(x[0]) <= reach)
    x, y, values = x[window], y[window], values[window]
    tops = np.maximum.reduce(
        [np.roll(values, shift, (0, 1)) for shift in ((0, 0), (-1, 0), (0, -1), (-1, -1))]
    )
    colours = colormaps["YlGnBu_r"](0.97 - 0.8 * (tops / top).clip(0, 1) ** 0.7)
    light = LightSource(azdeg=200, altdeg=65)
    axes.plot_surface(
        x, y, values, facecolors=colours, rstride=1, cstride=1, lightsource=light, linewidth=0.3
    )
    axes.set(zlim=(0, top), xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_title(title, y=0.97)
    axes.set_box_aspect((1, 1, 0.5), zoom=1.08)
    axes.view_init(elev=40, azim=-62)
    axes.set_axis_off()


def draw_profile(axes: Axes, u: fem.Function, **style: Any) -> None:
    """The nodal values along the x-axis."""
    x, values = gathered(u)
    on_axis = ~x[1:].any(axis=0)
    axes.plot(x[0, on_axis], values[on_axis], **style)
    axes.set(xlabel="x", ylabel="u")


def draw_profiles(axes: Axes, run: Run) -> None:
    """A run's snapshots along the x-axis, over the exact ones."""
    for t, u in run.snapshots.items():
        draw_profile(axes, u, label=f"t = {t:.2f}")
        x = np.linspace(axes.dataLim.x0, axes.dataLim.x1, 1000)
        axes.plot(x, run.example.exact(x[None], t), **EXACT)
    axes.legend(fontsize="x-small", handlelength=0.8, borderaxespad=0.2, loc="upper right")


def draw_rates(
    axes: Axes,
    sizes: Sequence[float],
    errors: Mapping[str, Sequence[float]],
    norm: str,
    slopes: tuple[float, float] = (1 / 2, 1 / 4),
) -> None:
    """Errors against h, beside two slopes."""
    for label, curve in errors.items():
        axes.loglog(sizes, curve, "o-", markersize=4, label=f"{label}: {rate(sizes, curve):.2f}")
    start = max(curve[0] for curve in errors.values())
    for power, dashes in zip(slopes, ("--", ":"), strict=True):
        name = {1: "1", 1 / 2: "½", 1 / 4: "¼"}[power]
        slope = start * (np.array(sizes) / sizes[0]) ** power
        axes.loglog(sizes, slope, **EXACT | {"linestyle": dashes}, label=f"slope {name}")
    axes.set(xlabel="h", ylabel=f"error in {norm}")
    axes.set_xticks(sizes, [f"1/{round(1 / h)}" for h in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(ScalarFormatter())
    low, high = axes.get_ylim()
    axes.set_yticks(
        [
            tick
            for tick in (0.01, 0.02, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1)
            if low < tick < high
        ]
    )
    axes.legend(fontsize="x-small")


def draw_rates_of(axes: Axes, studies: Mapping[str, Sequence[Run]]) -> None:
    """The errors in L∞(L²) of studies on the same meshes."""
    sizes = [run.example.h for run in next(iter(studies.values()))]
    draw_rates(axes, sizes, {label: [run.error for run in runs] for label, runs in studies.items()}, "L∞(L²)")
