import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import WORLD, box, field, from_arrays, gathered, rough, square_and_disc
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation.validation import owned_values
from tvflow_fenicsx._setup.settings import checked_settings
from tvflow_fenicsx._setup.workspace import Workspace
from tvflow_fenicsx._solvers.metrics.multilevel import MultilevelMetric
from tvflow_fenicsx._solvers.multilevel import Multilevel

CASES = [("triangle", "Lagrange", None), ("triangle", "DG", None), ("quadrilateral", "Lagrange", 0.05)]


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "family", "diffusion"), CASES)
def test_against_clarabel(kind, family, diffusion):
    g = rough(box(kind, 5 if family == "DG" else 10), family=family)
    for bcs in ([], [tv.Dirichlet(lambda x: x[0])]):
        oracle, energy = (
            Oracle(g.function_space, bcs, diffusion=diffusion or 0.0),
            tv.TotalVariation(diffusion=diffusion),
        )
        result = tv.minimize(g, 10.0, bcs=bcs, energy=energy, solver=Multilevel(), rtol=1e-3)
        assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.1)) - 1e-6 <= result.error_bound
        assert result.error_bound <= result.tolerance


@pytest.mark.parallel
def test_components_with_different_conditions_and_ranks_without_cells():
    g = rough(box("triangle", 9), shape=(2,))
    space = g.function_space
    facets = mesh.locate_entities_boundary(space.mesh, 1, lambda x: x[0] < 0.1)
    bcs = [fem.dirichletbc(2.0, fem.locate_dofs_topological(space.sub(1), 1, facets), space.sub(1))]
    for data, held in (g, bcs), (rough(from_arrays("triangle", [[0, 1, 2]], [[0, 0], [1, 0], [0, 1]])), []):
        oracle, result = (
            Oracle(data.function_space, held),
            tv.minimize(data, 30.0, bcs=held, solver=Multilevel()),
        )
        assert (
            oracle.distance(result.u, oracle.minimiser(gathered(data), 1 / 30)) <= result.error_bound + 1e-6
        )


@pytest.mark.parallel
def test_cycle_is_symmetric_and_never_overshoots():
    """T ≤ (M + dt BᵀSB)⁻¹ is what makes the iteration converge."""
    g = rough(box("triangle", 9))
    g.function_space.mesh.geometry.x[:, 0] += 0.3 * g.function_space.mesh.geometry.x[:, 1] ** 2
    workspace = Workspace(g, checked_settings(g.function_space, (), None, "consistent", None, 0.01, 0.0))
    operator, v = workspace.operator, workspace.v
    metric = MultilevelMetric(workspace.frame)
    metric.steer(None, 1e-3)
    metric.renew(operator.new_field(), 1.0, operator.lumped)
    first, size = v.vec.getOwnershipRange()[0], v.vec.size

    def moved(start, load):
        """The iterate is so small that nothing is projected."""
        v.owned[:] = 1e-9 * start[first : first + v.owned.size]
        metric.iterate(v, operator.new_dual(), 1e-9 * load[first : first + v.owned.size], 1.0, 1)
        return np.concatenate(WORLD.allgather(1e9 * v.owned))

    cycle = np.array([moved(np.zeros(size), unit) for unit in np.eye(size)])
    assert cycle == pytest.approx(cycle.T, abs=1e-5 * cycle.max())
    # From z = 0 a step is v − T(M + 2K)v, and the eigenvalues of T(M + K) are at most one.
    twice = np.eye(size) - np.array([moved(unit, np.zeros(size)) for unit in np.eye(size)]).T
    eigenvalues = np.linalg.eigvals((twice + cycle @ Oracle(g.function_space).mass) / 2).real
    assert 0.1 < eigenvalues.min() <= eigenvalues.max() <= 1 + 1e-5


def test_default_solver_takes_a_third_of_the_iterations_on_wide_plateaus():
    g = field(box("quadrilateral", 96), square_and_disc)
    plain, chosen = (tv.minimize(g, 10.0, solver=solver) for solver in (tv.PrimalDual(), None))
    assert 3 * chosen.iterations < plain.iterations
    distance = Oracle(g.function_space).distance(chosen.u, gathered(plain.u))
    assert distance <= plain.error_bound + chosen.error_bound


def test_threads_change_no_bit(monkeypatch):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(tv.minimize(field(box("quadrilateral", 182), square_and_disc), 20.0, rtol=0.1))
    assert np.array_equal(*(owned_values(result.u) for result in results))
    assert results[0].gap == results[1].gap
