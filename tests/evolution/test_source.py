import numpy as np
import pytest
from meshes import boundary_condition, box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("dirichlet", [False, True])
def test_bound_holds_with_a_source_that_changes_between_steps(dirichlet):
    u0 = rough(distorted("quadrilateral"))
    bcs, source = [boundary_condition(u0.function_space)] * dirichlet, u0.copy()
    flow, oracle = tv.Flow(u0, 0.1, dt=0.02, bcs=bcs, source=source), Oracle(u0.function_space, bcs)
    truth = oracle.constrained(gathered(u0))
    for step in flow:
        truth = oracle.minimiser(truth + step.dt * gathered(source), step.dt)
        assert oracle.distance(flow.u, truth) - 1e-6 <= step.error_bound <= flow.tolerance
        source.x.array[:] = 3 - 10 * flow.u.x.array


def test_splitting_with_a_reaction_is_first_order_in_time():
    """u_t = div z − u on two plateaus: the upper one, of length a, is (1 + 1/a) e^(−t) − 1/a."""
    u0 = field(box("interval", 8), lambda x: 1.0 * (x[0] < 0.55))
    a, errors = 4.5 / 8, []
    for dt in (0.04, 0.02, 0.01):
        source = u0.copy()
        source.x.array[:] *= -1
        flow = tv.Flow(u0, 0.2, dt=dt, source=source, mass="lumped", rtol=1e-5)
        for _ in flow:
            source.x.array[:] = -flow.u.x.array
        errors.append(abs(gathered(flow.u).max() - ((1 + 1 / a) * np.exp(-0.2) - 1 / a)))
    assert errors[-1] > 1e-3
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("dt", [0.05, None])
def test_a_source_moves_constant_data(dt):
    """f = 10 on a length a and 0 elsewhere: the plateaus part, and rise at 10 − 1/a and 1/(1 − a)."""
    source = field(box("interval", 8), lambda x: 10.0 * (x[0] < 0.55))
    u0, a = source.copy(), 4.5 / 8
    u0.x.array[:] = 2
    flow = tv.Flow(u0, 0.2, dt=dt, source=source, mass="lumped", rtol=1e-3)
    exact = 2 + 0.2 * np.where(gathered(source) > 0, 10 - 1 / a, 1 / (1 - a))
    error = Oracle(u0.function_space, mass="lumped").distance(flow.run(), exact)
    assert error - 1e-12 <= flow.history[-1].error_bound <= flow.tolerance < 2e-3


def test_an_adaptive_flow_wakes_when_its_source_is_switched_on():
    u0 = rough(box("interval", 8))
    source = u0.copy()
    source.x.array[:] = 0
    flow = tv.Flow(u0, 6.0, times=[5.0], source=source, rtol=0.05)
    for step in flow:
        if step.t == 5:
            assert step.energy == 0
            source.interpolate(lambda x: 20 * x[0])
    oracle = Oracle(u0.function_space)
    assert oracle.mean(gathered(flow.u)) == pytest.approx(oracle.mean(gathered(u0)) + 10)
    assert flow.history[-1].energy > 1


@pytest.mark.parametrize("solver", [tv.PaperIteration(), tv.InteriorPoint()])
def test_other_solvers_move_constant_data_too(solver):
    source = rough(box("interval", 8))
    u0 = source.copy()
    u0.x.array[:], source.x.array[:] = 0, 50 * source.x.array
    Oracle(u0.function_space).check_flow(tv.Flow(u0, 0.03, dt=0.01, source=source, solver=solver), u0, source)


def test_a_uniform_source_only_moves_the_level():
    u0 = rough(box("interval", 8))
    source = u0.copy()
    source.x.array[:] = 1e4
    plain, driven = tv.Flow(u0, 0.05, dt=0.01), tv.Flow(u0, 0.05, dt=0.01, source=source)
    assert driven.run().x.array - 500 == pytest.approx(plain.run().x.array, abs=1e-9)
    assert driven.tolerance == plain.tolerance


def test_a_drift_below_the_rounding_of_a_large_level_adds_up():
    u0 = field(box("interval", 4), lambda x: 0 * x[0])
    source = u0.copy()
    u0.x.array[:], source.x.array[:] = 1e12, 1
    flow = tv.Flow(u0, 0.005, dt=5e-5, source=source)
    assert np.abs(gathered(flow.run()) - 1e12 - 0.005).max() <= flow.history[-1].error_bound < 1e-3
