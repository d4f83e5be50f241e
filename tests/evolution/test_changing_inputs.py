"""What a user changes between steps is followed, or it warns."""

import math

import numpy as np
import pytest
from dolfinx import fem
from meshes import WORLD, boundary_condition, box, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def zero_like(function):
    return fem.Function(function.function_space)


def held_at(space, value):
    """Both ends of the unit interval, or the left and the right side of the unit square."""
    ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))
    return [fem.dirichletbc(value, ends, space)]


@pytest.mark.parametrize(
    ("family", "mass"), [("Lagrange", "consistent"), ("Lagrange", "lumped"), ("DG", "consistent")]
)
@pytest.mark.parallel
def test_given_steps_read_the_dirichlet_values(family, mass):
    u0 = rough(box("triangle", 4), family=family)
    space = u0.function_space
    value = fem.Constant(space.mesh, 0.0)
    bcs = [tv.Dirichlet(value)] if family == "DG" else held_at(space, value)
    flow, oracle = tv.Flow(u0, 0.12, dt=0.03, bcs=bcs, mass=mass, rtol=1e-3), Oracle(space, bcs, mass=mass)
    truth = oracle.constrained(gathered(u0))
    for step in flow:
        truth = oracle.minimiser(truth, step.dt)
        assert oracle.distance(flow.u, truth) - 1e-6 <= step.error_bound <= flow.tolerance < 5e-3
        value.value = [1.0, 1.0, -0.5, 9.0][step.index - 1]
        oracle.hold(bcs)


def test_chosen_steps_follow_values_that_switch_at_a_named_time():
    u0 = rough(box("interval", 8))
    value, states = fem.Constant(u0.function_space.mesh, 0.0), []
    for dt, rtol in (None, 0.02), (1e-4, 2e-3):
        value.value = 0.0
        flow = tv.Flow(u0, 0.06, dt=dt, times=[0.03], bcs=held_at(u0.function_space, value), rtol=rtol)
        for step in flow:
            value.value = 2.0 * (step.t >= 0.03)
        states.append((flow.u, step.error_bound, flow.tolerance))
    (chosen, bound, tolerance), (fine, fine_bound, _) = states
    assert gathered(chosen).max() == 2
    assert Oracle(u0.function_space).distance(chosen, gathered(fine)) - fine_bound <= bound <= tolerance


@pytest.mark.parallel
def test_a_ramp_of_the_values_lifts_constant_data():
    """Both ends pull on one plateau, whose length is 7/8 with the lumped mass."""
    u0 = zero_like(rough(box("interval", 8)))
    value = fem.Constant(u0.function_space.mesh, 0.0)
    flow = tv.Flow(u0, 0.1, dt=0.01, bcs=held_at(u0.function_space, value), mass="lumped")
    for step in flow:
        value.value = 100 * step.t
    values = np.sort(gathered(flow.u))
    assert values == pytest.approx([0.09 * 2 * 8 / 7] * 7 + [9, 9], abs=3 * step.error_bound)
    assert step.error_bound <= flow.tolerance < 0.05


@pytest.mark.parametrize("name", ["source", "Dirichlet values"])
@pytest.mark.parametrize("start", [0.0, 1.0], ids=["in one step", "in many"])
@pytest.mark.parallel
def test_chosen_steps_warn_of_a_change_that_they_could_not_foresee(name, start):
    shape = rough(box("interval", 8))
    u0, changing = zero_like(shape), zero_like(shape)
    u0.x.array[:] = start * shape.x.array
    keywords = {"source": changing} if name == "source" else {"bcs": [tv.Dirichlet(changing)]}
    flow = tv.Flow(u0, 0.1, rtol=0.1, **keywords)
    with pytest.warns(RuntimeWarning, match=f"{name} changed at t = .* not in `times`") as caught:
        for step in flow:
            changing.x.array[:] = 10 * math.sin(step.t) * shape.x.array
    assert len(caught) == 1


