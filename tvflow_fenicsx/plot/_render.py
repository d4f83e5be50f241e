"""Render frames off screen. A script, which loads neither MPI nor this package: `_render.py JOB RESULT`."""

import sys
from typing import Any

import numpy as np
import pyvista

_CELL_TYPES = {
    "interval": pyvista.CellType.LINE,
    "triangle": pyvista.CellType.TRIANGLE,
    "quadrilateral": pyvista.CellType.QUAD,
    "tetrahedron": pyvista.CellType.TETRA,
    "hexahedron": pyvista.CellType.HEXAHEDRON,
}
_RELIEF = 0.45  # the height of the whole range of values, as a share of the mesh's width


def render(job: Any) -> np.ndarray:
    """One picture for each frame, all from the same camera."""
    view = str(job["view"])
    points = np.pad(job["points"], ((0, 0), (0, 3 - job["points"].shape[1])))
    # OpenGL works in single precision, so the mesh is moved into the unit cube.
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    extent = np.ptp(points, axis=0) + ([0, 0, _RELIEF] if view == "height" else 0)
    grid = pyvista.UnstructuredGrid({_CELL_TYPES[str(job["shape"])]: job["cells"]}, points.copy())
    walls = _walls(points, job["cells"]) if view == "height" and job["jumps"] else np.empty((0, 4), dtype=int)
    plotter = pyvista.Plotter(off_screen=True, window_size=[800, 640])
    plotter.set_background("white")
    pictures: list[np.ndarray] = []
    for index, (colours, missing) in enumerate(job["colours"].tolist()):
        shares = job[f"shares_{index}"]
        style: dict[str, Any] = {"scalars": "u", "show_scalar_bar": False}
        style |= {"lighting": False} if view == "image" else {"ambient": 0.35, "diffuse": 0.7}
        if shares.ndim == 2:
            shares = np.where(np.isnan(shares).any(axis=1)[:, None], pyvista.Color(missing).float_rgb, shares)
            grid.point_data["u"], style["rgb"] = np.rint(255 * shares).astype(np.uint8), True
        else:
            grid.point_data["u"] = shares
            style |= {"cmap": colours, "clim": (0, 1), "nan_color": missing}
        if view == "height":
            grid.points[:, 2] = _RELIEF * np.nan_to_num(shares)
        # A little off the centre, where a plane could run exactly between two layers of cells.
        shown = _sliced(grid, 0.5001 * extent, bool(job["jumps"])) if view == "slices" else grid
        lines = {"line_width": 5} if job["shape"] == "interval" else {"show_edges": bool(job["edges"])}
        plotter.add_mesh(shown, name="u", edge_color="#dddddd", **style, **lines)
        if len(walls):
            sides = pyvista.UnstructuredGrid({pyvista.CellType.QUAD: walls}, grid.points.copy())
            sides.point_data["u"] = shares
            plotter.add_mesh(sides, name="walls", **style)
        if not pictures:
            _aim(plotter, view, extent)
        plotter.render()
        pictures.append(plotter.screenshot(return_img=True))
    plotter.close()
    return _cropped(np.array(pictures))


def _sliced(grid: Any, centre: np.ndarray, jumps: bool) -> Any:
    """Three slices through a point. VTK merges the points of a slice, so cells with jumps are kept apart."""
    cells = grid.shrink(1 - 1e-4) if jumps else grid
    return cells.slice_orthogonal(*centre).combine()


def _walls(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For faces that share no points, an upright quadrilateral between the two sides of each inner edge."""
    places = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    sides = np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2)
    sides = np.take_along_axis(sides, np.argsort(places[sides], axis=1), axis=1)
    sides = sides[np.lexsort(places[sides].T)]
    first = np.flatnonzero((places[sides[:-1]] == places[sides[1:]]).all(axis=1))
    return np.hstack([sides[first], sides[first + 1, ::-1]])


def _aim(plotter: Any, view: str, extent: np.ndarray) -> None:
    bounds = [bound for length in extent for bound in (0, length)]
    if view == "slices":
        plotter.add_mesh(pyvista.Box(bounds).outline(), color="grey")
    if extent[2] == 0:
        plotter.enable_parallel_projection()
        plotter.view_xy()
        plotter.camera.parallel_scale = 0.51 * max(extent[1], 0.8 * extent[0])
    else:
        plotter.view_vector((0.9, -1.5, 1.1), viewup=(0, 0, 1))
        plotter.reset_camera(bounds=bounds)
        plotter.camera.clipping_range = (0.5, 10)


def _cropped(pictures: np.ndarray) -> np.ndarray:
    """Without the margins that are white in all of them."""
    rows, columns = np.nonzero((pictures < 255).any(axis=(0, 3)))
    return (
        pictures[:, rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if len(rows) else pictures
    )


if __name__ == "__main__":
    np.save(sys.argv[2], render(dict(np.load(sys.argv[1]))))
