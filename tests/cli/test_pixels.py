"""From an image to a mesh, through a refinement, and back."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

import tvflow_fenicsx as tv
from tvflow_fenicsx._cli.pixels import cells_of, pixels_of
from tvflow_fenicsx.io._images.as_mesh import grid_of
from tvflow_fenicsx.io._meshes.source import Source


@pytest.mark.parametrize(("element", "mesh_of"), [("P1", grid_of), ("DG", cells_of)])
@pytest.mark.parametrize(
    ("shape", "names", "channel_axis"),
    [((4, 3, 2), "YX", -1), ((2, 1, 3), "ZYX", None), ((2, 3, 4), "XYZ", None)],
)
def test_each_pixel_comes_back_to_its_place(tmp_path, element, mesh_of, shape, names, channel_axis):
    np.save(path := tmp_path / "a.npy", pixels := np.random.default_rng(0).random(shape))
    image = tv.io.read_image(path, channel_axis=channel_axis)
    image = replace(image, axis_names=names, spacing=(0.5, 2, 3)[: len(names)])
    source = Source(path, mesh_of(path, image, MPI.COMM_SELF, simplices=True), MPI.COMM_SELF)
    u = source.datum(source.field("pixels"), element)
    np.testing.assert_allclose(pixels_of(u, shape, names), pixels, rtol=1e-14)
    if source.mesh.topology.dim > 1:
        source.mesh.topology.create_entities(1)
        finer = mesh.refine(source.mesh, np.arange(3, dtype=np.int32))[0]
        stored = source.field("pixels")
        fine = fem.Function(fem.functionspace(finer, stored.function_space.ufl_element()))
        cells = np.arange(finer.topology.index_map(finer.topology.dim).size_local, dtype=np.int32)
        places = fem.create_interpolation_data(
            fine.function_space, stored.function_space, cells, padding=1e-9
        )
        fine.interpolate_nonmatching(stored, cells, places)
        np.testing.assert_allclose(pixels_of(fine, shape, names), pixels, atol=1e-12)
