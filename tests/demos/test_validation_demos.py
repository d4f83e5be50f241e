"""The quick setting of each validation demo, against closed forms and an independent solver."""

import math
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from demos.grid_reference import Grid
from scipy import optimize

import tvflow_fenicsx as tv

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.fixture
def demo(monkeypatch, shared_path):
    """Runs a demo in this process, checks that its results have a place in the docs, and gives its tables."""
    monkeypatch.syspath_prepend(ROOT / "demos")

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(shared_path)])
        report = runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")["report"]
        MPI.COMM_WORLD.barrier()
        for table in report.tables:
            assert (shared_path / f"{table}.md").read_text(encoding="utf-8").startswith("| ")
            assert f"<!-- table: {table} -->" in PAGE
        for figure in report.figures:
            assert figure.read_bytes().startswith(b"\x89PNG")
            assert f"(figures/{figure.name})" in PAGE
        return report.tables

    return run


def unit_disc(x, y, t):
    return max(1 - 2 * t, 0) * (np.hypot(x, y) < 1 - 1e-12)


def test_disc(demo):
    rows = demo("disc")["disc"]
    grid = Grid(-1.5, 1.5, 12)
    times, states = grid.flow(unit_disc(grid.x, grid.y, 0), extinct=0.002)
    assert rows[0]["error"] == pytest.approx(max(grid.errors(times, states, unit_disc)), rel=3e-3)
    assert rows[0]["extinction"] == pytest.approx(times[-1])
    # Every element is at least as good as the proved rate ¼, and within one cell of the extinction time.
    assert all(float(row["rate"]) > 0.25 for row in rows if row["rate"])
    assert all(abs(row["extinction"] - 0.5) < row["h"] for row in rows)


def test_crouzeix_raviart_has_the_optimal_rate_and_the_extinction_time():
    errors, extinct = [], []
    for cells_per_unit in (8, 32):
        disc = tv.examples.create("disc", resolution=3 * cells_per_unit, element="CR")
        flow = tv.Flow(disc.u0, disc.t_end, dt=disc.dt, bcs=disc.bcs)
        seen = [(disc.error(flow.u, step.t), step.t, disc.reached(flow.u)) for step in flow]
        errors.append(max(error for error, _, _ in seen))
        extinct.append(min(t for _, t, events in seen if events))
    assert math.log(errors[0] / errors[1], 4) >= 0.45
    assert extinct[1] == pytest.approx(0.5, rel=0.015)


def test_three_discs(demo):
    def exact(x, y, t):
        centres = np.array([1j, 1j * np.exp(2j * np.pi / 3), 1j * np.exp(-2j * np.pi / 3)]) / math.sqrt(3)
        return max(1 - 10 * t, 0) * sum(np.abs(x + 1j * y - centre) < 0.2 for centre in centres)

    row = demo("three_discs")["three_discs"][0]
    grid = Grid(-1, 1, 32)
    u0 = exact(grid.x, grid.y, 0)
    times, states = grid.flow(u0, extinct=0.002)
    assert row["error"] == pytest.approx(max(grid.errors(times, states, exact)), rel=5e-3)
    assert row["extinction"] == pytest.approx(times[-1])
    assert row["leak"] == pytest.approx(np.abs(states[:, u0 == 0]).sum(axis=1).max() / u0.sum(), rel=0.02)


def test_annulus(demo):
    _, _, coarse, *_, sharpest = demo("annulus")["annulus"]
    grid = Grid(-1, 1, 16)
    radius = np.hypot(grid.x, grid.y)
    times, states = grid.flow(4.0 * ((radius > 0.25) & (radius < 0.5)), extinct=0.005)
    merge = np.argmax(states.max(axis=1) - states[:, radius.argmin()] < 0.02)
    assert coarse["merge"] == pytest.approx(times[merge])
    assert coarse["merge height"] == pytest.approx(states[merge].max(), abs=5e-3)
    assert coarse["extinction"] == pytest.approx(times[-1])
    measured = [sharpest[key] for key in ("merge", "merge height", "extinction")]
    assert measured == pytest.approx([0.25, 2, 0.75], rel=0.06)


def test_jumps(demo):
    tables = demo("jumps")
    coarse, fine = tables["jumps_annulus"]
    assert float(fine["rate"]) > 0.85
    for row in (coarse, fine):
        assert [row["merge"], row["extinction"]] == pytest.approx([1 / 4, 3 / 4], abs=row["dt"])
        # The flows of the polygons and of the circles never move further apart than their data are.
        assert row["error"] <= row["error of data"] + row["solver bound"]
    assert all(row["error"] < row["error of Q1"] / 5 for row in tables["jumps_square"])


def test_adaptive(demo):
    tables = demo("adaptive")
    for name in ("adaptive_minimiser", "adaptive_flow", "adaptive_cube"):
        assert all(row.get("error", 0) <= row["total bound"] <= row["tolerance"] for row in tables[name])
        assert tables[name][0]["cells"] < tables[name][-1]["cells"]
    assert all(row["error"] <= row["total bound"] for row in tables["uniform_minimiser"])


def test_inner_loop(demo):
    cold, cold_exact, warm, warm_exact, default = demo("inner_loop")["inner_loop"]
    # With the consistent mass the gap between the plateaus closes at 2/‖u0 − mean‖².
    h = 1 / 4
    meeting = (2 + 2 * h / 3 - (2 + h) ** 2 / 4) / 2
    assert default["plateaus meet in step"] == pytest.approx(meeting / (h / 10), abs=1)
    assert default["distance to a tight solve"] < 0.01
    assert cold["first step"] == warm["first step"] > 10 * warm_exact["first step"]
    assert cold["all steps"] > 4 * max(warm["all steps"], cold_exact["all steps"])


