"""Pictures show the data, and a machine that cannot draw loses nothing else."""

import sys

import numpy as np
import PIL.Image
import pytest

from tvflow_fenicsx.plot import _panels

pytest.importorskip("matplotlib")

QUICK = ("--t-end", 0.1, "--dt", 0.05)


def share_of(colour, path):
    with PIL.Image.open(path) as picture:
        pixels = np.array(picture.convert("RGB"), dtype=int)
    return np.mean(np.abs(pixels - colour).max(axis=-1) < 45)


@pytest.mark.parametrize(("example", "element"), [("disc", "CR"), ("ball", "Q1"), ("cap", "P1")])
def test_snapshots_show_the_low_and_the_high_values(tvflow, tmp_path, example, element):
    printed = tvflow(
        "flow",
        "--example",
        example,
        "--element",
        element,
        "--resolution",
        8,
        "--t-end",
        0.02,
        "--dt",
        0.02,
        "-o",
        tmp_path,
    )
    if "not all pictures" in printed:
        pytest.skip("this machine cannot render")
    purple, yellow = (60, 1, 75), (220, 205, 35)
    assert share_of(purple, tmp_path / "evolution.png") > 0.05
    assert share_of(yellow, tmp_path / "evolution.png") > 0.005


def test_a_colour_image_is_shown_in_its_colours(tvflow, tmp_path):
    PIL.Image.new("RGB", (6, 4), (250, 10, 10)).save(tmp_path / "red.png")
    if "not all pictures" in tvflow("flow", tmp_path / "red.png", *QUICK, "-o", tmp_path):
        pytest.skip("this machine cannot render")
    assert share_of((250, 10, 10), tmp_path / "evolution.png") > 0.3


def test_curves_and_their_animation_need_no_renderer(tvflow, tmp_path, monkeypatch):
    monkeypatch.setattr(_panels, "find_spec", lambda name: None)
    np.save(tmp_path / "signal.npy", np.arange(8) < 3)
    tvflow("flow", tmp_path / "signal.npy", *QUICK, "--gif", "-o", tmp_path / "flow")
    tvflow("spectrum", tmp_path / "signal.npy", "--t-end", 4, "--dt", 0.5, "-o", tmp_path / "spectrum")
    with PIL.Image.open(tmp_path / "flow/evolution.gif") as animation:
        assert animation.n_frames == 3
    for name in ("flow/evolution.png", "flow/history.png", "spectrum/spectrum.png", "spectrum/bands.png"):
        assert share_of((31, 119, 180), tmp_path / name) > 2e-4


@pytest.mark.parametrize("lack", ["matplotlib", "renderer"])
def test_without_pictures_there_are_all_data_and_a_hint(tvflow, results, tmp_path, monkeypatch, lack):
    if lack == "matplotlib":
        monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    else:
        (tmp_path / "pyvista.py").write_text("import os; os.kill(os.getpid(), 9)")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    printed = tvflow("flow", "--example", "disc", "--resolution", 4, *QUICK, "-o", tmp_path)
    assert printed.count("all data are written, but not all pictures") == 1
    assert results(tmp_path).summary["status"] == "finished"
    assert not (tmp_path / "evolution.png").exists()
