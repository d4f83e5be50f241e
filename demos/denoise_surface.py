"""Denoise a field on a torus: read it from a file, minimise, and write it back in the file's point order."""

import argparse
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import ufl
from dolfinx import fem
from matplotlib import colormaps
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import tvflow_fenicsx as tv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("-o", "--output", type=Path, default="output", metavar="DIR", help="default: output")
options = parser.parse_args()
comm = MPI.COMM_WORLD
noisy_file, denoised_file = options.output / "torus_noisy.vtu", options.output / "torus_denoised.vtu"
across = 24 if options.quick else 80


def patches(x: np.ndarray) -> np.ndarray:
    """A band of height 1, and a spot of height ½."""
    return (abs(x[0] + 0.4 * x[1] + 0.5) < 0.3) + 0.5 * (np.hypot(x[0] - 0.7, x[1] + 0.7) < 0.5)


# The measurement, as a scanner might deliver it.
if comm.rank == 0:
    grid = np.arange(3 * across**2).reshape(3 * across, across)
    large, small = (
        2 * np.pi * index.ravel() / size
        for index, size in zip(np.indices(grid.shape), grid.shape, strict=True)
    )
    radius = 1 + 0.4 * np.cos(small)
    points = np.column_stack([radius * np.cos(large), radius * np.sin(large), 0.4 * np.sin(small)])
    corners = [np.roll(grid, shift, (0, 1)).ravel() for shift in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    triangles = np.column_stack(corners)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    measured = patches(points.T) + np.random.default_rng(0).normal(0, 0.3, len(points))
    options.output.mkdir(parents=True, exist_ok=True)
    meshio.write_points_cells(noisy_file, points, {"triangle": triangles}, point_data={"signal": measured})
comm.barrier()

# As for an image, a good weight 1/alpha is about the noise level times the size of a cell.
g = tv.io.read_function(noisy_file, field="signal")
result = tv.minimize(g, alpha=1 / (0.3 * 2.2 / across), mass="lumped")
result.u.name = "denoised"
tv.io.write_function(denoised_file, result.u, like=noisy_file)

truth = fem.Function(g.function_space)
truth.interpolate(patches)
errors = {
    name: np.sqrt(comm.allreduce(fem.assemble_scalar(fem.form((u - truth) ** 2 * ufl.dx))))
    for name, u in {"noisy": g, "denoised": result.u}.items()
}

if comm.rank == 0:
    print(f"L2 error: {errors['noisy']:.3f} with the noise, {errors['denoised']:.3f} after denoising")
    print(f"{result.iterations} iterations; within {result.error_bound:.1e} of the minimiser on this mesh")

    fields = meshio.read(denoised_file).point_data
    figure = Figure(figsize=(10, 4), layout="constrained")
    for index, (title, name) in enumerate({"noisy": "signal", "denoised": "denoised"}.items()):
        colours = colormaps["viridis"]((fields[name][triangles].mean(axis=1) + 0.2) / 1.4)
        axes = figure.add_subplot(1, 2, index + 1, projection="3d")
        axes.add_collection3d(
            Poly3DCollection(points[triangles], facecolors=colours, shade=True, antialiased=False)
        )
        axes.set(
            title=f"{title}: error {errors[title]:.3f}", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), zlim=(-0.4, 0.4)
        )
        axes.set_box_aspect((7, 7, 2), zoom=1.3)
        axes.view_init(elev=42)
        axes.set_axis_off()
    figure.savefig(options.output / "denoise_surface.png")
