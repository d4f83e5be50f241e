"""The pictures that Python users ask for."""

import io
import runpy
import sys
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import PIL.Image
import pytest
from dolfinx import fem
from mesh_files import COMM, MESHES, stepped

import tvflow_fenicsx as tv
from tvflow_fenicsx import plot

pytest.importorskip("matplotlib")

PURPLE, TEAL, YELLOW, GREY, WHITE = (
    (68, 1, 84),
    (33, 145, 140),
    (253, 231, 37),
    (176, 176, 176),
    (255, 255, 255),
)


def step_on(cell):
    u = fem.Function(fem.functionspace(MESHES[cell](), ("DG", 0)), name="$step")
    u.interpolate(lambda x: 1.0 * (x[0] > 0.5))
    return u


def share_of(colour, figure, reach=20):
    """Within the first axes, as a notebook shows the figure."""
    pixels = np.array(PIL.Image.open(io.BytesIO(figure._repr_png_())).convert("RGB"), dtype=int)[::-1]
    left, bottom, right, top = figure.axes[0].bbox.extents.astype(int)
    return np.mean(np.abs(pixels[bottom + 3 : top - 3, left + 3 : right - 3] - colour).max(axis=-1) < reach)


@pytest.mark.parallel
def test_a_jump_has_no_colours_between_its_sides(shared_path):
    u = step_on("triangle")
    figure = plot.field(u, shared_path / "u.pdf", view="flat")
    u.x.array[u.function_space.tabulate_dof_coordinates()[:, 0] < 0.25] = np.nan
    with_edges = plot.field(u, edges=True)
    assert (shared_path / "u.pdf").read_bytes().startswith(b"%PDF")
    if COMM.rank > 0:
        assert figure is None
        return
    assert [share_of(colour, figure) for colour in (PURPLE, YELLOW, TEAL)] == pytest.approx(
        [0.5, 0.5, 0], abs=0.01
    )
    assert share_of(GREY, with_edges) == pytest.approx(0.25, abs=0.02)
    assert 0.45 < share_of(YELLOW, with_edges) < share_of(YELLOW, figure) - 0.003


def test_a_curve_jumps_upright():
    (line,) = plot.field(step_on("interval")).axes[0].lines
    np.testing.assert_allclose(line.get_xydata()[5:7], [[0.5, 0], [0.5, 1]], atol=1e-15)


def test_a_height_has_a_wall_at_a_jump():
    u = step_on("quadrilateral")
    u.x.array[:] = 1 - u.x.array  # so that the wall faces the camera
    try:
        figure = plot.field(u)
    except plot.CannotDraw:
        pytest.skip("this machine cannot render")
    assert share_of((30, 115, 110), figure, reach=40) > 0.02


@pytest.mark.parallel
def test_history_shows_the_steps():
    flow = tv.Flow(stepped(fem.functionspace(MESHES["interval"](), ("P", 1))), 0.2, dt=0.1)
    with pytest.raises(ValueError, match="no step"):
        plot.history(flow)
    flow.run()
    if figure := plot.history(flow):
        assert figure.axes[0].lines[0].get_xydata().tolist() == [
            [step.t, step.energy] for step in flow.history
        ]
    assert (figure is None) == (COMM.rank > 0)


@pytest.mark.parallel
def test_errors_reach_every_rank(shared_path):
    with pytest.raises(ValueError, match="in the plane"):
        plot.field(step_on("tetrahedron"), view="flat")
    with pytest.raises(OSError, match="missing"):
        plot.field(step_on("interval"), shared_path / "missing" / "u.png")


def test_a_comparison_shows_the_sign_of_the_difference(tmp_path):
    before = np.zeros((3, 4, 6))
    before[1, :, :3] = 1
    plot.draw_image_comparison(tmp_path / "a.png", before, 0 * before)
    pixels = np.array(PIL.Image.open(tmp_path / "a.png").convert("RGB"), dtype=int)
    red, blue = (np.mean(np.abs(pixels - colour).max(axis=-1) < 20) for colour in [(103, 0, 31), (5, 48, 97)])
    assert red > 0.05 > 0.005 > blue


def test_the_demo_goes_from_a_file_to_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["demo", str(tmp_path)])
    names = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "from_file_to_picture.py"))
    assert names["misfit"](names["result"].u) < 0.4 * names["misfit"](names["measured"])
    assert len(list(tmp_path.glob("grains_*.png"))) == 4
