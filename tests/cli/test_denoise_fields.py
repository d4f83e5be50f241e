"""`tvflow denoise` on meshes: holes, outliers, bounds, the chosen weight, jumps and the whole error.

The mesh is (0, 4) x (0, 1) with a step at x = 2, so that the weight w moves each half by w / 2.
"""

import os
import re

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista

from tvflow_fenicsx._cli import denoise_field
from tvflow_fenicsx._runtime import threads

X, Y = np.indices((17, 5)).reshape(2, -1) / 4
_FIRST = np.add.outer(5 * np.arange(16), np.arange(4)).reshape(-1, 1)
TRIANGLES = np.vstack([_FIRST + np.array([0, 5, 6]), _FIRST + np.array([0, 6, 1])])
RAMP = np.clip(4 * (X - 2) + 0.5, 0, 1)
ON_CELLS = 1.0 * (X[TRIANGLES].mean(axis=1) > 2)


@pytest.fixture
def denoised(tvflow, shared_path):
    """Returns the output as VTK reads it, and what was printed."""

    def run(fields, *options, status=0):
        source, target = shared_path / "in.vtu", shared_path / "out.vtu"
        on_points = {name: values for name, values in fields.items() if len(values) == len(X)}
        on_cells = {name: [values] for name, values in fields.items() if len(values) != len(X)}
        MPI.COMM_WORLD.barrier()
        if MPI.COMM_WORLD.rank == 0:
            points = np.column_stack([X, Y, 0 * X])
            meshio.Mesh(points, {"triangle": TRIANGLES}, on_points, on_cells).write(source)
        MPI.COMM_WORLD.barrier()
        printed = tvflow("denoise", source, "--field", "g", *options, "--force", "-o", target, status=status)
        return printed if status else (pyvista.read(target), printed)

    return run


@pytest.mark.parallel
def test_missing_values_have_no_influence_and_stay_missing(denoised, shared_path):
    known = np.hypot(X - 1, Y - 0.5) > 0.1
    options = ("-w", 0.1, "--rtol", 1e-3)
    holed, printed = denoised({"g": np.where(known, RAMP, np.nan)}, *options)
    np.testing.assert_array_equal(np.isnan(holed["g"]), ~known)
    np.testing.assert_allclose(holed["g"][known & (X < 2)], 0.1 / (15 / 8 - 1 / 16), atol=2e-3)
    assert "1 of 85 values are missing" in printed
    fields = {"g": np.where(known, RAMP, 1e3), "valid": 255 * known.astype("u1")}
    masked, _ = denoised(fields, *options, "--known", "valid")
    np.testing.assert_allclose(masked["g"], np.where(known, holed["g"], 1e3), atol=2e-3)
    if MPI.COMM_WORLD.rank == 0:
        np.save(shared_path / "mask.npy", known)
    filled, _ = denoised(fields, *options, "--known", shared_path / "mask.npy", "--fill")
    np.testing.assert_allclose(filled["g"], np.nan_to_num(holed["g"], nan=holed["g"][0]), atol=2e-3)
    assert "no such file, and no field" in denoised(fields, "--known", "other", status=1)


def test_an_unknown_cell_has_no_part_in_the_mean_at_its_nodes(denoised):
    known = np.arange(len(TRIANGLES)) != 20
    result, _ = denoised({"g": np.where(known, 3.0, 1e6), "valid": 1 * known}, "-w", 0.1, "--known", "valid")
    np.testing.assert_allclose(result["g"], 3, atol=1e-6)


def test_outliers_and_bounds(denoised):
    spoilt = np.where(np.hypot(X - 1, Y - 0.5) < 0.1, 9, RAMP)
    result, _ = denoised(
        {"g": spoilt}, "--fidelity", "l1", "-w", 0.2, "--bounds", "none", 0.75, "--rtol", 1e-3
    )
    np.testing.assert_allclose(result["g"][X != 2], RAMP.clip(max=0.75)[X != 2], atol=5e-3)
    assert result["g"].max() <= 0.75


