import copy
import dataclasses
import pickle

import numpy as np
import pytest
from dolfinx import fem
from meshes import KINDS, WORLD, boundary_condition, box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime import interrupt

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("kind", KINDS)
def test_true_error_is_below_the_bound_and_the_bound_below_the_tolerance(kind):
    u0 = rough(distorted(kind))
    data = gathered(u0)
    for bcs, mass in ([], "consistent"), ([boundary_condition(u0.function_space, lambda x: x[0])], "lumped"):
        flow = tv.Flow(u0, 0.07, dt=0.02, bcs=bcs, mass=mass)
        Oracle(u0.function_space, bcs, mass=mass).check_flow(flow, u0)
    assert np.array_equal(gathered(u0), data)


def test_steps_land_on_the_times_and_leave_no_sliver():
    flow = tv.Flow(rough(box("interval", 8)), 0.6, dt=0.1, times=[0.3, 0.25, 0, 0.6, 0.25])
    assert (flow.t, flow.history) == (0, [])
    steps = list(flow)
    assert [step.t for step in steps] == pytest.approx([0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6])
    assert {0.25, 0.3, 0.6} <= {step.t for step in steps}
    assert [step.index for step in steps] == [1, 2, 3, 4, 5, 6, 7]
    assert sum(step.dt for step in steps) == pytest.approx(0.6)
    assert flow.history == steps
    assert list(flow) == []
    with pytest.raises(dataclasses.FrozenInstanceError):
        steps[0].t = 1


def test_a_step_longer_than_the_run_is_cut():
    flow = tv.Flow(rough(box("interval", 8)), 0.01, dt=5.0)
    assert flow.run() is flow.u
    assert [step.dt for step in flow.history] == [0.01]


def test_flow_starts_with_the_dirichlet_values_written_in():
    u0 = rough(box("triangle", 4))
    bcs = [boundary_condition(u0.function_space, lambda x: 3 + x[1])]
    expected = Oracle(u0.function_space, bcs).constrained(gathered(u0))
    assert np.array_equal(gathered(tv.Flow(u0, 1.0, bcs=bcs).u), expected)


def test_plateaus_move_at_their_exact_speeds_and_end_at_the_mean():
    u0 = field(box("interval", 16), lambda x: 1.0 * (x[0] < 0.27))
    length, flow = 4.5 / 16, tv.Flow(u0, 0.3, dt=0.01, mass="lumped", rtol=1e-4)
    for step in flow:
        low, high = min(step.t / (1 - length), length), max(1 - step.t / length, length)
        assert flow.u.x.array == pytest.approx(np.where(u0.x.array > 0.5, high, low), abs=1e-4)
    assert flow.history[-1].energy == 0


def test_monotone_data_with_their_own_end_values_do_not_move():
    u0 = field(box("interval", 16), lambda x: np.maximum(x[0] - 0.5, 0))
    flow = tv.Flow(
        u0, 5.0, dt=0.25, bcs=[boundary_condition(u0.function_space, lambda x: x[0] / 2)], rtol=1e-4
    )
    assert Oracle(u0.function_space).distance(flow.run(), gathered(u0)) <= flow.history[-1].error_bound < 2e-5


@pytest.mark.parametrize("dt", [0.02, None])
def test_answer_and_cost_do_not_depend_on_units_or_offset(dt):
    plain, scaled = rough(box("triangle", 5)), rough(box("triangle", 5))
    scaled.function_space.mesh.geometry.x[:] *= 2.0**-20
    scaled.x.array[:] = 1e5 * scaled.x.array + 3e9
    unit = 1e5 * 2.0**-20
    flows = tv.Flow(plain, 0.1, dt=dt, rtol=0.05), tv.Flow(scaled, 0.1 * unit, dt=dt and dt * unit, rtol=0.05)
    assert (gathered(flows[1].run()) - 3e9) / 1e5 == pytest.approx(gathered(flows[0].run()), abs=1e-6)
    assert [step.iterations for step in flows[0].history] == [step.iterations for step in flows[1].history]


