import numpy as np
import pytest
from meshes import KINDS, WORLD, boundary_condition, box, distorted, field, gathered, rough, square_and_disc
from oracle import Oracle
from petsc4py import PETSc

import tvflow_fenicsx as tv
from tvflow_fenicsx._solvers import automatic
from tvflow_fenicsx._solvers.linear import LinearSolveError, LinearSystem


def graded(cell, n, power=3):
    domain = box(cell, n)
    domain.geometry.x[:] **= power
    return field(domain, square_and_disc)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
def test_against_clarabel(kind):
    g = rough(distorted(kind))
    bcs = [boundary_condition(g.function_space, lambda x: x[0])]
    oracle, result = (
        Oracle(g.function_space, bcs),
        tv.minimize(g, 25.0, bcs=bcs, solver=tv.InteriorPoint(), rtol=1e-4),
    )
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.04)) - 1e-6 <= result.error_bound
    assert result.error_bound <= result.tolerance
    assert result.iterations <= 35


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize(
    ("cell", "n"), [("triangle", 16), ("triangle", 64), ("quadrilateral", 48), ("tetrahedron", 8)]
)
def test_iterations_depend_on_neither_size_nor_grading(cell, n, power):
    g = graded(cell, n, power)
    for rtol, limit in (1e-3, 25), (1e-4, 35):
        assert tv.minimize(g, 20.0, solver=tv.InteriorPoint(), rtol=rtol).iterations <= limit


@pytest.mark.parallel
def test_petsc_options_reach_the_solver_and_leave_no_trace():
    g, before = rough(box("triangle", 4)), PETSc.Options().getAll()
    iterative = {"pc_type": "icc" if WORLD.size == 1 else "jacobi", "ksp_rtol": 1e-12}
    result = tv.minimize(g, 25.0, solver=tv.InteriorPoint(petsc_options=iterative))
    assert result.error_bound <= result.tolerance
    with pytest.raises(tv.ConvergenceError, match="linear solver failed"):
        tv.minimize(g, 25.0, solver=tv.InteriorPoint(petsc_options=iterative | {"ksp_max_it": 1}))
    with pytest.raises(ValueError, match="petsc_options"):
        tv.minimize(g, 25.0, solver=tv.InteriorPoint(petsc_options={"ksp_type": "no such type"}))
    assert PETSc.Options().getAll() == before


@pytest.mark.parallel
def test_default_solver_switches_on_a_graded_mesh():
    g = graded("triangle", 24, power=4)
    result = tv.minimize(g, 20.0, rtol=1e-4)
    with pytest.raises(tv.ConvergenceError):
        tv.minimize(g, 20.0, rtol=1e-4, solver=tv.PrimalDual(max_iterations=2 * result.iterations))


def test_default_solver_does_not_factorise_what_does_not_fit(monkeypatch):
    monkeypatch.setattr(automatic, "free_memory", lambda: 1000)
    g = graded("triangle", 24, power=4)
    expected = tv.minimize(g, 20.0, rtol=1e-4, solver=tv.PrimalDual())
    assert tv.minimize(g, 20.0, rtol=1e-4).iterations == expected.iterations
    monkeypatch.undo()
    assert tv.minimize(g, 20.0, rtol=1e-4).iterations < expected.iterations


def test_default_solver_goes_on_when_the_factorisation_fails(monkeypatch):
    calls = []

    def fail(*arguments):
        calls.append(arguments)
        raise LinearSolveError("out of memory")

    monkeypatch.setattr(LinearSystem, "prepare", fail)
    result = tv.minimize(graded("triangle", 24, power=4), 20.0, rtol=1e-4)
    assert calls
    assert result.error_bound <= result.tolerance


def test_a_tolerance_below_round_off_ends_in_an_error():
    with pytest.raises(tv.ConvergenceError) as caught:
        tv.minimize(rough(distorted("triangle")), 20.0, rtol=1e-15)
    assert np.isfinite(gathered(caught.value.result.u)).all()
    assert caught.value.result.error_bound < 1e-6


@pytest.mark.parallel
def test_a_matrix_that_round_off_makes_singular_ends_in_a_true_bound():
    g = rough(box("triangle", 16))
    try:
        result = tv.minimize(g, 1e-9, solver=tv.InteriorPoint())
    except tv.ConvergenceError as error:
        result = error.result
    oracle = Oracle(g.function_space)
    assert oracle.distance(result.u, oracle.mean(gathered(g)) + 0 * gathered(g)) <= result.error_bound
