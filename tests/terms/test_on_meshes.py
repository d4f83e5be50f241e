"""Weights, fidelities and bounds in `minimize`."""

import gc
import pickle

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fitted import Fitted
from meshes import WORLD, box, distorted, field, from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


def counts(domain, **space):
    g = rough(domain, **space)
    np.maximum(g.x.array, 0.0, out=g.x.array)
    return g


def with_hole(g, weight=30.0):
    """A weight that varies and is zero in a disc, where g becomes NaN."""
    alpha = fem.Function(g.function_space)
    x = g.function_space.tabulate_dof_coordinates()
    values = weight * (1 + x[:, 1]) * (np.hypot(x[:, 0] - 0.5, x[:, 1] - 0.5) > 0.3)
    alpha.x.array[:] = values.repeat(g.function_space.dofmap.index_map_bs)
    g.x.array[alpha.x.array == 0] = np.nan
    return alpha


def check(g, alpha, fidelity="l2", bounds=None, bcs=(), energy=None, **keywords):
    result = tv.minimize(g, alpha, fidelity=fidelity, bounds=bounds, bcs=bcs, energy=energy, **keywords)
    energy = energy or tv.TotalVariation(1.0)
    oracle = Oracle(
        g.function_space, bcs, energy.coefficient, mass="lumped", diffusion=energy.diffusion or 0.0
    )
    sides = [gathered(side) if isinstance(side, fem.Function) else side for side in bounds or ()]
    weights = oracle.values(alpha)
    truth = Fitted.on_mesh(oracle, oracle.values(g), weights, fidelity, *sides)
    truth.check(gathered(result.u), result, oracle.lumped)
    return result


@pytest.fixture(scope="module")
def domain():
    return distorted("triangle")  # its obtuse angles leave no maximum principle


@pytest.mark.parametrize("solver", [tv.PrimalDual(), tv.InteriorPoint()], ids=["first", "second"])
@pytest.mark.parametrize("fidelity", ["l2", "l1", "poisson"])
@pytest.mark.parametrize("bounds", [None, (0.2, 0.9)])
def test_gap_bounds_the_excess_with_a_hole(domain, fidelity, bounds, solver):
    g = counts(domain)
    result = check(g, with_hole(g), fidelity, bounds, solver=solver, rtol=2e-3)
    assert result.error_bound == np.inf


@pytest.mark.parametrize(
    ("kind", "space", "fidelity", "keywords"),
    [
        ("triangle", {"family": "DG"}, "l1", {"bcs": [tv.Dirichlet(0.4)]}),
        ("triangle", {"family": "CR"}, "poisson", {"bounds": (0.1, np.inf)}),
        ("triangle", {"shape": (2,)}, "l2", {"bounds": (-np.inf, 0.8)}),
        (
            "triangle",
            {},
            "l2",
            {"bcs": [tv.Dirichlet(0.4)], "energy": tv.TotalVariation(1.0, diffusion=0.02)},
        ),
        ("quadrilateral", {}, "l1", {}),
    ],
)
def test_other_elements_and_energies(kind, space, fidelity, keywords):
    g = counts(distorted(kind), **space)
    check(g, with_hole(g), fidelity, **keywords)


def test_positive_weight_over_twelve_decades_gives_a_distance(domain):
    g, alpha = rough(domain), field(domain, lambda x: 300 * 10 ** (-12 * np.sin(3 * x[0]) ** 8))
    assert check(g, alpha, rtol=1e-3).error_bound < np.inf


def test_functions_as_bounds_are_met_to_the_last_bit(domain):
    g = rough(domain)
    g.x.array[:] += 1000
    low, high = (
        field(domain, lambda x: 1000.1 + 0.3 * x[1]),
        field(domain, lambda x: 1000.4 + 0.3 * x[0] ** 2),
    )
    high.x.array[:] = np.maximum(high.x.array, low.x.array)
    result = check(g, 50.0, bounds=(low, high))
    assert result.error_bound < np.inf
    assert (gathered(result.u) == gathered(low)).any()
    assert (gathered(result.u) == gathered(high)).any()


