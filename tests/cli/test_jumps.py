"""--element DG, against plateaus that keep their jump and move at known speeds."""

import meshio
import numpy as np
import pytest

QUICK = ("--t-end", 0.2, "--dt", 0.1, "--rtol", 1e-3, "--no-pictures")


def halves(run, frame):
    """The values on the cells left and right of x = 2."""
    is_left = run.points[run.cells, 0].mean(axis=1) < 2
    return run.frames[frame][run.cells[is_left]], run.frames[frame][run.cells[~is_left]]


@pytest.mark.parametrize(
    ("options", "left", "right"),
    [
        (("--values", "left=1"), 0.9, 0.1),
        (("--formula", "x <= 2", "--source", "2 * (x < 2)"), 1.3, 0.1),
        (("--values", "left=1", "--dirichlet", "inlet=data"), 1, 0.1),
        pytest.param(
            ("--values", "left=1", "--dirichlet", "inlet=7", "inlet=0"), 0.8, 0.1, marks=pytest.mark.parallel
        ),
    ],
)
def test_the_jump_stays_exact_from_file_to_output(tvflow, results, strip, shared_path, options, left, right):
    assert "note" not in tvflow("flow", strip, "--element", "dg", *options, *QUICK, "-o", shared_path / "run")
    assert "had finished" in tvflow("resume", shared_path / "run")
    run = results(shared_path / "run")
    for start, end, first, last in zip(halves(run, 0), halves(run, -1), (1, 0), (left, right), strict=True):
        assert (start == first).all()
        np.testing.assert_allclose(end, last, atol=4e-3)


@pytest.mark.parametrize(("datum", "hints"), [(("--values", "left=1"), 1), (("--field", "height"), 0)])
def test_only_data_on_cells_get_the_hint(tvflow, strip, tmp_path, datum, hints):
    assert tvflow("flow", strip, *datum, *QUICK, "-o", tmp_path / "run").count("--element DG") == hints


@pytest.mark.parallel
def test_each_pixel_is_a_cell(tvflow, shared_path):
    image = np.tile((np.arange(5) < 2)[:, None], (1, 3))
    np.save(shared_path / "step.npy", image)
    tvflow(
        "flow", shared_path / "step.npy", "--element", "DG", "--spacing", 0.5, 3, *QUICK, "-o", shared_path
    )
    np.testing.assert_allclose(np.load(shared_path / "final.npy"), np.where(image, 0.8, 0.2 / 1.5), atol=3e-3)


def test_the_spectrum_of_pixels_sums_to_them(tvflow, tmp_path):
    np.save(tmp_path / "bar.npy", bar := 1.0 * (abs(np.arange(9) - 3.5) < 1))
    options = (
        "--element",
        "DG",
        "--dirichlet",
        0,
        "--t-end",
        2,
        "--dt",
        0.25,
        "--rtol",
        1e-4,
        "--no-pictures",
    )
    assert "peak is at t = 1;" in tvflow("spectrum", tmp_path / "bar.npy", *options, "-o", tmp_path)
    np.testing.assert_allclose(np.load(tmp_path / "bands.npy").sum(axis=0), bar, atol=1e-12)
    assert set(meshio.read(tmp_path / "bands.vtu").point_data["datum"]) == {0, 1}
