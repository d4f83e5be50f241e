"""`tvflow flow` and `tvflow spectrum`, against plateaus that move at known speeds."""

import dataclasses
import math
import shutil

import meshio
import numpy as np
import pytest
from dolfinx import common

import tvflow_fenicsx as tv
from tvflow_fenicsx._cli import case

QUICK = ("--t-end", 0.2, "--dt", 0.1, "--mass", "lumped", "--rtol", 1e-3, "--no-pictures")


def test_the_annulus_merges_and_vanishes_near_the_exact_times(tvflow, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = tvflow("flow", "--example", "annulus", "--save-every", 50, "--no-pictures")
    run = results(tmp_path / "tvflow-annulus")
    for name, exact in {"merge": 0.25, "extinction": 0.75}.items():
        found = run.summary["events"][name]["t"]
        assert 0.85 * exact < found < exact
        assert f"{name}: t = {found:.4f} (exact: {exact:.4f})" in printed
    assert list(run.history[0]) == [field.name for field in dataclasses.fields(tv.Step)]
    assert run.times == [0, *(row["t"] for row in run.history[49::50]), 0.8]
    assert run.summary["error_bound"] == run.history[-1]["error_bound"] <= run.summary["tolerance"]
    # By the end both solutions are zero. Before, a ramp of height 4 on one cell stands for each edge.
    largest = run.summary["largest_error"]["value"]
    assert largest >= 4 * math.sqrt(1.5 * math.pi / 32 / 12) > 10 * run.summary["error_at_end"]
    assert f"largest L2 distance from the exact solution: {largest:.3g}" in printed
    assert run.summary["settings"]["mass"] == "consistent"


@pytest.mark.parametrize(
    ("options", "left", "right"),
    [
        # The plateaus beside the ramp at x = 2 have the lumped length 1.75.
        (("--field", "HEIGHT"), 1 - 0.2 / 1.75, 0.2 / 1.75),
        (("--values", "left=3", "2=1"), 3 - 0.2 / 1.75, 1 + 0.2 / 1.75),
        (("--formula", "(x < 2) + (2 <= x <= 2)/2", "--norm", 1), 1 - 0.2 / 1.75, 0.2 / 1.75),
        (("--field", "height", "--coefficient", "weight e"), 1 - 0.4 / 1.75, 0.4 / 1.75),
        (("--field", "height", "--coefficient", 3, 1), 1 - 0.6 / 1.75, 0.6 / 1.75),
        (("--field", "height", "--coefficient", 0, 0, 0, 1), 1, 0),
        (("--field", "height", "--source", "-1"), 0.8 - 0.2 / 1.75, 0.2 / 1.75 - 0.2),
        (("--field", "height", "--source", "weight e"), 1.4 - 0.2 / 1.75, 0.2 / 1.75 + 0.4),
        (("--field", "height", "--dirichlet", "inlet=data"), 1, 0.2 / 1.75),
        (("--field", "height", "--dirichlet", "inlet=0"), 1 - 0.4 / 1.5, 0.2 / 1.75),
    ],
)
def test_plateaus_move_as_the_options_say(tvflow, results, strip, tmp_path, options, left, right):
    tvflow("flow", strip, *QUICK, *options, "-o", tmp_path / "run")
    run = results(tmp_path / "run")
    assert run.times == [0, 0.1, 0.2]
    for x, height in [(1, left), (3, right)]:
        np.testing.assert_allclose(run.frames[-1, run.points[:, 0] == x], height, atol=4e-3)


@pytest.mark.parametrize("diffusion", [2, "weight e"])
def test_diffusion_and_source_settle_in_a_channel_and_resume(tvflow, results, strip, tmp_path, diffusion):
    # The stress 4 − x falls below the yield stress 1 at x = 3. Up to there, 2u' = 3 − x.
    options = (
        "--formula",
        0,
        "--source",
        1,
        "--diffusion",
        diffusion,
        "--dirichlet",
        "inlet=0",
        "--rtol",
        1e-4,
    )
    tvflow("flow", strip, *options, "--t-end", 200, "--dt", 50, "--no-pictures", "-o", tmp_path / "run")
    tvflow("resume", tmp_path / "run")
    run = results(tmp_path / "run")
    np.testing.assert_allclose(run.frames[-1], (9 - (3 - run.points[:, 0].clip(max=3)) ** 2) / 4, atol=5e-3)


def test_the_example_of_a_pipe_brings_its_source_and_viscosity(tvflow, results, tmp_path):
    tvflow("flow", "--example", "bingham-pipe", "--res", 16, "--rtol", 1e-3, "--no-pictures", "-o", tmp_path)
    assert results(tmp_path).frames[-1].max() == pytest.approx(0.25, abs=0.01)
    assert "has no source" in tvflow("spectrum", "--example", "bingham-duct", "-o", tmp_path / "a", status=2)


def test_chosen_steps_land_on_the_times_and_keep_the_boundary(tvflow, results, strip, tmp_path):
    options = ("--field", "height", "--dirichlet", 0.25, "--times", 0.013, "--save-every", 1000)
    tvflow("flow", strip, "--t-end", 0.05, *options, "--no-pictures", "-o", tmp_path / "run")
    run = results(tmp_path / "run")
    assert run.times == [0, 0.013, 0.05]
    assert (run.frames[:, run.points[:, 1] != 0.5] == 0.25).all()


def test_an_image_flows_in_the_units_of_its_spacing(tvflow, tmp_path):
    np.save(tmp_path / "step.npy", np.tile(np.arange(8) < 4, (3, 1)))
    tvflow("flow", tmp_path / "step.npy", "--spacing", 1, 0.5, *QUICK, "-o", tmp_path / "run")
    expected = np.where(np.arange(8) < 4, 1 - 0.2 / 1.75, 0.2 / 1.75)
    np.testing.assert_allclose(np.load(tmp_path / "run/final.npy"), np.tile(expected, (3, 1)), atol=4e-3)


@pytest.mark.parallel
def test_a_signal_is_held_at_its_two_ends_only(tvflow, shared_path):
    np.save(shared_path / "flat.npy", np.ones(12))
    tvflow("flow", shared_path / "flat.npy", "--dirichlet", 0, *QUICK, "-o", shared_path / "run")
    np.testing.assert_allclose(np.load(shared_path / "run/final.npy"), [0, *[0.96] * 10, 0], atol=2e-3)


@pytest.mark.skipif(not common.has_adios2, reason="DOLFINx has no ADIOS2")
def test_vtx_holds_the_last_values(tvflow, results, strip, tmp_path):
    tvflow("flow", strip, "--field", "height", *QUICK, "--vtx", "-o", tmp_path / "run")
    stored = b"".join(file.read_bytes() for file in (tmp_path / "run/solution.bp").iterdir())
    assert all(value.tobytes() in stored for value in results(tmp_path / "run").frames[-1])


@pytest.mark.parallel
def test_a_finished_run_resumes_to_the_same_results(tvflow, results, strip, shared_path):
    options = ("--values", "left=1", "--coefficient", "weight e", "--dirichlet", "inlet=data")
    tvflow("flow", strip, *QUICK, *options, "-o", shared_path / "run")
    before = results(shared_path / "run")
    np.testing.assert_allclose(before.frames[-1, before.points[:, 0] == 4], 0.4 / 1.75, atol=4e-3)
    assert "had finished" in tvflow("resume", shared_path / "run")
    assert results(shared_path / "run").summary == before.summary


def test_a_solver_that_fails_leaves_a_run_that_another_can_finish(
    tvflow, results, strip, tmp_path, monkeypatch
):
    monkeypatch.setitem(case._SOLVERS, "paper", lambda: tv.PaperIteration(max_iterations=1))
    tvflow("flow", strip, "--field", "height", *QUICK, "--solver", "paper", "-o", tmp_path, status=1)
    assert results(tmp_path).summary["status"] == "failed"
    tvflow("resume", tmp_path, "--solver", "primal-dual")
    assert results(tmp_path).frames[-1].max() == pytest.approx(1 - 0.2 / 1.75, abs=4e-3)


def test_a_checkpoint_of_another_run_is_refused(tvflow, results, strip, tmp_path):
    np.save(strip.with_suffix(".npy"), np.eye(4))
    runs = {"own": (strip, "--formula", "x"), "settings": (strip, "--formula", "x", "--norm", 1)}
    for name, arguments in (runs | {"mesh": (strip.with_suffix(".npy"),)}).items():
        tvflow("flow", *arguments, *QUICK, "-o", tmp_path / name)
    shutil.copy(tmp_path / "own/checkpoint.h5", tmp_path / "settings")
    assert "norm = 2, not 1" in tvflow("resume", tmp_path / "settings", status=1)
    shutil.copy(tmp_path / "mesh/problem.h5", tmp_path / "own")
    assert "another mesh" in tvflow("resume", tmp_path / "own", status=1)
    (tmp_path / "mesh/checkpoint.h5").write_bytes(b"\x89HDF")
    assert "damaged" in tvflow("resume", tmp_path / "mesh", status=1)
    assert all(results(tmp_path / name).times == [0, 0.1, 0.2] for name in ("own", "settings", "mesh"))


def test_the_spectrum_separates_plateaus_by_size(tvflow, tmp_path):
    x = np.arange(200)
    narrow, wide = (abs(x - 40.5) < 2) * 1.0, (abs(x - 130.5) < 10) * 1.0
    np.save(tmp_path / "signal.npy", narrow - wide)
    options = (
        "--t-end",
        12,
        "--dt",
        0.25,
        "--bands",
        5,
        "--mass",
        "lumped",
        "--dirichlet",
        0,
        "--rtol",
        1e-3,
    )
    tvflow("spectrum", tmp_path / "signal.npy", *options, "--no-pictures", "-o", tmp_path / "run")
    t, amplitude = np.loadtxt(tmp_path / "run/spectrum.csv", delimiter=",", skiprows=1).T
    assert t[t < 5][amplitude[t < 5].argmax()] == pytest.approx(2, abs=0.3)
    small, large, residual = np.load(tmp_path / "run/bands.npy")
    np.testing.assert_allclose(small + large + residual, narrow - wide, atol=1e-12)
    np.testing.assert_allclose([small, large], [narrow, -wide], atol=0.02)
    np.testing.assert_array_equal(meshio.read(tmp_path / "run/bands.vtu").point_data["band_1"], large)
