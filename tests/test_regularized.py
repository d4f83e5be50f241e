"""RegularizedFlow against the heat equation, a dense solver and the unregularised flow."""

import gc
import math
import weakref

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy import optimize

import tvflow_fenicsx as tv


def on_interval(cells, data):
    u = fem.Function(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, cells), ("Lagrange", 1)))
    u.interpolate(data)
    return u


def node_numbers(u, cells):
    return np.rint(cells * u.function_space.tabulate_dof_coordinates()[:, 0]).astype(int)


def jump(x):
    return 1.0 * (x[0] > 0.4) + 0.3 * x[0]


def dense_flow(values, steps, epsilon, fixed_ends):
    """Implicit Euler on a uniform mesh of (0, 1), by SciPy's trust-region minimiser."""
    n = len(values) - 1
    slope = n * np.diff(np.eye(n + 1), axis=0)
    mean = np.abs(slope) / (2 * n)
    mass = (mean.T @ mean + slope.T @ slope / (12 * n**2)) / n
    free = np.eye(n + 1)[:, 1:-1] if fixed_ends else np.eye(n + 1)

    def objective(y, g, dt):
        change, s = free @ y, slope @ (g + free @ y)
        length = np.hypot(epsilon, s)
        gradient = slope.T @ (s / length) / n + mass @ change / dt
        return length.sum() / n + change @ mass @ change / (2 * dt), free.T @ gradient

    def hessian(y, g, dt):
        length = np.hypot(epsilon, slope @ (g + free @ y))
        return free.T @ (slope.T * (epsilon**2 / length**3) @ slope / n + mass / dt) @ free

    for dt in steps:
        options = {"jac": True, "hess": hessian, "method": "trust-exact", "tol": 1e-10}
        values = (
            values + free @ optimize.minimize(objective, np.zeros(free.shape[1]), (values, dt), **options).x
        )
    return values, np.hypot(epsilon, slope @ values).sum() / n


@pytest.mark.parallel
@pytest.mark.parametrize(("cells", "fixed_ends"), [(12, False), (12, True), (2, False)])
def test_it_agrees_with_a_dense_solver(cells, fixed_ends):
    u0 = on_interval(cells, jump)
    given, space = u0.x.array.copy(), u0.function_space
    start, bcs = jump(np.linspace(0, 1, cells + 1)[None]), []
    if fixed_ends:
        ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
        bcs, start[[0, -1]] = [fem.dirichletbc(np.float64(0.2), ends, space)], 0.2
    expected, energy = dense_flow(start, [0.03, 0.03, 0.03, 0.01], 0.05, fixed_ends)

    flow = tv.RegularizedFlow(u0, 0.1, dt=0.03, epsilon=0.05, bcs=bcs, rtol=1e-8)

    assert flow.run().x.array == pytest.approx(expected[node_numbers(u0, cells)], abs=1e-6)
    assert flow.history[-1].energy == pytest.approx(energy, rel=1e-6)
    assert [step.dt for step in flow.history] == pytest.approx([0.03, 0.03, 0.03, 0.01])
    assert flow.t == 0.1
    assert np.array_equal(u0.x.array, given)


@pytest.mark.parallel
def test_slopes_far_below_epsilon_follow_the_heat_equation():
    cells, epsilon, dt = 10, 1e4, 100.0
    u0 = on_interval(cells, lambda x: np.cos(np.pi * x[0]))
    cosine = math.cos(math.pi / cells)
    eigenvalue = 6 * cells**2 * (1 - cosine) / (2 + cosine)
    u = tv.RegularizedFlow(u0, 5 * dt, dt=dt, epsilon=epsilon).run()
    assert u.x.array == pytest.approx(u0.x.array / (1 + dt * eigenvalue / epsilon) ** 5, abs=1e-6)


def test_it_tends_to_the_unregularised_flow():
    # 0 ≤ Ψ_ε − Ψ ≤ ε|Ω|, so the two schemes are at most √(2 t ε |Ω|) apart.
    disc, t, epsilon = tv.examples.create("disc", resolution=12), 0.04, 1e-4
    smooth = tv.RegularizedFlow(disc.u0, t, dt=0.02, epsilon=epsilon, bcs=disc.bcs).run()
    sharp = tv.Flow(disc.u0, t, dt=0.02, bcs=disc.bcs, rtol=3e-3)
    smooth.x.array[:] -= sharp.run().x.array
    distance = disc.error(smooth, 1)  # by then the exact solution is zero
    assert distance <= math.sqrt(2 * t * epsilon * 9) + sharp.history[-1].error_bound


def test_the_components_of_a_vector_share_one_norm():
    u0 = on_interval(12, jump)
    pair = fem.Function(fem.functionspace(u0.function_space.mesh, ("Lagrange", 1, (2,))))
    pair.interpolate(lambda x: np.outer([0.6, 0.8], jump(x)))
    expected, _ = dense_flow(jump(np.linspace(0, 1, 13)[None]), [0.05, 0.05], 0.05, False)
    u = tv.RegularizedFlow(pair, 0.1, dt=0.05, epsilon=0.05, rtol=1e-8).run()
    assert u.x.array == pytest.approx(np.outer(expected[node_numbers(u, 12)], [0.6, 0.8]).ravel(), abs=1e-6)


