import numpy as np
import pytest
import ufl
from meshes import KINDS, box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("kind", KINDS[:6])
def test_default_sigma_is_stable_and_the_bound_holds(kind):
    u0 = rough(distorted(kind))
    flow = tv.Flow(u0, 0.02, dt=0.01, solver=tv.PaperIteration(), rtol=5e-2)
    Oracle(u0.function_space).check_flow(flow, u0)


def test_iterates_and_stopping_rule_are_those_of_the_printed_scheme():
    """The scheme in dense NumPy, with the dual step τ/σ."""
    g = rough(box("quadrilateral", 3))
    oracle, dt, tau, sigma, constants = Oracle(g.function_space), 0.02, 0.03, 0.7, (1.0, 10.0)
    mass, pairing, weight = oracle.mass.toarray(), oracle.gradient.toarray(), 1 / 36
    v = last = gathered(g)
    dual, count, accepted = np.zeros((36, 2)), 0, False
    while not accepted:
        star, last, last_dual = 2 * v - last, v, dual
        dual = dual + tau / sigma * (pairing @ star).reshape(-1, 2) / weight
        dual = dual / np.maximum(np.linalg.norm(dual, axis=1, keepdims=True), 1)
        v = np.linalg.solve(
            mass / tau + mass / dt, mass @ (last / tau + gathered(g) / dt) - pairing.T @ dual.ravel()
        )
        remainder = sigma / tau * (dual - last_dual) + (pairing @ (v - star)).reshape(-1, 2) / weight
        count += 1
        accepted = (
            oracle.norm(v - last) / tau <= constants[0] * np.sqrt(dt)
            and weight * np.linalg.norm(remainder, axis=1).sum() <= constants[1] * dt
        )
    solver = tv.PaperIteration(tau=tau, sigma=sigma, residual_constants=constants)
    result = tv.minimize(g, 1 / dt, solver=solver, rtol=1e-9)
    assert result.iterations == count > 5
    assert gathered(result.u) == pytest.approx(v, abs=1e-7)
    assert (
        result.tolerance < oracle.distance(result.u, oracle.minimiser(gathered(g), dt)) <= result.error_bound
    )


def test_bound_holds_over_many_steps_with_the_papers_rule_and_a_warm_dual_saves_iterations():
    u0, totals = rough(box("quadrilateral", 4)), []
    oracle = Oracle(u0.function_space)
    for warm_start in (True, False):
        solver = tv.PaperIteration(residual_constants=(1, 10), warm_start=warm_start)
        flow, truth = tv.Flow(u0, 0.04, dt=0.01, solver=solver), gathered(u0)
        for step in flow:
            truth = oracle.minimiser(truth, step.dt)
            assert oracle.distance(flow.u, truth) <= step.error_bound
        totals.append(sum(step.iterations for step in flow.history))
    assert totals[0] < totals[1]


def test_a_first_dual_in_the_subdifferential_saves_iterations():
    g = field(box("interval", 16), lambda x: 1.0 * (x[0] > 0.5))
    x, jump = ufl.SpatialCoordinate(g.function_space.mesh)[0], 8.5 / 16
    duals = [None, lambda x: np.minimum(x[0] / jump, (1 - x[0]) / (1 - jump))]
    duals.append(ufl.min_value(x / jump, (1 - x) / (1 - jump)))
    cold, given, symbolic = (
        tv.minimize(g, 100.0, mass="lumped", solver=tv.PaperIteration(initial_dual=dual)).iterations
        for dual in duals
    )
    assert given == symbolic < cold / 3


def test_an_unstable_sigma_is_named(recwarn):
    solver = tv.PaperIteration(sigma=1e-3, max_iterations=200)
    with pytest.raises(tv.ConvergenceError, match=r"sigma = 0\.001 is below"):
        tv.minimize(rough(box("quadrilateral", 4)), 20.0, solver=solver)
    assert any("may not converge" in str(warning.message) for warning in recwarn)
