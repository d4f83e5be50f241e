from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import KINDS, WORLD, boundary_condition, box, by_position, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("mass", ["consistent", "lumped"])
@pytest.mark.parametrize("kind", KINDS)
def test_true_error_is_below_the_bound_and_the_bound_below_the_tolerance(kind, mass):
    g = rough(distorted(kind))
    space, data = g.function_space, gathered(g)
    for bcs in ([], [boundary_condition(space)], [boundary_condition(space, lambda x: 0.5 - x[0])]):
        oracle = Oracle(space, bcs, mass=mass)
        truth = oracle.minimiser(data, 0.04)
        for rtol in (1e-1, 1e-3):
            result = tv.minimize(g, 25.0, bcs=bcs, mass=mass, rtol=rtol)
            assert oracle.distance(result.u, truth) - 1e-6 <= result.error_bound <= result.tolerance
            scale = max(oracle.spread(data), oracle.norm(oracle.constrained(data) - data))
            assert 0.5 * rtol * scale <= result.tolerance <= rtol * scale * (1 + 1e-5)
            assert result.energy == pytest.approx(oracle.energy(gathered(result.u)))
            assert np.array_equal(oracle.constrained(gathered(result.u)), gathered(result.u))
    assert np.array_equal(gathered(g), data)


@pytest.mark.parametrize("ghost_mode", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
def test_any_partition_agrees_with_serial(ghost_mode):
    results = [
        tv.minimize(rough(box("triangle", 12, comm, ghost_mode)), 30.0, rtol=1e-3)
        for comm in (WORLD, MPI.COMM_SELF)
    ]
    # No nodal value of a P1 function is above √24/h times its norm.
    difference = np.abs(by_position(results[0].u) - by_position(results[1].u)).max()
    assert difference <= np.sqrt(24) * 12 * (results[0].error_bound + results[1].error_bound)
    assert results[0].energy == pytest.approx(results[1].energy, rel=1e-6)
    assert len(set(WORLD.allgather((results[0].gap, results[0].iterations)))) == 1
    for function in (results[0].u, results[0].z):
        with_ghosts = function.x.array.copy()
        function.x.scatter_forward()
        assert np.array_equal(function.x.array, with_ghosts)


def test_parts_of_a_communicator_solve_different_problems():
    comm = WORLD.Split(WORLD.rank % 2)
    alpha = 10.0 + 10 * (WORLD.rank % 2)
    g = rough(box("triangle", 4, comm))
    oracle, result = Oracle(g.function_space), tv.minimize(g, alpha)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 1 / alpha)) <= result.error_bound
    comm.Free()


@pytest.mark.parametrize("solver", [tv.PrimalDual(), tv.InteriorPoint(), tv.PaperIteration()])
@pytest.mark.parametrize(("height", "length", "offset"), [(1e-9, 1, 0), (1e7, 1e-6, 0), (1, 1e5, 1e8)])
def test_answer_and_cost_do_not_depend_on_units_or_offset(solver, height, length, offset):
    plain, scaled = rough(box("quadrilateral", 4)), rough(box("quadrilateral", 4))
    scaled.function_space.mesh.geometry.x[:] *= length
    scaled.x.array[:] = height * scaled.x.array + offset
    expected = tv.minimize(plain, 20.0, solver=solver, rtol=3e-2)
    result = tv.minimize(scaled, 20.0 / (height * length), solver=solver, rtol=3e-2)
    assert result.iterations == expected.iterations
    assert (gathered(result.u) - offset) / height == pytest.approx(gathered(expected.u), abs=1e-6)
    assert result.error_bound == pytest.approx(expected.error_bound * height * length, rel=1e-3)


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint(), tv.PaperIteration(residual_constants=(1, 1))])
def test_constant_data_return_at_once(solver):
    g = field(distorted("quadrilateral"), lambda x: 0 * x[0])
    g.x.array[:] = 0.1
    result = tv.minimize(g, 1.0, solver=solver)
    assert (result.iterations, result.error_bound, result.energy) == (0, 0, 0)
    assert (result.u.x.array == 0.1).all()


def test_data_that_are_constant_but_for_round_off():
    g = rough(box("triangle", 4))
    g.x.array[:] = 1 + 3e-16 * g.x.array
    result = tv.minimize(g, 1.0)
    assert result.error_bound < 1e-15
    assert result.u.x.array == pytest.approx(1, abs=1e-15)


def test_extreme_weights_give_the_mean_and_the_data():
    g = rough(box("quadrilateral", 8))
    assert gathered(tv.minimize(g, 1e-9).u) == pytest.approx(Oracle(g.function_space).mean(gathered(g))[0])
    assert gathered(tv.minimize(g, 1e12).u) == pytest.approx(gathered(g))


def test_dual_is_feasible_and_attains_the_energy():
    g = field(box("interval", 16), lambda x: 1.0 * (x[0] > 0.5))
    result = tv.minimize(g, 50.0, mass="lumped", rtol=1e-5)
    centres = result.z.function_space.tabulate_dof_coordinates()[:, 0]
    jump = 8.5 / 16  # z rises linearly from zero at both natural ends to one at the jump
    assert result.z.x.array == pytest.approx(np.minimum(centres / jump, (1 - centres) / (1 - jump)), abs=1e-3)


def test_warm_start_saves_iterations_and_changes_no_input():
    g = rough(box("quadrilateral", 12))
    first = tv.minimize(g, 30.0)
    before = gathered(first.u), gathered(first.z)
    assert tv.minimize(g, 30.0, initial=first).iterations == 0
    g.x.array[:] = 1.01 * g.x.array + 5
    assert tv.minimize(g, 30.0, initial=first).iterations < tv.minimize(g, 30.0).iterations
    assert np.array_equal(gathered(first.u), before[0])
    assert np.array_equal(gathered(first.z), before[1])


@pytest.mark.parametrize("kind", [tv.PrimalDual, tv.InteriorPoint, tv.PaperIteration])
def test_failure_raises_with_a_result_whose_bound_holds(kind):
    g = rough(distorted("triangle"))
    with pytest.raises(tv.ConvergenceError, match="after 3 iterations") as caught:
        tv.minimize(g, 25.0, solver=kind(max_iterations=3), rtol=1e-6)
    oracle, result = Oracle(g.function_space), caught.value.result
    assert result.iterations == 3
    assert (
        result.tolerance
        < oracle.distance(result.u, oracle.minimiser(gathered(g), 0.04))
        <= result.error_bound
    )


def test_condition_on_one_component():
    g = rough(distorted("triangle"), shape=(2,))
    space, domain = g.function_space, g.function_space.mesh
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 0.1)
    bcs = [fem.dirichletbc(2.0, fem.locate_dofs_topological(space.sub(1), 1, facets), space.sub(1))]
    oracle, result = Oracle(space, bcs), tv.minimize(g, 10.0, bcs=bcs, rtol=1e-3)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.1)) <= result.error_bound + 1e-6