@pytest.mark.parametrize("dt", [0.5, None])
def test_constant_data_take_no_iteration(dt):
    u0 = field(box("triangle", 3), lambda x: 0 * x[0])
    u0.x.array[:] = 7.3
    flow = tv.Flow(u0, 1.0, dt=dt)
    assert (flow.run().x.array == 7.3).all()
    assert {(step.iterations, step.error_bound) for step in flow.history} == {(0, 0)}


def test_a_failed_step_leaves_the_flow_where_it_was():
    u0 = rough(box("triangle", 4))
    flow = tv.Flow(u0, 1.0, dt=0.02, solver=tv.PrimalDual(max_iterations=2))
    with pytest.raises(tv.ConvergenceError, match=r"from t = 0 to 0\.02") as caught:
        flow.run()
    assert (flow.t, flow.history) == (0, [])
    assert np.array_equal(gathered(flow.u), gathered(u0))
    oracle, result = Oracle(u0.function_space), caught.value.result
    assert oracle.distance(result.u, oracle.minimiser(gathered(u0), 0.02)) <= result.error_bound


def test_an_interrupt_on_one_rank_stops_all_and_the_flow_goes_on_after_it():
    u0 = rough(box("triangle", 4))
    flow, answers = tv.Flow(u0, 0.06, dt=0.02), iter([False, False, WORLD.rank == WORLD.size - 1])
    with pytest.raises(interrupt.Interrupted), interrupt.watching(lambda: next(answers)):
        flow.run()
    Oracle(u0.function_space).check_flow(flow, u0)


def test_two_flows_on_one_space_do_not_disturb_each_other():
    first = rough(box("quadrilateral", 5))
    second = first.copy()
    second.x.array[:] = first.x.array**2
    alone = gathered(tv.Flow(first, 0.05, dt=0.01).run())
    flows = tv.Flow(first, 0.05, dt=0.01), tv.Flow(second, 0.05, dt=0.01)
    for _ in zip(*flows, strict=True):
        tv.total_variation(second)
    assert gathered(flows[0].u) == pytest.approx(alone, abs=1e-12)


@pytest.mark.parametrize("times", [np.cumsum([0.01] * 10), [0.03, 0.03 + 1e-10]])
def test_stops_that_nearly_coincide_cost_little(times):
    u0 = rough(box("triangle", 4))
    flow = tv.Flow(u0, 0.1, dt=0.01, times=times, solver=tv.PrimalDual(max_iterations=2000))
    oracle, truth = Oracle(u0.function_space), gathered(u0)
    for step in flow:
        truth = oracle.minimiser(truth, step.dt) if step.dt > 1e-9 else truth
        assert oracle.distance(flow.u, truth) <= step.error_bound <= flow.tolerance
    assert set(times) <= {step.t for step in flow.history}


@pytest.mark.parametrize("dt", [0.03, None])
def test_data_on_cells_keep_their_jump_and_move_at_the_exact_speeds(dt):
    """The raised quarter is held at zero on its left, and has the source 4 on it."""
    u0 = fem.Function(fem.functionspace(box("interval", 8), ("DG", 0)))
    u0.interpolate(lambda x: 1.0 * (x[0] < 0.25))
    source = u0.copy()
    source.x.array[:] *= 4
    flow = tv.Flow(u0, 0.1, dt=dt, source=source, bcs=[tv.Dirichlet(0.0)], rtol=1e-3, mesh_error=True)
    oracle = Oracle(flow.u.function_space)
    for step in flow:
        error = oracle.distance(flow.u, (1 + (4 - 2 / 0.25) * step.t) * oracle.values(u0))
        assert error - 1e-12 <= min(step.error_bound, step.total_bound)
    assert step.total_bound < 0.02
    assert gathered(flow.indicators).sum() == pytest.approx(1)


def test_the_whole_error_is_not_claimed_unless_asked_for():
    flow = tv.Flow(rough(box("interval", 8)), 0.01, dt=0.01)
    flow.run()
    assert (flow.history[0].total_bound, flow.indicators, flow.total_tolerance) == (np.inf, None, np.inf)


def test_a_step_that_was_pickled_without_a_total_bound_loads():
    step = tv.Step(1, 0.1, 0.1, 2.0, 1e-3, 1e-2, 30)
    old = copy.copy(step)
    del vars(old)["total_bound"]
    assert b"total_bound" not in pickle.dumps(old)
    assert pickle.loads(pickle.dumps(old)) == step