@pytest.mark.parallel
def test_the_weight_is_chosen_and_a_picture_is_drawn(denoised, shared_path):
    noise = np.random.default_rng(0).normal(0, 0.1, len(X))
    result, printed = denoised({"g": RAMP + noise}, "--picture", shared_path / "a.png")
    assert float(re.search(r"noise (\S+) \(estimated\)", printed)[1]) == pytest.approx(0.1, rel=0.4)
    assert np.std(result["g"] - RAMP) < 0.06
    assert (shared_path / "a.png").exists() or "not all pictures" in printed


def test_jumps_are_kept_and_the_whole_error_is_bounded(denoised):
    for more in (("--mesh-error",), ("--refine", 0.05)):
        result, printed = denoised({"g": ON_CELLS}, "-w", 0.2, "--element", "DG", *more)
        exact = np.where(result.cell_centers().points[:, 0] > 2, 0.9, 0.1)
        areas, values = result.compute_cell_sizes()["Area"], result.point_data_to_cell_data()["g"]
        bound = float(re.search(r"total bound (\S+), which", printed)[1])
        assert np.sqrt(areas @ (values - exact) ** 2) <= bound <= 0.05


def test_diffusion_turns_a_step_into_a_slope(denoised):
    # Away from the plateaus K u'' = (u - g) / w, so the slope at the step is about 1 / (2 sqrt(K w)) or less.
    sharp, _ = denoised({"g": RAMP}, "-w", 0.01)
    smooth, _ = denoised({"g": RAMP}, "-w", 0.01, "--diffusion", 25)
    rises = [result["g"][X == 2.25].mean() - result["g"][X == 2].mean() for result in (sharp, smooth)]
    assert rises == pytest.approx([0.5, 0.5 * (1 - np.exp(-0.5))], abs=0.03)


def test_the_number_of_threads_holds_for_the_solve_and_no_longer(denoised, monkeypatch):
    seen, minimize = [], denoise_field.minimize

    def watched(*arguments, **keywords):
        seen.append(threads.thread_count())
        return minimize(*arguments, **keywords)

    monkeypatch.setattr(denoise_field, "minimize", watched)
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    denoised({"g": RAMP}, "-w", 0.1, "--threads", 3)
    assert (seen, os.environ["OMP_NUM_THREADS"]) == ([3], "1")


def test_options_for_images_are_refused(denoised):
    printed = denoised({"g": RAMP}, "--axes", "YX", "--units", "file", status=2)
    assert "--units, --axes cannot be used with the mesh" in printed


@pytest.mark.parametrize("element", ["P1", "CR", "DG"])
@pytest.mark.parametrize("clean", [RAMP, ON_CELLS], ids=["points", "cells"])
def test_the_noise_is_that_of_the_stored_values_whatever_the_element(denoised, clean, element):
    noise = np.random.default_rng(0).normal(0, 0.1, len(clean))
    result, printed = denoised({"g": clean + noise}, "--element", element)
    assert float(re.search(r"noise (\S+)", printed)[1]) == pytest.approx(0.1, rel=0.35)
    if element == "DG" and clean is ON_CELLS:
        assert np.std(result.point_data_to_cell_data()["g"] - clean) < 0.04


@pytest.mark.parallel
def test_constant_components_hide_no_noise_and_edges_feign_none(denoised):
    noisy = RAMP + np.random.default_rng(0).normal(0, 0.1, len(X))
    printed = denoised({"g": np.column_stack([noisy, 0 * X, 0 * X])})[1]
    assert float(re.search(r"noise (\S+)", printed)[1]) == pytest.approx(0.1, rel=0.35)
    assert "no noise is found" in denoised({"g": RAMP})[1]


@pytest.mark.parallel
@pytest.mark.parametrize("element", ["P1", "CR"])
def test_bounds_holes_and_walls_hold_at_the_points_that_are_written(denoised, element):
    noisy, known = RAMP + np.random.default_rng(0).normal(0, 0.3, len(X)), abs(X - 1) > 0.1
    options = "--known", "k", "--bounds", "-1e-1", 0.9, "--dirichlet", 0.5, "--element", element, "-w", 0.01
    u = denoised({"g": noisy, "k": known.astype(np.int32)}, *options)[0]["g"]
    assert -0.1 <= u[known].min() < u[known].max() <= 0.9
    np.testing.assert_array_equal(u[~known], noisy[~known])
