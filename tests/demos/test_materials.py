"""The materials demos, against closed forms."""

import importlib
import math
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from meshes import gathered
from PIL import Image

DEMOS = Path(__file__).resolve().parents[2] / "demos"


@pytest.fixture
def demo(monkeypatch, shared_path):
    """Runs a demo's quick setting in this process, and gives its variables."""
    monkeypatch.syspath_prepend(DEMOS)

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(shared_path)])
        variables = runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        MPI.COMM_WORLD.barrier()
        return variables

    return run


def test_bingham_flow_has_its_profile_its_critical_stress_and_its_stop(demo):
    variables = demo("bingham")
    tables = variables["report"].tables
    *_, finest, rates = tables["bingham_pipe"]
    for name in ("profile", "flux"):
        assert finest[name] < 0.003
        assert float(rates[name]) == pytest.approx(2, abs=0.15)

    (critical,) = tables["bingham_critical"]
    assert critical["flows up to τ"] == pytest.approx(1 / (2 + math.sqrt(math.pi)), rel=0.02)
    assert critical["flux at 0.98 τ*"] > 1e-5
    assert critical["flux at 1.02 τ*"] == 0

    # ‖u‖ falls at 2π²‖u‖ + 2√π τ or faster, by Poincaré's and the isoperimetric inequality.
    exact, *smoothed = tables["bingham_stop"]
    size = math.sqrt(variables["integral"](variables["duct"].u ** 2))
    latest = math.log(1 + 2 * math.pi**2 * size / (2 * math.sqrt(math.pi) * 0.15)) / (2 * math.pi**2)
    assert latest / 2 < exact["at rest from t"] <= latest + 2 * variables["dt"]
    assert all(row["at rest from t"] is None and row["last flux"] > 0 for row in smoothed)

    x, y = abs(variables["centres"][:2])
    is_rigid = variables["lengths"] < 0.999
    assert is_rigid[np.hypot(x, y) < 0.2].all()
    assert is_rigid[np.minimum(x, y) > 0.46].any()
    assert not is_rigid[(np.maximum(x, y) > 0.35) & (np.minimum(x, y) < 0.3)].any()


def test_two_grains_approach_the_closed_form_at_first_order(demo):
    *meshes, rates = demo("two_grains")["report"].tables["two_grains"]
    assert meshes[-1]["φ"] < 0.03
    assert meshes[-1]["energy"] < 0.05
    assert [float(rates["φ"]), float(rates["energy"])] == pytest.approx([1, 1], abs=0.15)
    assert [row["largest jump of θ"] for row in meshes] == pytest.approx([1] * 3, abs=0.01)


@pytest.mark.parallel
def test_each_half_step_of_a_polycrystal_lowers_its_energy(monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    grains = importlib.import_module("grains").polycrystal(24, 4)
    angles, energies = gathered(grains.theta), [grains.energy()]
    for _ in range(4):
        for half_step in (grains.step_phi, grains.step_theta):
            half_step()
            energies.append(grains.energy())
    assert (np.diff(energies) < 0).all()
    assert 0 < gathered(grains.phi).min() < gathered(grains.phi).max() <= 1
    assert angles.min() < gathered(grains.theta).min() < gathered(grains.theta).max() < angles.max()


def test_the_polycrystal_is_filmed(demo, shared_path):
    rows = demo("grains")["report"].tables["grains"]
    with Image.open(shared_path / "grains.gif") as film:
        assert film.n_frames == len(rows) > 1
    assert len((DEMOS / "grains.py").read_text(encoding="utf-8").splitlines()) < 150
