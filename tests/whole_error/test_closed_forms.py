"""The bound against true errors."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import WORLD
from whole_error.cases import CASES, EXACT_CASES, T_END, Case, Sheet, ramp, step, walls

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


def errors_and_bounds(case, t_end=T_END, **options):
    flow = tv.Flow(case.data, t_end, mesh_error=True, **case.options, **options)
    return np.array([(case.error(flow.u, step.t), step.total_bound) for step in flow]).T


@pytest.mark.parametrize("name", CASES)
def test_bound_of_a_minimiser_holds_and_falls_with_the_mesh(name):
    bounds = []
    for case in map(CASES[name], (2, 8)):
        result = tv.minimize(case.data, 1 / T_END, mesh_error=True, **case.options)
        error = case.error(result.u, T_END)
        assert error <= result.total_bound <= 12 * error
        bounds.append(result.total_bound)
    assert bounds[1] < 0.7 * bounds[0]


@pytest.mark.parametrize("name", CASES)
def test_bound_of_a_flow_holds_at_every_step(name):
    for n, options in ((2, {"rtol": 0.1}), (6, {"dt": T_END / 3, "mass": "lumped"})):
        errors, bounds = errors_and_bounds(CASES[name](n), **options)
        assert (errors <= bounds).all()
        assert bounds[-1] <= 25 * errors.max()


@pytest.mark.parametrize("name", EXACT_CASES)
def test_bound_is_small_where_the_mesh_holds_the_solution(name):
    case = EXACT_CASES[name](2)
    result = tv.minimize(case.data, 1 / T_END, mesh_error=True, rtol=1e-3, **case.options)
    assert case.error(result.u, T_END) <= result.total_bound <= 2e-3
    errors, bounds = errors_and_bounds(case, dt=T_END / 2, rtol=1e-3)
    assert (errors <= bounds).all()
    assert bounds[-1] <= 3e-3


@pytest.mark.parametrize(("name", "resolution"), [("square", 4), ("square", 8), ("box", 8), ("plateaus", 8)])
def test_examples_whose_jumps_are_facets(name, resolution):
    example = tv.examples.create(name, resolution=resolution, element="DG")
    options = {"bcs": example.bcs, "energy": example.energy, "mesh_error": True}
    assert example.error(example.u0, 0) < 1e-12
    flow = tv.Flow(example.u0, example.t_end, rtol=0.05, **options)
    assert all(example.error(flow.u, step.t) <= step.total_bound < 0.6 for step in flow)
    result = tv.minimize(example.u0, 10.0, **options)
    assert example.error(result.u, 0.1) <= result.total_bound


@pytest.mark.parametrize(
    "name", ["annulus", "disc", "three-discs", "natural-disc", "cone", "ball", "monotone"]
)
@pytest.mark.parametrize("element", ["P1", "DG"])
def test_examples_stay_within_the_bound_and_the_error_of_their_data(name, element):
    example = tv.examples.create(name, resolution=4 if name == "ball" else 8, element=element)
    of_data = example.error(example.u0, 0)
    flow = tv.Flow(example.u0, example.t_end, dt=example.t_end / 3, bcs=example.bcs, mesh_error=True)
    assert all(example.error(flow.u, step.t) <= step.total_bound + of_data for step in flow)


def test_source_that_is_switched_off():
    sheet = Sheet("turned", 2)
    case = Case(sheet, lambda t, x, c: np.where(c[0] < 0.5, 1 - 2 * t + 3 * min(t, 0.1), 2 * t))
    source = sheet.function(lambda x, c: 3.0 * (c[0] < 0.5))
    flow = tv.Flow(case.data, 0.2, dt=0.05, source=source, rtol=1e-3, mesh_error=True)
    for record in flow:
        assert case.error(flow.u, record.t) <= record.total_bound < 5e-3
        if record.index == 2:
            source.x.array[:] = 0.0


def test_dirichlet_values_that_change():
    sheet = Sheet("turned", 2)
    value = fem.Constant(sheet.domain, 1.0)
    case = Case(sheet, lambda t, x, c: 0.2 - 2 * abs(t - 0.1), bcs=[tv.Dirichlet(value, sheet.ends)])
    flow = tv.Flow(case.data, 0.2, dt=0.05, rtol=1e-3, mesh_error=True, **case.options)
    for record in flow:
        assert case.error(flow.u, record.t) <= record.total_bound < 5e-3
        if record.index == 2:
            value.value = -1.0


def test_bound_starts_with_the_values_that_p1_writes():
    """On n cells the two ramps to the walls have the norm √(2/3n), however short the run."""
    errors, bounds = errors_and_bounds(walls(Sheet("interval", 6), "Lagrange"), 1e-9, dt=1e-9)
    assert errors[0] <= bounds[0] == pytest.approx(1 / 3, rel=1e-3)


@pytest.mark.parametrize("dt", [None, 2.5e5])
def test_long_run_past_extinction_adds_little(dt):
    sheet = Sheet("turned", 2)
    case = step(sheet)
    case.solution = lambda t, x, c: np.where(c[0] < 0.5, max(1 - 2 * t, 0.5), min(2 * t, 0.5))
    errors, bounds = errors_and_bounds(case, 1e6, dt=dt)
    assert (errors <= bounds).all()
    assert bounds[-1] <= (0.02 if dt is None else 0.5001)  # one step leaps the whole ‖u0 − mean‖


def test_offset_and_units_do_not_change_the_bound():
    def bound(offset, unit):
        case = ramp(Sheet("turned", 4))
        case.data.x.array[:] = offset + unit * case.data.x.array
        return tv.minimize(case.data, 20 / unit, mesh_error=True).total_bound / unit

    assert [bound(1e7, 1), bound(0, 1e-40), bound(0, 1e40)] == pytest.approx([bound(0, 1)] * 3, rel=1e-3)


def test_two_meshes_lie_within_the_sum_of_their_bounds():
    """A problem with no closed form. All its data are linear on the cells of the coarser mesh."""

    def run(n):
        sheet = Sheet("triangle", n, mesh.GhostMode.none)
        data = sheet.function(lambda x, c: np.where(c[0] < 0.5, 1 + x[1], 2.0 * (c[1] < 0.5) * x[0]))
        source = sheet.function(lambda x, c: 4.0 * (c[1] > 0.5) - x[0])
        energy = tv.TotalVariation(sheet.function(lambda x, c: 1.0 + (c[0] > c[1]), degree=0))
        options = {"bcs": [tv.Dirichlet(lambda x: x[1], sheet.ends)], "energy": energy, "mesh_error": True}
        flow = tv.Flow(data, 0.04, source=source, rtol=0.03, **options)
        result = tv.minimize(data, 25.0, **options)
        return sheet, [(flow.run(), flow.history[-1].total_bound), (result.u, result.total_bound)]

    (coarse, on_coarse), (fine, on_fine) = run(2), run(12)
    owned = coarse.domain.topology.index_map(2).size_local
    corners = np.concatenate(WORLD.allgather(coarse.corners[:2, :owned]), axis=1)
    to_hats = np.linalg.inv(np.concatenate([corners, np.ones_like(corners[:1])]).transpose(1, 0, 2))
    for (u, bound), (fine_u, fine_bound) in zip(on_coarse, on_fine, strict=True):
        values = np.concatenate(WORLD.allgather(u.x.array[u.function_space.dofmap.list[:owned]]))

        def formula(x, c, values=values):
            hats = to_hats @ np.vstack([c[:2, :, 0], np.ones(c.shape[1])])
            planes = np.einsum("ki,kij->jk", values, to_hats)[:, hats.min(axis=1).argmax(axis=0), None]
            return planes[0] * x[0] + planes[1] * x[1] + planes[2]

        assert 0.1 * bound < fine.distance(fine_u, formula) <= bound + fine_bound
        assert fine_bound < 0.6 * bound
