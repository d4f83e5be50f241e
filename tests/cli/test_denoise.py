"""`tvflow denoise`, against scikit-image and closed forms."""

from mpi4py import MPI

import imagecodecs
import meshio
import numpy as np
import pytest
import tifffile
from skimage.restoration import denoise_tv_chambolle


@pytest.mark.parallel
def test_stripes_in_16_bits_with_alpha(tvflow, shared_path):
    random = np.random.default_rng(0)
    signal, alpha = (random.integers(0, 2**16, shape, np.uint16) for shape in (12, (5, 12)))
    if MPI.COMM_WORLD.rank == 0:
        imagecodecs.imwrite(shared_path / "in.png", np.dstack([np.tile(signal, (5, 1)), alpha]))
    tvflow(
        "denoise", shared_path / "in.png", "--weight", 0.1, "--rtol", 1e-4, "-o", shared_path / "new/out.png"
    )
    result = imagecodecs.imread(shared_path / "new/out.png")
    expected = denoise_tv_chambolle(signal, weight=0.1, eps=1e-14, max_num_iter=5000)
    assert result.dtype == np.uint16
    np.testing.assert_array_equal(result[..., 1], alpha)
    np.testing.assert_allclose(result[..., 0] / 65535, np.tile(expected, (5, 1)), atol=5e-4)


@pytest.mark.parametrize(("options", "distance"), [((), 4), (("--spacing", 2), 2)])
def test_the_distance_between_slices_scales_the_weight(tvflow, tmp_path, options, distance):
    stack = np.zeros((4, 5, 6), np.uint8)
    stack[:2] = 255
    tifffile.imwrite(
        tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "ZYX", "spacing": 4, "unit": "um"}
    )
    tvflow(
        "denoise",
        tmp_path / "in.tif",
        "-w",
        1,
        "--rtol",
        1e-4,
        "--float",
        *options,
        "-o",
        tmp_path / "out.tif",
    )
    shift = 1 / (2 * distance)
    np.testing.assert_allclose(
        tifffile.imread(tmp_path / "out.tif"), np.where(stack, 1 - shift, shift), atol=1e-3
    )


def test_a_mesh_keeps_its_points_and_groups(tvflow, strip, tmp_path):
    options = ("--field", "height", "-w", 0.35, "--mass", "lumped", "--rtol", 1e-4)
    tvflow("denoise", strip, *options, "-o", tmp_path / "out.msh")
    before, after = meshio.read(strip, "gmsh"), meshio.read(tmp_path / "out.msh", "gmsh")
    np.testing.assert_array_equal(after.points, before.points)
    np.testing.assert_allclose(after.point_data["height"], 0.2 + 0.6 * before.point_data["height"], atol=1e-3)
    np.testing.assert_array_equal(after.cell_data["gmsh:physical"][1], before.cell_data["gmsh:physical"][1])
    assert set(after.field_data) == {"inlet", "left", "right"}
