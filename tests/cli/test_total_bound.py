"""--mesh-error and --refine, against the closed form of the square."""

import signal

import meshio
import numpy as np
import pytest

from tvflow_fenicsx._runtime.progress import Progress

SQUARE = (
    "flow",
    "--example",
    "square",
    "--element",
    "DG",
    "--resolution",
    4,
    "--t-end",
    0.1,
    "--no-pictures",
)


def test_the_total_bound_is_in_the_table_and_covers_the_true_error(tvflow, results, tmp_path):
    printed = tvflow(*SQUARE, "--mesh-error", "-o", tmp_path)
    run = results(tmp_path)
    bound = max(row["total_bound"] for row in run.history)
    assert run.summary["error_bound"] < run.summary["largest_error"]["value"] <= bound < 0.5
    assert run.summary["total_bound"] == bound and f"total bound {bound:.3g} on 64 cells" in printed
    assert meshio.read(tmp_path / "indicators.vtu").cell_data["share"][0].sum() == pytest.approx(1)


@pytest.mark.parallel
def test_a_refined_run_that_is_stopped_resumes_on_its_mesh(tvflow, results, shared_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Progress, "__call__", lambda self, step: signal.raise_signal(signal.SIGUSR1))
        printed = tvflow(
            *SQUARE, "--refine", 0.2, "--rtol", 0.03, "-o", shared_path, status=128 + signal.SIGUSR1
        )
    assert "pass 1: 64 cells" in printed and "pass 2: " in printed
    printed = tvflow("resume", shared_path)
    assert "goes on from step 1," in printed and "pass " not in printed
    run = results(shared_path)
    summary = run.summary
    assert len(run.cells) == summary["mesh"]["cells"] == summary["passes"][-1]["cells"] > 64
    assert summary["largest_error"]["value"] <= summary["total_bound"] <= summary["total_tolerance"]
    assert summary["total_tolerance"] <= 0.2 * np.sqrt(3 / 4) * (1 + 1e-9)


def test_at_the_limit_of_cells_the_best_result_is_written_and_the_command_fails(tvflow, results, tmp_path):
    for command in ((*SQUARE, "--refine", 0.01, "--max-cells", 70, "--dt", 0.05, "-o"), ("resume",)):
        assert "would pass --max-cells 70; raise that, or --refine" in tvflow(*command, tmp_path, status=1)
        run = results(tmp_path)
        assert run.summary["status"] == "failed" and run.times == [0, 0.05, 0.1]
        assert run.summary["total_bound"] > run.summary["total_tolerance"]


def test_an_image_is_cut_into_triangles_and_comes_back_as_pixels(tvflow, tmp_path):
    np.save(tmp_path / "in.npy", image := np.tile([1.0, 0, 0], (2, 1)))
    options = ("--element", "DG", "--t-end", 0.1, "--dt", 0.1, "--mesh-error", "--no-pictures")
    assert "12 triangle cells" in tvflow("flow", tmp_path / "in.npy", *options, "-o", tmp_path)
    np.testing.assert_allclose(np.load(tmp_path / "final.npy"), np.where(image, 0.9, 0.05), atol=0.01)
