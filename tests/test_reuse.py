"""`minimize` as a proximal map in someone else's loop."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from dolfinx import fem
from meshes import WORLD, boundary_condition, box, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation import coefficient, forms, mesh_operator, skeleton
from tvflow_fenicsx._discretisation.cell_tables import CellTables
from tvflow_fenicsx._solvers import assembled

pytestmark = pytest.mark.parallel


def next_communicator():
    """MPI hands out the lowest free handle, so leaked ones show as a higher number."""
    copies = [WORLD.Dup() for _ in range(50)]
    highest = max(copy.py2f() & 0xFFFF for copy in copies)
    for copy in copies:
        copy.Free()
    return highest


@pytest.mark.parametrize(
    ("solver", "calls"), [(None, 1000), (tv.InteriorPoint(), 50), (tv.PaperIteration(), 50)]
)
def test_warm_calls_repeat_no_set_up_and_leak_nothing(solver, calls, monkeypatch):
    g = rough(box("quadrilateral", 6))
    weight = g.copy()
    weight.x.array[:] = 1 + g.x.array**2
    keywords = {
        "energy": tv.TotalVariation(weight),
        "bcs": [boundary_condition(g.function_space)],
        "solver": solver,
    }
    result = tv.minimize(g, 300.0, rtol=0.05, **keywords)
    for module, name in [
        (skeleton, "CellTables"),
        (coefficient, "compile_expression"),
        (forms, "compile_form"),
        (assembled, "LinearSystem"),
    ]:
        monkeypatch.setattr(module, name, None)
    memory, communicator = psutil.Process().memory_info().rss, next_communicator()
    gc.disable()
    try:
        for call in range(calls):
            g.x.array[:] *= 1 + 0.01 * np.cos(call)
            result = tv.minimize(g, 300.0 + call % 7, initial=result, rtol=0.05, **keywords)
    finally:
        gc.enable()
    assert result.error_bound <= result.tolerance
    assert psutil.Process().memory_info().rss - memory < 2e6
    assert next_communicator() <= communicator + 2


def test_a_mesh_that_moves_between_calls_is_noticed():
    g = rough(box("triangle", 4))
    tv.minimize(g, 20.0)
    g.function_space.mesh.geometry.x[:] **= 2
    oracle, result = Oracle(g.function_space), tv.minimize(g, 20.0)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.05)) <= result.error_bound


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint()])
def test_set_up_is_freed_with_its_space_and_waits_for_no_garbage_collector(solver):
    gc.disable()
    try:
        g = fem.Function(fem.functionspace(box("triangle", 4), ("Lagrange", 1)))
        g.x.array[:] = g.function_space.tabulate_dof_coordinates()[:, 0]  # `interpolate` would make a cycle
        tv.Flow(g, 0.01, solver=solver).run()
        operator = weakref.ref(mesh_operator.operator_for(g.function_space, tv.TotalVariation(), False))
        del g
        assert operator() is None
    finally:
        gc.enable()


def test_new_coefficients_cost_no_space_form_or_memory(monkeypatch):
    g = rough(box("quadrilateral", 4))
    phi = g.copy()
    x = g.function_space.tabulate_dof_coordinates()[:, 0]

    def solve(call, initial):
        phi.x.array[:] = 1 + 0.1 * np.sin(0.01 * call + 5 * x)
        energy = tv.TotalVariation(0.5 * phi**2, diffusion=phi)
        return tv.minimize(g, 30.0 + 0.001 * call, energy=energy, initial=initial, rtol=0.2)

    result = solve(1, solve(0, None))
    for module, name in [
        (coefficient, "compile_expression"),
        (fem, "functionspace"),
        (CellTables, "tabulate"),
    ]:
        monkeypatch.setattr(module, name, None)
    calls = 2000 if WORLD.size == 1 else 200
    for call in range(calls):
        result = solve(call, result)
        if call == calls // 10:
            memory, communicator = psutil.Process().memory_info().rss, next_communicator()
    assert psutil.Process().memory_info().rss - memory < 2e6
    assert next_communicator() <= communicator + 2
    monkeypatch.undo()
    squared = phi.copy()
    squared.x.array[:] = 0.5 * phi.x.array**2
    oracle = Oracle(g.function_space, coefficient=squared, diffusion=phi)
    truth = oracle.minimiser(gathered(g), 1 / (30.0 + 0.001 * call))
    assert oracle.distance(result.u, truth) <= result.error_bound


def test_kept_results_share_their_communicators():
    g = rough(box("interval", 12))
    results = [tv.minimize(g, 1e4, rtol=0.5)]
    communicator = next_communicator()
    for call in range(60):
        results.append(tv.minimize(g, 1e4, energy=tv.TotalVariation(1 + call / 1000), rtol=0.5))
    assert next_communicator() <= communicator + 2
    assert not np.shares_memory(results[0].u.x.array, results[1].u.x.array)


def test_a_flow_that_only_one_rank_has_collected_holds_up_nobody():
    domain = box("triangle", 4)
    gc.disable()
    try:
        cycle = [tv.Flow(rough(domain), 0.01, dt=0.01, solver=tv.InteriorPoint())]
        cycle[0].run()
        cycle.append(cycle)
        del cycle
        if WORLD.rank == 0:
            gc.collect()
        result = tv.minimize(rough(domain), 20.0, solver=tv.InteriorPoint())
    finally:
        gc.enable()
    assert result.error_bound <= result.tolerance


def test_a_mesh_that_moved_under_a_solver_and_back_leaves_the_set_up_sound():
    g = rough(box("triangle", 4))
    x = g.function_space.mesh.geometry.x
    flow = tv.Flow(g, 0.02, dt=0.01, solver=tv.InteriorPoint())
    x *= 2
    with pytest.warns(RuntimeWarning, match="mesh"):
        flow.run()
    x /= 2
    oracle = Oracle(g.function_space)
    first = oracle.minimiser(gathered(g), 0.01)
    assert oracle.distance(flow.u, oracle.minimiser(first, 0.01)) <= flow.history[-1].error_bound
    result = tv.minimize(g, 100.0, solver=tv.InteriorPoint())
    assert oracle.distance(result.u, first) <= result.error_bound


def test_a_start_from_another_norm_gives_a_feasible_dual():
    g = rough(box("triangle", 6))
    first = tv.minimize(g, 1e3, energy=tv.TotalVariation(norm=1), rtol=1e-4)
    result = tv.minimize(g, 1e3, initial=first, atol=1.0)
    assert result.iterations == 0
    assert np.linalg.norm(gathered(result.z).reshape(-1, 2), axis=1).max() <= 1 + 1e-15


@pytest.mark.skipif(WORLD.size > 1, reason="the threads of two ranks would take their turns in other orders")
def test_threads_take_turns_on_one_space():
    data = rough(box("triangle", 24))
    scaled = [fem.Function(data.function_space) for _ in range(24)]
    for number, g in enumerate(scaled):
        g.x.array[:] = (1 + number % 4) * data.x.array

    def solved(g):
        return tv.minimize(g, 300.0).u.x.array, tv.Flow(g, 0.004, dt=0.002).run().x.array

    alone = np.array(list(map(solved, scaled)))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solved, scaled)), alone)
