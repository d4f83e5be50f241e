"""The denoising demos remove most of the noise that they add."""

import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import skimage

DEMOS = Path(__file__).resolve().parents[2] / "demos"


@pytest.fixture
def demo(monkeypatch, shared_path):
    """Runs a demo's quick setting in this process, and gives its variables."""

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(shared_path)])
        variables = runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        MPI.COMM_WORLD.barrier()
        assert (shared_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return variables

    return run


def test_the_photograph_is_as_good_as_scikit_image_at_its_best(demo, shared_path):
    variables = demo("denoise_photograph")
    clean, noisy = variables["clean"], variables["noisy"]
    theirs = [
        skimage.restoration.denoise_tv_chambolle(noisy, weight=weight, channel_axis=-1)
        for weight in (0.05, 0.1, 0.2)
    ]
    assert variables["best"] == variables["noise_level"]
    ours = skimage.io.imread(shared_path / "denoised.png") / 255
    psnr = skimage.metrics.peak_signal_noise_ratio
    assert psnr(clean, ours) > max(psnr(clean, image) for image in theirs) > 26


@pytest.mark.parallel
def test_the_torus_loses_half_its_error(demo, shared_path):
    variables = demo("denoise_surface")
    # Independent noise of deviation σ at the nodes of P1 triangles has the squared norm σ² · area / 2.
    assert variables["errors"]["noisy"] == pytest.approx(0.3 * np.sqrt(4 * np.pi**2 * 0.4 / 2), rel=0.06)
    torus = meshio.read(shared_path / "torus_denoised.vtu")
    truth = variables["patches"](torus.points.T)
    assert np.std(torus.point_data["denoised"] - truth) < 0.5 * np.std(torus.point_data["signal"] - truth)
