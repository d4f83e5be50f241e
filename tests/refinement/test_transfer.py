"""Data, sources, coefficients and conditions follow a refinement exactly."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import WORLD, box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._refinement import Descendant, Original
from tvflow_fenicsx._refinement.lineage import cell_count, corners
from tvflow_fenicsx._refinement.marking import marked_cells
from tvflow_fenicsx._setup.settings import checked_settings

pytestmark = pytest.mark.parallel


def cellwise(domain, formula):
    function = fem.Function(fem.functionspace(domain, ("DG", 0)))
    function.interpolate(formula)
    return function


def refined_at_the_origin(domain, times):
    fine = Descendant.copy_of(domain)
    for _ in range(times):
        fine = fine.refined(np.flatnonzero(np.abs(corners(fine.domain)).sum(axis=2).min(axis=1) < 0.3))
    return fine


def transferred(u, source=None, bcs=(), energy=None, times=2):
    settings = checked_settings(u.function_space, bcs, energy, "consistent", None, 0.01, 0.0)
    return Original(u, source, settings, 1.0).on(refined_at_the_origin(u.function_space.mesh, times), 1.0)


@pytest.mark.parametrize(
    ("kind", "family"),
    [("curve", "DG"), ("triangle", "DG"), ("triangle surface", "Lagrange"), ("tetrahedron", "Lagrange")],
)
def test_norms_and_the_energy_are_those_of_the_given_mesh(kind, family):
    domain = distorted(kind)
    u, source = rough(domain, family=family), rough(domain, seed=1, family=family)
    weight = cellwise(domain, lambda x: 1 + np.sin(9 * x[0]) ** 2)
    fine = transferred(u, source, energy=tv.TotalVariation(weight), times=1 if kind == "tetrahedron" else 2)
    old = Oracle(u.function_space, coefficient=weight)
    new = Oracle(fine.data.function_space, coefficient=fine.settings.energy.coefficient)
    assert cell_count(fine.data.function_space.mesh) > cell_count(domain)
    assert new.distance(fine.source, gathered(fine.data)) == pytest.approx(
        old.distance(source, gathered(u)), 1e-12
    )
    if family == "Lagrange":  # the vertex rule for jumps gets sharper on shorter facets
        assert new.energy(gathered(fine.data)) == pytest.approx(old.energy(gathered(u)), 1e-12)


def test_constants_on_cells_stay_to_the_last_bit():
    u = field(box("triangle", 2), lambda x: 0 * x[0], "DG")
    u.x.array[u.function_space.dofmap.list] = np.where(
        cellwise(u.function_space.mesh, lambda x: x[0]).x.array < 0.5, 0.1, 0.7
    )[:, None]
    assert set(gathered(transferred(u, times=4).data)) == {0.1, 0.7}


def held_values(problem):
    """The position and the Dirichlet values of each node of a continuous space, with NaN where it is free."""
    space = problem.data.function_space
    x = np.vstack(WORLD.allgather(space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]))
    return x.T.round(12), Oracle(space, problem.settings.bcs).boundary.reshape(len(x), -1).T


def test_a_free_facet_between_held_ones_stays_free():
    u = rough(box("triangle", 1))
    sides = mesh.locate_entities_boundary(u.function_space.mesh, 1, lambda x: x[0] == 0)
    others = mesh.locate_entities_boundary(u.function_space.mesh, 1, lambda x: x[0] == 1)
    x, (values,) = held_values(
        transferred(u, bcs=[tv.Dirichlet(lambda x: x[1] ** 2, sides), tv.Dirichlet(3, others)])
    )
    expected = np.select([x[0] == 0, x[0] == 1], [x[1], 3], np.nan)  # y² was interpolated on the given mesh
    assert values == pytest.approx(expected, nan_ok=True)


def test_conditions_of_dolfinx_are_taken_over_component_by_component():
    u = rough(box("triangle", 2), shape=(2,))
    space = u.function_space
    left = mesh.locate_entities_boundary(space.mesh, 1, lambda x: x[0] == 0)
    bcs = [fem.dirichletbc(2.0, fem.locate_dofs_topological(space.sub(1), 1, left), space.sub(1))]
    x, values = held_values(transferred(u, bcs=bcs))
    assert np.isnan(values[0]).all()
    assert values[1] == pytest.approx(np.where(x[0] == 0, 2, np.nan), nan_ok=True)


def test_values_that_jump_along_the_boundary_stay_sharp():
    u = rough(box("triangle", 2))
    step = cellwise(u.function_space.mesh, lambda x: 1.0 * (x[0] > 0.5))
    x, (values,) = held_values(transferred(u, bcs=[tv.Dirichlet(step)]))
    on_floor = (x[1] == 0) & (x[0] != 0.5)
    assert on_floor.sum() > 4
    assert np.array_equal(values[on_floor], x[0][on_floor] > 0.5)


def test_cells_are_spread_evenly_however_local_the_refinement():
    counts = WORLD.allgather(len(refined_at_the_origin(box("triangle", 4), 4).roots))
    assert max(counts) < 1.2 * np.mean(counts)


def test_marking_takes_the_largest_indicators_of_all_ranks():
    fine = Descendant.copy_of(box("interval", 8))
    indicators = cellwise(fine.domain, lambda x: 2 ** (8 * x[0]))
    centres = corners(fine.domain)[marked_cells(fine, indicators, 0.8)].mean(axis=1)
    assert sorted(np.concatenate(WORLD.allgather(centres)).ravel()) == [11 / 16, 13 / 16, 15 / 16]