def test_each_pulse_of_a_source_takes_about_as_many_steps():
    shape = field(box("triangle", 6), lambda x: 40 * np.exp(-20 * ((x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2)))
    source, switches = shape.copy(), [0.2 * pulse + lag for pulse in range(10) for lag in (0.02, 0.2)]
    flow = tv.Flow(zero_like(shape), switches[-1], times=switches[:-1], source=source, rtol=0, atol=0.03)
    counts = [0]
    for step in flow:
        counts[-1] += 1
        assert counts[-1] < 300
        if step.t in switches:
            is_on = switches.index(step.t) % 2
            source.x.array[:] = is_on * shape.x.array
            counts += [0] * is_on
    assert max(counts) <= 2 * min(counts[:-1])
    assert step.error_bound <= flow.tolerance == 0.03


@pytest.mark.parametrize("name", ["mesh", "coefficient", "diffusion", "list bcs", "list times"])
@pytest.mark.parallel
def test_other_changes_warn_and_leave_the_flow_as_it_was(name):
    u0 = rough(box("triangle", 4))
    domain, bcs, times = u0.function_space.mesh, [], [0.015]
    weight, diffusion = field(domain, lambda x: 1 + x[0]), fem.Constant(domain, 0.1)
    settings = {
        "dt": 0.01,
        "energy": tv.TotalVariation(weight, diffusion=diffusion),
        "bcs": bcs,
        "times": times,
    }
    oracle = Oracle(u0.function_space, coefficient=weight, diffusion=0.1)
    flow, is_last = tv.Flow(u0, 0.02, solver=tv.InteriorPoint(), **settings), WORLD.rank == WORLD.size - 1
    changed = {"mesh": domain.geometry.x, "coefficient": weight.x.array, "diffusion": diffusion.value}
    if name in changed:
        changed[name] *= 1 + is_last
    elif is_last:
        bcs.append(None) if name == "list bcs" else times.append(0.005)
    with pytest.warns(RuntimeWarning, match=f"{name} changed after the flow was made"):
        oracle.check_flow(flow, u0)


@pytest.mark.parametrize("name", ["petsc_options", "initial_dual"])
def test_a_change_inside_the_solver_warns(name):
    u0, options = rough(box("interval", 4)), {}
    dual = fem.Function(fem.functionspace(u0.function_space.mesh, ("DG", 0, (1,))))
    flow = tv.Flow(
        u0, 1e-3, dt=1e-3, rtol=0.5, solver=tv.PaperIteration(petsc_options=options, initial_dual=dual)
    )
    if name == "initial_dual":
        dual.x.array[:] = 1
    else:
        options["ksp_rtol"] = 1e-3
    with pytest.warns(RuntimeWarning, match=f"{name} changed"):
        flow.run()


@pytest.mark.parametrize("change", [np.negative, np.flip])
@pytest.mark.parallel
def test_no_change_of_u_goes_unnoticed(change):
    flow = tv.Flow(rough(box("interval", 11)), 1.0, dt=0.1)
    flow.u.x.array[:] = change(flow.u.x.array.copy())
    with pytest.raises(ValueError, match=r"flow\.u was changed"):
        flow.run()


def test_bands_are_of_the_problem_that_spectrum_was_given():
    u0 = rough(box("triangle", 4))
    space = u0.function_space
    value, bcs = fem.Constant(space.mesh, 0.0), [boundary_condition(space)]
    expected = tv.spectrum(u0, 0.06, dt=0.01, bcs=bcs, bands=[0.025])

    def meddle(step):
        value.value, u0.x.array[:] = step.t, 0

    with pytest.warns(RuntimeWarning, match="Dirichlet values changed"):
        found = tv.spectrum(u0, 0.06, dt=0.01, bcs=[tv.Dirichlet(value)], on_step=meddle)
    space.mesh.geometry.x[:] *= 2
    assert gathered(found.band(0, 0.025)) == pytest.approx(gathered(expected.band(0, 0.025)), abs=1e-12)
    assert gathered(found.residual) == pytest.approx(gathered(expected.residual), abs=1e-12)


def test_the_whole_error_follows_changed_values():
    """Walls that are raised to 1 lift a plateau of length 1 at the speed 2."""
    u0 = zero_like(rough(box("interval", 4), family="DG"))
    value = fem.Constant(u0.function_space.mesh, 0.0)
    flow = tv.Flow(u0, 0.3, dt=0.1, bcs=[tv.Dirichlet(value)], rtol=1e-3, mesh_error=True)
    for step in flow:
        assert np.abs(flow.u.x.array - 2 * (step.t - 0.1)).mean() - 1e-12 <= step.total_bound < 0.02
        value.value = 1.0