def test_idle_bounds_give_the_lumped_result_and_its_tolerance(domain):
    g = rough(domain)
    plain, bounded = tv.minimize(g, 20.0, mass="lumped"), tv.minimize(g, 20.0, bounds=(-9, None))
    assert bounded.tolerance == pytest.approx(plain.tolerance)
    assert abs(bounded.objective - plain.objective) <= max(plain.gap, bounded.gap)


def test_objective_of_the_plain_problem(domain):
    g = rough(domain)
    result, oracle = tv.minimize(g, 20.0), Oracle(g.function_space)
    u = gathered(result.u)
    assert result.objective == pytest.approx(oracle.energy(u) + 10 * oracle.norm(u - gathered(g)) ** 2)


def test_l1_removes_what_is_narrower_than_two_over_alpha_and_keeps_the_rest():
    g = field(box("interval", 40), lambda x: 5.0 * (abs(x[0] - 0.2) < 0.06) + (abs(x[0] - 0.6) < 0.16))
    kept = field(g.function_space.mesh, lambda x: 1.0 * (abs(x[0] - 0.6) < 0.16))
    result = tv.minimize(g, 10.0, fidelity="l1", rtol=1e-4)
    assert gathered(result.u) == pytest.approx(gathered(kept), abs=1e-5)


def test_weight_on_cells_is_lumped_and_expressions_are_read_at_the_nodes():
    g = rough(box("interval", 10))
    domain = g.function_space.mesh
    cells = fem.Function(fem.functionspace(domain, ("DG", 0)))
    cells.interpolate(lambda x: np.where(x[0] < 0.5, 10.0, 40.0))
    x = ufl.SpatialCoordinate(domain)[0]
    for given, nodal in (
        (cells, lambda x: 25 + 15 * np.sign(np.round(x[0] - 0.5, 9))),
        (9 + 30 * x, lambda x: 9 + 30 * x[0]),
    ):
        first, second = (tv.minimize(g, alpha, rtol=1e-5) for alpha in (given, field(domain, nodal)))
        assert first.objective == pytest.approx(second.objective, rel=1e-9)


def test_cellwise_data_with_missing_cells(domain):
    g, alpha = (fem.Function(fem.functionspace(domain, ("DG", 0))) for _ in range(2))
    g.interpolate(lambda x: np.where(abs(x[0] - 0.5) < 0.1, np.nan, x[1] > 0.5))
    alpha.x.array[:] = 50 * np.isfinite(g.x.array)
    check(g, alpha)


def test_boundary_values_alone_give_the_function_of_least_gradient(domain):
    values = rough(domain)
    values.x.scatter_forward()
    g = values.copy()
    g.x.array[:] = np.nan
    check(g, field(domain, lambda x: 0 * x[0]), bcs=[tv.Dirichlet(values)])


@pytest.mark.parametrize("coefficient", [0.0, 1e-6])
def test_hole_under_a_viscous_energy_with_little_variation(domain, coefficient):
    g, energy = rough(domain), tv.TotalVariation(coefficient, diffusion=1.0)
    check(g, with_hole(g), energy=energy, solver=tv.PrimalDual(max_iterations=2000))


def test_each_piece_needs_a_known_or_a_held_value():
    points = np.concatenate([np.linspace(0, 1, 7), np.linspace(2, 3, 7)])[:, None]
    domain = from_arrays("interval", [[n, n + 1] for n in range(13) if n != 6], points)
    g, alpha = field(domain, lambda x: x[0]), field(domain, lambda x: 1.0 * (x[0] < 0.1))
    with pytest.raises(ValueError, match="zero on all of 1 of the mesh's 2 connected pieces"):
        tv.minimize(g, alpha)
    ends = fem.locate_dofs_geometrical(g.function_space, lambda x: x[0] > 2.9)
    result = tv.minimize(g, alpha, bcs=[fem.dirichletbc(7.0, ends, g.function_space)], rtol=1e-4)
    assert gathered(result.u) == pytest.approx(7.0 * (gathered(g) > 1.5), abs=1e-5)


def test_warm_loop_is_short_and_keeps_nothing(domain, monkeypatch):
    g = rough(domain)
    alpha = 20 + 10 * ufl.SpatialCoordinate(domain)[0]
    cold = last = tv.minimize(g, alpha, rtol=1e-3)
    for name in ("functionspace", "Expression", "form"):
        monkeypatch.setattr(fem, name, None)
    gc.collect()
    gc.disable()
    try:
        for _ in range(5):
            last = tv.minimize(g, alpha, rtol=1e-3, initial=last)
        left = sum(type(each).__name__ in ("Nodewise", "Result") for each in gc.get_objects())
    finally:
        gc.enable()
    assert last.iterations == 0 < cold.iterations
    assert left <= 2


