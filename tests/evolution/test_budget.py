"""The tolerance of a run stays meaningful, and the bound stays within it."""

import numpy as np
import pytest
from dolfinx import fem
from meshes import boundary_condition, box, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def uniform(space, value):
    function = fem.Function(space)
    function.x.array[:] = value
    return function


def with_spike(function, height):
    spiked = function.copy()
    spiked.x.array[np.isclose(function.function_space.tabulate_dof_coordinates()[:, 0], 0.25)] += height
    return spiked


@pytest.mark.parametrize("dt", [0.002, None])
def test_the_flow_does_not_depend_on_the_height_of_a_spike(dt):
    """A spike stays above its neighbours, so its height moves only its own value."""
    data = rough(box("interval", 40))
    low, high, oracle = (
        with_spike(data, 10),
        with_spike(data, 1e6),
        Oracle(data.function_space, mass="lumped"),
    )
    fine = tv.Flow(low, 0.02, dt=dt or 1e-4, mass="lumped", rtol=1e-3)
    change = gathered(fine.run()) - gathered(low)
    flow = tv.Flow(high, 0.02, dt=dt, mass="lumped")
    for step in flow:
        assert step.error_bound <= flow.tolerance
    assert oracle.distance(flow.u, gathered(high) + change) <= step.error_bound + fine.history[-1].error_bound
    assert flow.tolerance < 0.2 * oracle.norm(change)


@pytest.mark.parallel
def test_a_solver_that_stops_short_of_the_change_warns_and_goes_on():
    u0 = with_spike(rough(box("interval", 40)), 1e7)
    flow = tv.Flow(u0, 0.2, dt=0.1, solver=tv.PrimalDual(max_iterations=2))
    with pytest.warns(RuntimeWarning, match="look for outliers"):
        flow.run()
    assert flow.history[-1].error_bound <= flow.tolerance


@pytest.mark.parametrize("dt", [20.0, None])
def test_a_lasting_source_does_not_outgrow_the_steady_state(dt):
    """Bingham flow between walls 1 apart, with f = 8 and a plug of half-width 1/8."""
    u0 = field(box("interval", 16), lambda x: 0 * x[0])
    space = u0.function_space
    steady = field(space.mesh, lambda x: 4 * ((3 / 8) ** 2 - np.maximum(abs(x[0] - 0.5) - 1 / 8, 0) ** 2))
    energy, source = tv.TotalVariation(diffusion=1.0), uniform(space, 8.0)
    flow, oracle = (
        tv.Flow(u0, 1e3, dt=dt, source=source, bcs=[tv.Dirichlet(0.0)], energy=energy),
        Oracle(space),
    )
    assert oracle.distance(flow.run(), gathered(steady)) <= flow.history[-1].error_bound <= flow.tolerance
    assert flow.tolerance <= 0.021 * oracle.norm(gathered(steady))


@pytest.mark.parametrize("dt", [1.0, None])
@pytest.mark.parallel
def test_a_source_too_weak_to_move_anything_is_cheap(dt):
    u0 = field(box("triangle", 6), lambda x: 0 * x[0])
    flow = tv.Flow(
        u0, 20.0, dt=dt, source=uniform(u0.function_space, 2.0), bcs=[boundary_condition(u0.function_space)]
    )
    assert (
        Oracle(u0.function_space).norm(gathered(flow.run())) <= flow.history[-1].error_bound <= flow.tolerance
    )
    assert flow.tolerance < 1e-3
    assert sum(step.iterations for step in flow.history) < 3000


@pytest.mark.parametrize(
    ("height", "rates", "t_end", "dt"),
    [(0, [0.3], 1.0, 0.1), (0, [0.3, -0.3], 1.0, 0.1), (1, [1], 1e13, None), (1, [1], 1e13, 1e12)],
)
def test_rounding_of_a_drifting_level_stays_within_the_tolerance(height, rates, t_end, dt):
    u0 = rough(box("triangle", 8))
    u0.x.array[:] *= height
    source = uniform(u0.function_space, rates[0])
    flow = tv.Flow(u0, t_end, dt=dt, source=source)
    for step in flow:
        assert step.error_bound <= flow.tolerance
        source.x.array[:] = rates[step.index % len(rates)]
    oracle = Oracle(u0.function_space)
    assert oracle.distance(flow.u, oracle.mean(gathered(u0)) + t_end * np.mean(rates)) <= step.error_bound
    assert flow.tolerance <= max(0.01 * oracle.spread(gathered(u0)), 1e-15 * t_end) * (1 + 1e-9)


def test_chosen_steps_with_diffusion_alone_follow_the_heat_equation():
    u0 = field(box("interval", 10), lambda x: np.cos(np.pi * x[0]))
    rate, oracle = 200 * (1 - np.cos(np.pi / 10)), Oracle(u0.function_space, mass="lumped")
    flow = tv.Flow(u0, 1e3, mass="lumped", energy=tv.TotalVariation(0.0, diffusion=1.0), rtol=0.05)
    for step in flow:
        assert (
            oracle.distance(flow.u, np.exp(-rate * step.t) * gathered(u0))
            <= step.error_bound
            <= flow.tolerance
        )
    assert step.energy == 0


@pytest.mark.parallel
def test_a_short_run_on_ordinary_data_keeps_their_tolerance_or_beats_its_input():
    u0 = rough(box("triangle", 8))
    oracle, data = Oracle(u0.function_space), gathered(u0)
    flow = tv.Flow(u0, 1e-3, dt=5e-4)
    flow.run()
    assert flow.tolerance == pytest.approx(0.01 * oracle.spread(data))
    exact, flow = oracle.minimiser(data, 1e-6), tv.Flow(u0, 1e-6, dt=1e-6)
    assert oracle.distance(flow.run(), exact) < 0.8 * oracle.norm(exact - data)
