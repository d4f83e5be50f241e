"""What `mesh_error` returns, refuses and keeps."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshes import WORLD, box, distorted, field, from_arrays, rough
from whole_error.cases import T_END, Case, Sheet, ramp

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation.validation import owned_values
from tvflow_fenicsx._whole_error import FlowError, minimiser_error

pytestmark = pytest.mark.parallel


def held_node(g):
    nodes = fem.locate_dofs_geometrical(g.function_space, lambda x: np.isclose(x[0] + x[1], 0))
    return {"bcs": [fem.dirichletbc(0.0, nodes, g.function_space)]}


def varying(g):
    return {"energy": tv.TotalVariation(field(g.function_space.mesh, lambda x: 1 + x[0]))}


def varying_between_corners(g):
    x = ufl.SpatialCoordinate(g.function_space.mesh)
    return {"energy": tv.TotalVariation(1 + x[0] * (1 - x[0]))}


def book():
    points = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0], [-1, -1, 0]]
    return from_arrays("triangle", [[0, 1, 2], [0, 1, 3], [0, 1, 4]], points)


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [
        (lambda: rough(box("quadrilateral", 3)), None, "quadrilateral"),
        (lambda: rough(box("triangle", 3), family="CR"), None, "Crouzeix"),
        (lambda: rough(distorted("curved triangle")), None, "curved"),
        (lambda: rough(book()), None, "branching"),
        (lambda: rough(box("triangle", 3)), held_node, "whole facets"),
        (lambda: rough(box("triangle", 3)), varying, "constant on each cell"),
        (lambda: rough(box("triangle", 1)), varying_between_corners, "constant on each cell"),
        (
            lambda: rough(box("triangle", 3)),
            lambda g: {"energy": tv.TotalVariation(diffusion=1)},
            "diffusion",
        ),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(data, options, named):
    g = data()
    options = options(g) if options else {}
    for call in (tv.minimize, tv.Flow):
        with pytest.raises(ValueError, match=f"mesh_error.*{named}"):
            call(g, 1.0, mesh_error=True, **options)


def test_nothing_is_claimed_unless_asked():
    data = ramp(Sheet("turned", 2)).data
    result, flow = tv.minimize(data, 20.0), tv.Flow(data, T_END, dt=T_END)
    assert result.total_bound == next(iter(flow)).total_bound == math.inf
    assert result.indicators is flow.indicators is None


def test_indicators_sum_to_one_and_lie_where_the_error_is():
    """The ramp's middle does not move, and P1 holds it exactly."""
    case = ramp(Sheet("turned", 8))
    flow = tv.Flow(case.data, 0.01, mesh_error=True)
    flow.run()
    for indicators in (flow.indicators, tv.minimize(case.data, 100.0, mesh_error=True).indicators):
        shares = owned_values(indicators)
        in_middle = abs(case.sheet.centres[0, : len(shares), 0] - 0.5) < 0.125
        assert (shares >= 0).all()
        assert WORLD.allreduce(shares.sum()) == pytest.approx(1)
        assert WORLD.allreduce(shares[in_middle].sum()) < 0.05


def test_constant_data_have_no_error():
    case = Case(Sheet("turned", 1), lambda t, x, c: 3.0)
    result = tv.minimize(case.data, 1.0, mesh_error=True)
    assert result.total_bound == 0
    assert WORLD.allreduce(owned_values(result.indicators).sum()) == pytest.approx(1)


def test_failed_solve_has_a_true_bound():
    case = ramp(Sheet("turned", 8))
    with pytest.raises(tv.ConvergenceError) as failure:
        tv.minimize(case.data, 1 / T_END, solver=tv.PrimalDual(max_iterations=2), mesh_error=True)
    assert case.error(failure.value.result.u, T_END) <= failure.value.result.total_bound < 1


def test_two_values_that_meet_at_a_node_are_both_in_the_problem():
    """P1 gives the corner one value. The bound must not take that for the condition, whichever it is."""
    sheet = Sheet("triangle", 1)
    zero = sheet.function(lambda x, c: 0.0, "Lagrange")
    bottom = sheet.facets_at(1, 0)
    bcs = [tv.Dirichlet(1.0, bottom), tv.Dirichlet(0.0, sheet.ends)]
    upwards = tv.TotalVariation(np.diag([0, 1]))  # so u = t
    assert T_END <= minimiser_error(zero, zero, T_END, upwards, bcs).bound < 1.2 * T_END
    assert minimiser_error(zero, zero, T_END, upwards, [*bcs, tv.Dirichlet(0.0)]).bound == 0


def test_shares_tell_long_steps_from_the_mesh():
    case = ramp(Sheet("interval", 256))
    shares = []
    for steps in (1, 64):
        tracker = FlowError(case.data, case.data, case.energy, ())
        flow = tv.Flow(case.data, T_END, dt=T_END / steps, rtol=1e-3)
        for record in flow:
            tracker.attempt(flow.u, record.dt)
            tracker.accept()
        shares.append(tracker.estimate().time_share)
    assert shares[0] > 0.5 > shares[1] > 0


def test_only_accepted_steps_count_and_a_restored_state_goes_on():
    case = ramp(Sheet("turned", 4))
    first, second = (FlowError(case.data, case.data, case.energy, ()) for _ in range(2))
    first.attempt(case.at(T_END), 1e-3)
    assert first.bound == 0
    halfway = first.attempt(case.at(T_END / 2), T_END / 2)
    first.accept()
    second.restore(*first.state(), case.at(T_END / 2))
    assert second.bound == halfway
    assert second.estimate().indicators.x.array == pytest.approx(first.estimate().indicators.x.array)
    ends = [tracker.attempt(case.at(T_END), T_END / 2) for tracker in (first, second)]
    assert halfway < ends[0] == pytest.approx(ends[1], rel=0.05)


@pytest.mark.parametrize("options", [{"mesh_error": True}, {"refine": tv.Refine(rtol=0.5)}])
def test_ranks_may_leave_out_conditions_that_are_empty_there(options):
    g = field(box("interval", 12), lambda x: np.sin(5 * x[0]))
    space, bounds = g.function_space, []
    ends = [fem.locate_dofs_geometrical(space, lambda x, end=end: np.isclose(x[0], end)) for end in (0, 1)]
    for leaves_out in (False, True):
        left, right = ([fem.dirichletbc(0.5, nodes, space)] for nodes in ends)
        if leaves_out:
            left, right = left * ends[0].size, right * ends[1].size
        bcs = [*left, tv.Dirichlet(-1.0), *right]
        steps = list(tv.Flow(g, 0.02, dt=0.01, bcs=bcs, **options))
        bounds.append([tv.minimize(g, 20.0, bcs=bcs, **options).total_bound, steps[-1].total_bound])
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-9)