def test_solver_that_stops_early_raises_with_a_true_gap(domain):
    g = counts(domain)
    alpha = with_hole(g)
    with pytest.raises(tv.ConvergenceError, match="The gap is") as caught:
        tv.minimize(g, alpha, fidelity="l1", solver=tv.PrimalDual(max_iterations=12), rtol=1e-4)
    result, oracle = caught.value.result, Oracle(g.function_space, mass="lumped")
    truth = Fitted.on_mesh(oracle, gathered(g), gathered(alpha), "l1")
    assert result.tolerance < result.objective - truth.objective(truth.minimiser) <= result.gap


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"fidelity": "huber"}, ValueError, "fidelity must be"),
        ({"fidelity": "poisson"}, ValueError, "counts, which cannot be negative"),
        ({"bounds": (1, 0)}, ValueError, "low ≤ high"),
        ({"bounds": (np.nan, 1)}, ValueError, "low ≤ high"),
        ({"bounds": 1.0}, TypeError, "a pair"),
        ({"bounds": ("a", None)}, TypeError, "real numbers"),
        ({"bounds": ([0, 1], None)}, ValueError, "must be scalar"),
        ({"bounds": (0, 1), "bcs": [tv.Dirichlet(2.0)]}, ValueError, "outside the bounds"),
        ({"fidelity": "l1", "solver": tv.PaperIteration()}, ValueError, "PaperIteration serves only"),
        ({"fidelity": "l1", "mesh_error": True}, ValueError, "mesh_error .* not fidelity='l1'"),
        ({"bounds": (0, 1), "refine": tv.Refine()}, ValueError, "refine .* not bounds"),
        ({"alpha": lambda x: x[0] - 0.1}, ValueError, "alpha must not be negative"),
        ({"alpha": lambda x: np.where(x[0] > 0.9, np.nan, 1)}, ValueError, "alpha must be finite"),
    ],
)
def test_refusals(domain, keywords, error, message):
    keywords = {"alpha": 1.0} | keywords
    if callable(keywords["alpha"]):
        keywords["alpha"] = field(domain, keywords["alpha"])
    with pytest.raises(error, match=message):
        tv.minimize(rough(domain), **keywords)


def test_nan_under_a_weight_and_zero_under_a_count_are_refused(domain):
    g = counts(domain)
    with pytest.raises(ValueError, match="holds u at zero"):
        tv.minimize(g, 1.0, fidelity="poisson", bcs=[tv.Dirichlet(0.0)])
    with_hole(g)
    with pytest.raises(ValueError, match="finite wherever alpha is not zero"):
        tv.minimize(g, 1.0, fidelity="l1")


@pytest.mark.skipif(WORLD.size == 1, reason="needs two ranks")
def test_ranks_with_different_bounds_are_refused(domain):
    with pytest.raises(ValueError, match="bounds must be the same on all ranks"):
        tv.minimize(rough(domain), 1.0, bounds=(WORLD.rank, None))


def test_result_without_the_later_fields_still_opens():
    old = tv.Result(None, None, 1.0, 2.0, 3.0, 4, 5.0)
    for name in ("objective", "total_bound", "indicators"):
        del vars(old)[name]
    opened = pickle.loads(pickle.dumps(old))
    assert (opened.tolerance, opened.total_bound, opened.indicators) == (5.0, np.inf, None)


def test_hole_under_a_diffusion_that_all_but_vanishes_in_places(domain):
    g, kappa = rough(domain), field(domain, lambda x: 1e-14 + 0.01 * (x[0] > 0.5))
    energy = tv.TotalVariation(1.0, diffusion=kappa)
    check(g, with_hole(g), energy=energy, solver=tv.PrimalDual(max_iterations=2000))


def test_open_bounds_are_none(domain):
    g = rough(domain)
    assert tv.minimize(g, 20.0, bounds=(None, None)).objective == tv.minimize(g, 20.0).objective