def test_regularized(demo):
    tables = demo("regularized")
    sharp, _, smooth = (row["error at t = 5"] for row in tables["regularized_monotone"])
    assert sharp < 1e-3

    # The same steps of length ⅛, by a general root finder: M δ/dt + Dᵀ(s/√(ε² + s²)) = 0.
    h, nodes = 1 / 32, np.linspace(0, 1, 33)
    mass = h / 6 * (4 * np.eye(31) + np.eye(31, k=1) + np.eye(31, k=-1))

    def residual(change, u):
        slope = np.diff(u + np.pad(change, 1)) / h
        return 8 * mass @ change - np.diff(slope / np.hypot(h, slope))

    u = u0 = np.maximum(nodes - 0.5, 0)
    for _ in range(40):
        u = u + np.pad(optimize.least_squares(residual, np.zeros(31), args=(u,), x_scale=h**2).x, 1)
    change = (u - u0)[1:-1]
    assert smooth == pytest.approx(math.sqrt(change @ mass @ change), rel=1e-3)
    leaks = [row["leak"] for row in tables["regularized_discs"]]
    assert leaks == sorted(leaks)


def test_minimization(demo):
    rows = demo("minimization")["minimization"]
    grid = Grid(-1.5, 1.5, 12)
    data = unit_disc(grid.x, grid.y, 0)
    assert rows[0]["Ψ(data)"] == pytest.approx(grid.variation(data))
    (error,) = grid.errors([0.1], [grid.step(data, 0.1)], unit_disc)
    assert rows[0]["error of minimiser"] == pytest.approx(error, rel=3e-3)
    nodal, averaged = rows[2], rows[-1]
    assert 2 * math.pi < averaged["Ψ(data)"] < nodal["Ψ(data)"]


def test_closed_forms(demo):
    tables = demo("closed_forms")
    exact = [1 / 3, 3 / 16, 1 / (2 + math.sqrt(math.pi)), 1 / (4 + math.pi / (4 - math.pi / 4))]
    exact += [1 / 4, 2 / 3, 5 / 4, math.sin(math.pi / 3) / 2]
    assert [row["at h/2"] for row in tables["closed_forms"]] == pytest.approx(exact, rel=0.1)
    assert all(float(row["rate"]) > 0.25 for row in tables["closed_forms"])
    # The error of the Cheeger constant is of first order, so extrapolation removes most of it.
    coarse, fine = (row["measured"] for row in tables["cheeger_constant"])
    assert 2 * fine - coarse == pytest.approx(2 + math.sqrt(math.pi), rel=0.025)


@pytest.mark.parallel
def test_crystalline(demo):
    for row in demo("crystalline")["crystalline"]:
        # The data keep their shape, so they sink at Ψ(u0)/‖u0‖².
        h = float(row["h"])
        speed = 2 * (1 - h + 0.5 - h) / ((1 - 4 * h / 3) * (0.5 - 4 * h / 3))
        assert row["speed (exact: 6)"] == pytest.approx(speed, rel=2e-3)
        assert row["corner/centre, ℓ¹"] == pytest.approx(1, abs=2e-3)
        assert row["corner/centre, ℓ²"] < 0.7


def test_separate_by_size(demo):
    tables = demo("separate_by_size")
    radii, h = (0.12, 0.22, 0.34), 2 / 48
    assert [2 * row["peak"] for row in tables["spectrum"]] == pytest.approx(radii, abs=h)
    heights = [[row[f"height on r = {r}"] for r in radii] for row in tables["spectrum"]]
    assert np.array(heights) == pytest.approx(np.eye(3), abs=0.05)
    assert max(tables["spectrum_sum"][0].values()) < 1e-12


def test_inverse_source(demo):
    last = demo("inverse_source")["inverse_source"][-1]
    grid, beta = Grid(0, 1, 16), 1e-4
    mass = grid.mass.toarray()
    solve = np.linalg.solve(mass + 0.004 * grid.stiffness.toarray(), mass)
    square = np.maximum(np.abs(grid.x - 0.7), np.abs(grid.y - 0.3)) < 0.16
    truth = (np.hypot(grid.x - 0.33, grid.y - 0.65) < 0.19) + 0.6 * square
    data = solve @ truth + np.random.default_rng(0).normal(0, 0.02, (17, 17)).T.ravel()
    mass = np.diag(mass.sum(axis=1))
    f = grid.minimise(solve.T @ mass @ solve / beta, solve.T @ mass @ data / beta, dirichlet=False)
    misfit, error = solve @ f - data, f - truth
    least = misfit @ mass @ misfit / (2 * beta) + grid.variation(f)
    assert -1e-6 <= last["objective/β"] - least <= last["gap/β"] <= 0.01 * least
    assert last["relative error of f"] ** 2 == pytest.approx(
        error @ mass @ error / (truth @ mass @ truth), rel=0.03
    )


def test_validation_rewrites_only_the_marked_table(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    with_tables = runpy.run_path(str(ROOT / "demos" / "validation.py"))["with_tables"]
    page = "Before\n<!-- table: a -->\n{}\nAfter\n| kept |\n"
    rewritten = with_tables(page.format("| old |\n| 1 |\n"), {"a": [{"new": 0.5}]})
    assert rewritten == page.format("| new    |\n| ------ |\n| 0.5000 |\n")
