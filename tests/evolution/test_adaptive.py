import numpy as np
import pytest
from meshes import boundary_condition, box, field, gathered, rough, square_and_disc
from oracle import Oracle

import tvflow_fenicsx as tv


def trajectory(flow):
    times, states = [0.0], [gathered(flow.u)]
    for step in flow:
        times.append(step.t)
        states.append(gathered(flow.u))
    return np.array(times), np.array(states)


def errors(coarse, fine, oracle):
    """Of the coarse run's linear interpolant, at the times of the fine one."""
    interpolant = np.array([np.interp(fine[0], coarse[0], node) for node in coarse[1].T]).T
    return np.array([oracle.norm(difference) for difference in interpolant - fine[1]])


@pytest.fixture(scope="module")
def reference():
    u0 = field(box("quadrilateral", 16), square_and_disc)
    bcs = [boundary_condition(u0.function_space)]
    fine = tv.Flow(u0, 0.16, dt=1e-4, bcs=bcs, rtol=1e-3)
    return u0, bcs, trajectory(fine), Oracle(u0.function_space)


@pytest.mark.parametrize("rtol", [1e-1, 3e-2, 1e-2])
def test_bound_holds_at_all_times_and_is_within_ten_times_the_true_error(reference, rtol):
    u0, bcs, fine, oracle = reference
    flow = tv.Flow(u0, 0.16, bcs=bcs, rtol=rtol)
    run = trajectory(flow)
    error = errors(run, fine, oracle)
    bounds = np.array([step.error_bound for step in flow.history])
    assert (error <= bounds[np.searchsorted(run[0][1:], fine[0])]).all()
    assert bounds[-1] <= min(flow.tolerance, 10 * error.max())


def test_takes_fewer_steps_than_a_fixed_dt_of_the_same_true_error(reference):
    u0, bcs, fine, oracle = reference
    adaptive = trajectory(tv.Flow(u0, 0.16, bcs=bcs, rtol=3e-2))
    fixed = trajectory(tv.Flow(u0, 0.16, dt=0.16 / (1.5 * len(adaptive[0])), bcs=bcs, rtol=1e-3))
    assert errors(adaptive, fine, oracle).max() < errors(fixed, fine, oracle).max()


@pytest.mark.parallel
@pytest.mark.parametrize("solver", [None, tv.InteriorPoint()])
def test_bound_holds_against_plateaus_that_merge(solver):
    """Heights 3, 1, 0 on lengths a, b, c: the first falls onto the second, which then meets the third."""
    u0 = field(box("interval", 8), lambda x: 1.0 * (x[0] < 0.55) + 2.0 * (x[0] < 0.05))
    a, b, c = 0.5 / 8, 4 / 8, 3.5 / 8
    flow, oracle = (
        tv.Flow(u0, 1e6, times=[0.05], mass="lumped", solver=solver),
        Oracle(u0.function_space, mass="lumped"),
    )
    data, mean = gathered(u0), 3 * a + b
    for step in flow:
        merged = max(1 - max(step.t - 2 * a, 0) / (a + b), mean)
        heights = [max(3 - step.t / a, merged), merged, min(step.t / c, mean)]
        assert (
            oracle.distance(flow.u, np.select([data > 2, data > 0.5, True], heights))
            <= step.error_bound + 1e-12
        )
    assert step.error_bound <= flow.tolerance
    assert {0.05, 1e6} <= {step.t for step in flow.history}


@pytest.mark.parallel
@pytest.mark.parametrize("level", [None, 2.5])
def test_finishes_in_a_few_steps_after_the_steady_state_whatever_t_end_is(level):
    u0 = field(box("triangle", 8), square_and_disc)
    bcs = [] if level is None else [boundary_condition(u0.function_space, lambda x: level + 0 * x[0])]
    flows = [tv.Flow(u0, t_end, bcs=bcs, rtol=5e-2) for t_end in (10.0, 1e200)]
    for flow in flows:
        steady = Oracle(u0.function_space).mean(gathered(u0))[0] if level is None else level
        assert flow.run().x.array == pytest.approx(steady)
        assert sum(step.energy == 0 for step in flow.history) <= 3
        assert flow.history[-1].error_bound <= flow.tolerance
    assert len(flows[0].history) == len(flows[1].history)


@pytest.mark.parallel
def test_reaches_a_steady_state_that_is_not_constant():
    u0 = rough(box("interval", 12))
    bcs = [boundary_condition(u0.function_space, lambda x: x[0])]
    flow = tv.Flow(u0, 1e4, bcs=bcs, rtol=5e-2)
    flow.run()
    assert flow.history[-1].energy == pytest.approx(1, abs=1e-4)
    assert sum(step.t > 1 for step in flow.history) < 20
    assert flow.history[-1].error_bound <= flow.tolerance
