"""Coefficients, the ℓ¹ norm, vectors and Crouzeix–Raviart elements, alone and together."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshes import boundary_condition, box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


def coefficients(name, domain):
    """The coefficient for us, and as a function of a point for the oracle."""
    x, dimension = ufl.SpatialCoordinate(domain), domain.geometry.dim
    skew = (
        np.eye(dimension) + 0.5 * np.triu(np.ones((dimension, dimension)), 1) - 0.3 * np.eye(dimension)[::-1]
    )
    return {
        "none": (None, lambda p: 1.0),
        "number": (2.5, lambda p: 2.5),
        "vanishing": (ufl.max_value(2 * x[0] - 0.8, 0), lambda p: max(2 * p[0] - 0.8, 0)),
        "matrix": (skew, lambda p: skew),
        "matrix field": (
            ufl.as_matrix(skew) + x[0] * ufl.Identity(dimension),
            lambda p: skew + p[0] * np.eye(dimension),
        ),
    }[name]


@pytest.mark.parametrize(
    ("kind", "family", "shape", "coefficient", "norm"),
    [
        ("triangle", "CR", None, "none", 2),
        ("tetrahedron", "CR", None, "none", 2),
        ("triangle surface", "CR", None, "number", 2),
        ("triangle", "Lagrange", None, "vanishing", 2),
        ("quadrilateral", "Lagrange", None, "vanishing", 1),
        ("triangle", "Lagrange", None, "matrix field", 2),
        ("hexahedron", "Lagrange", None, "none", 1),
        ("interval", "Lagrange", (2,), "none", 2),
        ("quadrilateral", "Lagrange", (3,), "matrix field", 2),
        ("triangle", "CR", (2,), "matrix", 1),
    ],
)
def test_every_solver_and_the_flow_against_clarabel(kind, family, shape, coefficient, norm):
    g = rough(distorted(kind), family=family, shape=shape)
    ours, theirs = coefficients(coefficient, g.function_space.mesh)
    energy, bcs = tv.TotalVariation(ours, norm), [boundary_condition(g.function_space)] * (norm == 1)
    oracle = Oracle(g.function_space, bcs, theirs, norm)
    assert tv.total_variation(g, energy) == pytest.approx(oracle.energy(gathered(g)))
    truth = oracle.minimiser(gathered(g), 0.03)
    for solver, rtol in (tv.PrimalDual(), 3e-3), (tv.InteriorPoint(), 1e-4), (tv.PaperIteration(), 5e-2):
        result = tv.minimize(g, 1 / 0.03, bcs=bcs, energy=energy, solver=solver, rtol=rtol)
        assert oracle.distance(result.u, truth) - 1e-6 <= result.error_bound <= result.tolerance
    oracle.check_flow(tv.Flow(g, 0.04, dt=0.02, bcs=bcs, energy=energy, source=g), g, source=g)
    adaptive, fine = (tv.Flow(g, 0.02, bcs=bcs, energy=energy, rtol=rtol) for rtol in (0.2, 0.05))
    distance = oracle.distance(adaptive.run(), gathered(fine.run()))
    assert distance <= adaptive.history[-1].error_bound + fine.history[-1].error_bound


def test_a_box_keeps_its_corners_and_falls_at_the_exact_rate_under_the_l1_norm():
    u0 = field(box("quadrilateral", 16), lambda x: 1.0 * (abs(x[0] - 0.5) < 0.26) * (abs(x[1] - 0.5) < 0.13))
    sides, bcs = np.array([9, 5]) / 16, [boundary_condition(u0.function_space)]
    flow = tv.Flow(u0, 0.06, dt=0.02, bcs=bcs, energy=tv.TotalVariation(norm=1), mass="lumped", rtol=1e-4)
    for step in flow:
        assert flow.u.x.array == pytest.approx((1 - 2 * step.t * np.sum(1 / sides)) * u0.x.array, abs=1e-4)


def test_components_are_coupled_by_the_frobenius_norm():
    """Data (3g, 4g) shrink as 5g does, in their own direction."""
    scalar = rough(distorted("triangle"))
    vector = fem.Function(fem.functionspace(scalar.function_space.mesh, ("Lagrange", 1, (2,))))
    vector.x.array[:] = np.outer(scalar.x.array, [0.6, 0.8]).ravel()
    expected = np.outer(gathered(tv.minimize(scalar, 20.0, rtol=1e-5).u), [0.6, 0.8]).ravel()
    assert gathered(tv.minimize(vector, 20.0, rtol=1e-5).u) == pytest.approx(expected, abs=1e-4)


def test_a_coefficient_may_be_a_function_or_a_constant_and_may_change_between_calls():
    u = field(box("triangle", 4), lambda x: x[1])
    domain = u.function_space.mesh
    cellwise, constant = fem.Function(fem.functionspace(domain, ("DG", 0))), fem.Constant(domain, 1.0)
    energies = tv.TotalVariation(cellwise), tv.TotalVariation(constant)
    for height in (2.0, 6.0):
        cellwise.interpolate(lambda x, height=height: height * (x[0] < 0.5))
        constant.value = height / 2
        assert [tv.total_variation(u, energy) for energy in energies] == pytest.approx([height / 2] * 2)


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint(), tv.PaperIteration()])
def test_a_zero_coefficient_changes_nothing(solver):
    g = rough(box("triangle", 4))
    result = tv.minimize(g, 1.0, energy=tv.TotalVariation(0), solver=solver)
    assert gathered(result.u) == pytest.approx(gathered(g))


def test_warm_start_from_an_energy_whose_dual_has_other_points():
    g = rough(distorted("triangle"))
    ours, theirs = coefficients("matrix field", g.function_space.mesh)
    result = tv.minimize(g, 30.0, energy=tv.TotalVariation(ours), initial=tv.minimize(g, 30.0))
    oracle = Oracle(g.function_space, coefficient=theirs)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 1 / 30)) <= result.error_bound