def test_units_and_offset_change_neither_the_answer_nor_the_cost():
    plain = tv.RegularizedFlow(on_interval(12, jump), 0.1, dt=0.02, epsilon=0.05)
    scaled = tv.RegularizedFlow(on_interval(12, lambda x: 1e-6 * jump(x) + 1), 1e-7, dt=2e-8, epsilon=5e-8)
    assert 1e6 * (scaled.run().x.array - 1) == pytest.approx(plain.run().x.array, abs=1e-7)
    assert [step.iterations for step in scaled.history] == [step.iterations for step in plain.history]


@pytest.mark.parallel
def test_constant_data_stay():
    flow = tv.RegularizedFlow(on_interval(5, lambda x: 0 * x[0] + 0.7), 1, dt=0.5, epsilon=0.1)
    assert flow.run().x.array == pytest.approx(0.7, abs=1e-14)


def test_it_goes_on_after_a_break_and_claims_no_bound():
    flow = tv.RegularizedFlow(on_interval(12, jump), 0.1, dt=0.02, epsilon=0.05)
    first = next(iter(flow))
    assert [first, *flow] == flow.history
    assert [step.index for step in flow.history] == [1, 2, 3, 4, 5]
    assert first.gap == first.error_bound == math.inf


@pytest.mark.parallel
def test_a_failure_of_newton_is_explained_and_keeps_the_state():
    u0 = on_interval(12, jump)
    flow = tv.RegularizedFlow(u0, 0.1, dt=0.05, epsilon=1e-3, max_iterations=2)
    with pytest.raises(tv.ConvergenceError, match=r"Newton.*t = 0.05 after 2 iterations.*epsilon") as caught:
        flow.run()
    assert np.isfinite(caught.value.result.x.array).all()
    assert (flow.t, flow.history) == (0, [])
    assert np.array_equal(flow.u.x.array, u0.x.array)


def test_a_dropped_flow_is_freed_at_once():
    # A cycle would leave the collective destruction of the SNES to each rank's own garbage collector.
    flow = tv.RegularizedFlow(on_interval(12, jump), 0.1, dt=0.05, epsilon=0.05)
    solution = weakref.ref(flow.run())
    gc.disable()
    try:
        del flow
        assert solution() is None
    finally:
        gc.enable()


def test_petsc_options_apply_and_leave_nothing_behind():
    before = PETSc.Options().getAll()
    flow = tv.RegularizedFlow(on_interval(12, jump), 1, dt=1, epsilon=1e-3, petsc_options={"snes_max_it": 1})
    with pytest.raises(tv.ConvergenceError, match="after 1 iterations"):
        flow.run()
    assert PETSc.Options().getAll() == before


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["t_end", "dt", "epsilon", "rtol", "max_iterations"])
def test_a_bad_number_on_one_rank_is_refused_on_all(name):
    settings = {"t_end": 1, "dt": 0.1, "epsilon": 0.1} | ({name: 0} if MPI.COMM_WORLD.rank == 0 else {})
    with pytest.raises(ValueError, match=f"{name} must be positive"):
        tv.RegularizedFlow(on_interval(6, jump), **settings)


@pytest.mark.parallel
def test_bad_data_and_foreign_conditions_are_refused():
    u0 = on_interval(6, lambda x: np.where(x[0] == 0, np.nan, 1))
    with pytest.raises(ValueError, match="u0 must be finite"):
        tv.RegularizedFlow(u0, 1, dt=0.1, epsilon=0.1)
    with pytest.raises(ValueError, match="another function space"):
        tv.RegularizedFlow(
            on_interval(6, jump), 1, dt=0.1, epsilon=0.1, bcs=tv.examples.create("monotone").bcs
        )


@pytest.mark.parallel
@pytest.mark.parametrize("is_own", [False, True], ids=["DOLFINx's", "tv.Dirichlet"])
def test_each_step_reads_the_dirichlet_values(is_own):
    """Slopes far below epsilon follow the heat equation, whose steady state is the value at the ends."""
    u0 = on_interval(8, lambda x: 0 * x[0])
    space, value = u0.function_space, fem.Constant(u0.function_space.mesh, 0.0)
    ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
    bcs = [tv.Dirichlet(value) if is_own else fem.dirichletbc(value, ends, space)]
    flow = tv.RegularizedFlow(u0, 8e3, dt=1e3, epsilon=100, bcs=bcs)
    for _ in flow:
        value.value = 1.0
    assert flow.u.x.array == pytest.approx(1, abs=1e-4)


def test_a_spike_does_not_switch_newton_off():
    ends = []
    for height in (1e3, 1e7):
        u0 = on_interval(12, lambda x, height=height: jump(x) + height * (x[0] == 0))
        ends.append(tv.RegularizedFlow(u0, 0.04, dt=0.02, epsilon=0.05).run().x.array - u0.x.array)
    assert np.abs(ends[0]).max() > 0.1
    assert ends[1] == pytest.approx(ends[0], abs=0.01)


@pytest.mark.parallel
def test_a_flow_that_only_one_rank_collects_does_not_hang():
    flow = tv.RegularizedFlow(on_interval(12, jump), 0.1, dt=0.05, epsilon=0.05)
    solution = weakref.ref(flow.run())
    flow.cycle, comm = flow, MPI.COMM_WORLD
    gc.disable()
    try:
        del flow
        if comm.rank == 0:
            gc.collect()
        assert comm.allgather(solution() is None) == [rank == 0 for rank in range(comm.size)]
    finally:
        gc.enable()


def test_discontinuous_elements_are_refused():
    u0 = fem.Function(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("DG", 0)))
    with pytest.raises(ValueError, match="does not serve discontinuous"):
        tv.RegularizedFlow(u0, 1, dt=0.1, epsilon=0.1)
