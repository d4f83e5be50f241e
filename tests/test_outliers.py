"""Extreme values must neither switch the solver off nor erase the rest of the data."""

import numpy as np
import pytest
from meshes import WORLD, box, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel

NOISE = np.random.default_rng(0).normal(size=(64, 64))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("value", [1e4, 1e7, -1e11])
@pytest.mark.parametrize("place", [np.s_[60, 60], np.s_[48:]], ids=["pixel", "band"])
def test_noise_is_removed_beside_extreme_pixels(place, value, dtype):
    image = (100 + NOISE).astype(dtype)
    image[place] = value
    clean = tv.denoise(image, 1.0, comm=WORLD)[:40]
    assert clean.std() < 0.1
    assert clean.mean() == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("fill", [np.finfo(np.float32).min, 9.96921e36, 1e20, np.finfo(float).min])
def test_fill_value_that_leaves_no_digits_is_named(fill):
    image = 100 + NOISE
    image[48:] = fill
    with pytest.raises(ValueError, match=f"{fill:.8g}".replace("+", r"\+")):
        tv.denoise(image, 1.0, comm=WORLD)
    g = field(box("triangle", 4), lambda x: np.where(x[0] > 0.9, fill, 1 + x[1]))
    for call in (tv.minimize, tv.Flow):
        with pytest.raises(ValueError, match="lost in round-off"):
            call(g, 1.0)


def test_tiny_weight_is_not_taken_for_a_fill_value():
    assert tv.denoise(NOISE, 1e-20, comm=WORLD) == pytest.approx(NOISE, abs=1e-14)


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint()])
def test_minimiser_does_not_depend_on_the_height_of_a_spike(solver):
    """A spike stays above its neighbours, so its height moves only its own value."""
    g = rough(box("interval", 40))
    at_spike = np.isclose(g.function_space.tabulate_dof_coordinates()[:, 0], 0.25)
    g.x.array[at_spike] += 10
    oracle, low = Oracle(g.function_space, mass="lumped"), gathered(g)
    change = oracle.minimiser(low, 0.02) - low
    g.x.array[at_spike] += 1e6
    result = tv.minimize(g, 50.0, mass="lumped", solver=solver)
    assert oracle.distance(result.u, gathered(g) + change) <= result.error_bound <= result.tolerance
    assert result.tolerance < 0.08 * oracle.norm(change)


def test_data_at_rest_are_returned_without_a_warning(recwarn):
    g = rough(box("triangle", 5))
    result = tv.minimize(g, 1.0, energy=tv.TotalVariation(0.0))
    assert gathered(result.u) == pytest.approx(gathered(g), abs=1e-12)
    assert not [caught for caught in recwarn if caught.category is RuntimeWarning]


def test_solver_that_stops_short_of_the_change_warns():
    g = rough(box("interval", 40))
    g.x.array[np.isclose(g.function_space.tabulate_dof_coordinates()[:, 0], 0.25)] = 1e7
    with pytest.warns(RuntimeWarning, match="look for outliers"):
        result = tv.minimize(g, 5.0, solver=tv.PrimalDual(max_iterations=2))
    assert result.error_bound <= result.tolerance


@pytest.mark.parametrize(("unit", "coefficient"), [(1.0, 1e-170), (1e-100, 1e-70)])
@pytest.mark.parametrize("fidelity", ["l2", "l1"])
def test_energy_that_underflows_is_refused(unit, coefficient, fidelity):
    g = rough(box("triangle", 4))
    g.x.array[:] *= unit
    alpha = 10 * coefficient / (unit if fidelity == "l2" else 1)
    with pytest.raises(ValueError, match="too small for double precision"):
        tv.minimize(g, alpha, energy=tv.TotalVariation(coefficient), fidelity=fidelity)


def test_coefficient_may_fade_to_nothing():
    g = rough(box("interval", 40))
    coefficient = field(g.function_space.mesh, lambda x: np.exp(-340 * x[0] ** 2))
    oracle = Oracle(g.function_space, coefficient=coefficient)
    result = tv.minimize(g, 10.0, energy=tv.TotalVariation(coefficient))
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.1)) <= result.error_bound


def test_bound_covers_the_rounding_of_a_solve_that_changes_nothing():
    g = field(box("interval", 40), lambda x: np.sin(2 * np.pi * x[0]) + 1e6 * (abs(x[0] - 0.5) < 0.01))
    result = tv.minimize(g, 1.0, energy=tv.TotalVariation(0.0))
    assert Oracle(g.function_space).distance(result.u, gathered(g)) <= result.error_bound


@pytest.mark.parametrize("family", ["Lagrange", "DG"])
@pytest.mark.parametrize(
    "solve",
    [
        lambda g, **options: tv.minimize(g, 50.0, **options).u,
        lambda g, **options: tv.minimize(g, 50.0, bounds=(-9, None), **options).u,
        lambda g, **options: tv.Flow(g, 0.02, dt=0.02, **options).run(),
    ],
    ids=["minimize", "bounds", "flow"],
)
def test_result_does_not_depend_on_how_far_a_wall_is(solve, family):
    g = rough(box("interval", 40), family=family)
    oracle = Oracle(g.function_space, [tv.Dirichlet(10.0)], mass="lumped")
    exact, u = oracle.minimiser(gathered(g), 0.02), solve(g, bcs=[tv.Dirichlet(1e5)], mass="lumped")
    free = np.isnan(oracle.boundary)
    assert np.linalg.norm((gathered(u) - exact)[free]) < 0.1 * np.linalg.norm((gathered(g) - exact)[free])
