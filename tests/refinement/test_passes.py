"""`refine` meets its tolerance with a true bound, or raises with the best result."""

import math

import numpy as np
import pytest
from dolfinx import fem
from meshes import WORLD, box, gathered, rough

import tvflow_fenicsx as tv
from tvflow_fenicsx._refinement import marking
from tvflow_fenicsx._refinement.lineage import cell_count
from tvflow_fenicsx._runtime import interrupt


def square(element="DG"):
    return tv.examples.create("square", resolution=4, element=element)


def cells(u):
    return cell_count(u.function_space.mesh)


@pytest.mark.parallel
def test_minimiser_of_the_square():
    example = square()
    before = example.u0.function_space.mesh.geometry.x.copy()
    result = tv.minimize(example.u0, 10.0, bcs=example.bcs, refine=tv.Refine(rtol=0.12))
    assert example.error(result.u, 0.1) <= result.total_bound <= 0.12 * math.sqrt(3 / 4)
    assert result.error_bound <= result.tolerance <= 0.01 * math.sqrt(3 / 4) * (1 + 1e-9)
    assert 64 < cells(result.u) < 1024
    assert gathered(result.indicators).sum() == pytest.approx(1)
    assert np.array_equal(example.u0.function_space.mesh.geometry.x, before)


@pytest.mark.parametrize("dt", [0.025, None])
def test_flow_of_the_square(dt, capsys):
    example = square()
    flow = tv.Flow(example.u0, 0.1, dt=dt, bcs=example.bcs, rtol=0.05, refine=tv.Refine(rtol=0.2))
    assert (flow.t, flow.history, flow.total_tolerance) == (0, [], pytest.approx(0.2 * math.sqrt(3 / 4)))
    u, asked = flow.u, flow.tolerance
    for step in flow:
        assert example.error(u, step.t) <= step.total_bound <= flow.total_tolerance
        assert step.error_bound <= asked <= 0.05 * math.sqrt(3 / 4) * (1 + 1e-9)
        assert dt is None or step.dt == pytest.approx(dt)
    assert flow.u is u
    assert flow.indicators.function_space.mesh is u.function_space.mesh
    assert capsys.readouterr().err == ""


def test_a_source_sets_the_scale_of_data_that_have_none():
    """f = 10 on the left half: the halves part, and rise at 10 − 2 and at 2."""
    space = fem.functionspace(box("interval", 4), ("DG", 0))
    source = fem.Function(space)
    source.interpolate(lambda x: 10.0 * (x[0] < 0.5))
    flow = tv.Flow(fem.Function(space), 0.1, source=source, refine=tv.Refine(rtol=0.01))
    assert np.sort(gathered(flow.run()))[[0, -1]] == pytest.approx([0.2, 0.8], abs=0.01)
    assert flow.history[-1].total_bound <= flow.total_tolerance == pytest.approx(0.01 * 0.5)


def test_progress_shows_each_pass(capsys):
    example = square()
    tv.Flow(example.u0, 0.02, dt=0.02, bcs=example.bcs, refine=tv.Refine(rtol=0.12)).run(progress=True)
    shown = capsys.readouterr().err
    assert "pass 1: 64 cells, total bound" in shown
    assert "pass 2: " in shown


def test_max_cells_raises_with_the_best_result():
    example = square()
    with pytest.raises(tv.ConvergenceError, match="max_cells = 300") as caught:
        tv.minimize(example.u0, 10.0, bcs=example.bcs, refine=tv.Refine(rtol=1e-3, max_cells=300))
    best = caught.value.result
    assert 150 < cells(best.u) <= 300
    assert example.error(best.u, 0.1) <= best.total_bound < 0.2


@pytest.mark.parallel
def test_at_the_memory_limit_a_flow_raises_once_and_goes_on_with_the_best_mesh(monkeypatch):
    is_short = WORLD.rank == WORLD.size - 1
    monkeypatch.setattr(marking, "free_memory", lambda: 200 * marking._BYTES[2] if is_short else 2**40)
    example = square()
    flow = tv.Flow(example.u0, 0.05, dt=0.05, bcs=example.bcs, refine=tv.Refine(rtol=1e-3))
    with pytest.raises(tv.ConvergenceError, match="free memory") as caught:
        flow.run()
    best = caught.value.result
    assert example.error(best.u, 0.05) <= best.total_bound
    assert 64 < cells(flow.run()) == cells(best.u) <= 200
    assert flow.history[-1].total_bound == pytest.approx(best.total_bound, rel=0.02)


def test_a_given_step_that_is_too_long_is_named():
    u0 = rough(box("interval", 8))
    with pytest.raises(tv.ConvergenceError, match="shorten dt") as caught:
        tv.Flow(u0, 0.1, dt=0.1, refine=tv.Refine(rtol=1e-3)).run()
    assert cells(caught.value.result.u) < 2000


@pytest.mark.parametrize("name", ["source", "Dirichlet values", "coefficient", "mesh"])
def test_an_input_is_free_until_the_passes_and_raises_after_them(name):
    u0 = rough(box("interval", 4), family="DG")
    domain, source = u0.function_space.mesh, u0.copy()
    value, weight = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    settings = {"source": source, "bcs": [tv.Dirichlet(value)], "energy": tv.TotalVariation(weight)}
    settings |= {"dt": 0.01, "refine": tv.Refine(rtol=0.5)}
    arrays = {"source": source.x.array, "Dirichlet values": value.value, "coefficient": weight.value}
    array, flow = arrays.get(name, domain.geometry.x), tv.Flow(u0, 0.02, **settings)
    array *= 2
    assert next(iter(flow)) == next(iter(tv.Flow(u0, 0.02, **settings)))
    array *= 2
    with pytest.raises(ValueError, match=f"the {name} changed, but refine"):
        flow.run()


def test_interrupted_passes_start_again():
    flow = tv.Flow(rough(box("interval", 4), family="DG"), 0.02, dt=0.01, refine=tv.Refine(rtol=0.5))
    with pytest.raises(interrupt.Interrupted), interrupt.watching(lambda: True):
        flow.run()
    flow.run()
    assert flow.history[-1].total_bound <= flow.total_tolerance


def test_what_cannot_be_refined_is_refused_at_once():
    u0 = rough(box("triangle", 2))
    corner = fem.locate_dofs_geometrical(u0.function_space, lambda x: x[0] + x[1] < 0.1)
    for data, keywords, message in [
        (rough(box("quadrilateral", 2)), {}, "refine .* quadrilateral"),
        (u0, {"bcs": [fem.dirichletbc(0.0, corner, u0.function_space)]}, "refine .* whole facets"),
        (u0, {"energy": tv.TotalVariation(diffusion=1.0)}, "refine .* diffusion"),
        (u0, {"solver": tv.PaperIteration(residual_constants=(1, 1))}, "residual_constants"),
    ]:
        with pytest.raises(ValueError, match=message):
            tv.Flow(data, 1.0, dt=0.1, refine=tv.Refine(), **keywords)
    with pytest.raises(TypeError, match="refine must be None or a Refine"):
        tv.Flow(u0, 1.0, refine=0.05)
    for keywords in {"rtol": 0}, {"atol": -1}, {"max_cells": 0}:
        with pytest.raises(ValueError, match=next(iter(keywords))):
            tv.Refine(**keywords)
