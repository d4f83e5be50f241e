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
    view, (low, high) = str(job["view"]), job["limits"]
    points = np.pad(job["points"], ((0, 0), (0, 3 - job["points"].shape[1])))
    # OpenGL works in single precision, so the mesh is moved into the unit cube.
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    extent = np.ptp(points, axis=0) + ([0, 0, _RELIEF] if view == "height" else 0)
    grid = pyvista.UnstructuredGrid({_CELL_TYPES[str(job["shape"])]: job["cells"]}, points.copy())
    plotter = pyvista.Plotter(off_screen=True, window_size=[800, 640])
    plotter.set_background("white")
    pictures: list[np.ndarray] = []
    for values in job["frames"]:
        is_colour = values.ndim == 2
        shares = (values if is_colour else (values - low) / (high - low)).clip(0, 1)
        grid.point_data["u"] = np.rint(255 * shares).astype(np.uint8) if is_colour else shares
        if view == "height":
            grid.points[:, 2] = _RELIEF * shares
        # A little off the centre, where a plane could run exactly between two layers of cells.
        shown = grid.slice_orthogonal(*(0.5001 * extent)).combine() if view == "slices" else grid
        style = {"rgb": True} if is_colour else {"cmap": str(job["colours"]), "clim": (0, 1)}
        light = {"lighting": False} if view == "image" else {"ambient": 0.35, "diffuse": 0.7}
        plotter.add_mesh(shown, name="u", scalars="u", show_scalar_bar=False, line_width=5, **style, **light)
        if not pictures:
            _aim(plotter, view, extent)
        plotter.render()
        pictures.append(plotter.screenshot(return_img=True))
    plotter.close()
    return _cropped(np.array(pictures))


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
