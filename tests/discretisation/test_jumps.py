"""Discontinuous elements, and the conditions that serve them."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, la, mesh
from meshes import KINDS, WORLD, boundary_condition, box, distorted, field, from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation import forms
from tvflow_fenicsx._discretisation.validation import owned_values
from tvflow_fenicsx._runtime.jit import compile_form
from tvflow_fenicsx._setup.settings import checked_settings
from tvflow_fenicsx._setup.workspace import Workspace

pytestmark = pytest.mark.parallel


def broken(domain, shape=None):
    """Rough data with a jump at every facet, whatever the partition."""
    u = rough(domain, family="DG", shape=shape)
    nodes = u.function_space.dofmap.list
    centres = u.function_space.tabulate_dof_coordinates()[nodes].mean(axis=1)
    u.x.array.reshape(-1, u.function_space.dofmap.index_map_bs)[nodes] += (
        np.sin(centres @ [91, 57, 33])[:, None, None] / 4
    )
    return u


def left_side(domain):
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, lambda x: x[0] < 0.15)


def check(g, alpha, bcs=(), energy=None, mass="consistent", **keywords):
    energy = energy or tv.TotalVariation()
    coefficient = 1.0 if energy.coefficient is None else energy.coefficient
    oracle = Oracle(g.function_space, bcs, coefficient, energy.norm, mass)
    result = tv.minimize(g, alpha, bcs=bcs, energy=energy, mass=mass, **keywords)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 1 / alpha)) - 1e-6 <= result.error_bound
    assert result.error_bound <= result.tolerance
    assert result.energy == pytest.approx(oracle.energy(gathered(result.u)))
    return result


@pytest.mark.parametrize(
    ("kind", "shape", "norm"),
    [
        ("interval", None, 2),
        ("triangle", (2,), 2),
        ("quadrilateral", None, 1),
        ("tetrahedron", None, 2),
        ("hexahedron", None, 2),
        *([("triangle surface", None, 2)] if WORLD.size == 1 else []),
    ],
)
def test_sweep_equals_the_ufl_form_and_its_derivative(kind, shape, norm):
    u = broken(distorted(kind), shape)
    space, domain = u.function_space, u.function_space.mesh
    cellwise = fem.Function(fem.functionspace(domain, ("DG", 0)))
    cellwise.interpolate(lambda x: 1.5 + np.sin(40 * x[0] + 9 * x[1]))
    value = rough(domain, 3, "DG", shape)
    settings = checked_settings(
        space, [tv.Dirichlet(value)], tv.TotalVariation(cellwise, norm), "consistent", None, 0.1, 0
    )
    workspace = Workspace(u, settings)
    operator, v = workspace.operator, workspace.v
    z = operator.new_dual()
    workspace.frame.constrain(v)
    operator.dual_step(v, z, operator.new_field(), 1e15, 1.0, 1.0)  # z = Bv/|Bv|
    operator.slices(z)[0][:] = 0.0
    energy = WORLD.allreduce(operator.pair(v, z)[0] - operator.pair(v, z)[1])

    form = forms.jump_energy(u, cellwise, norm, value)
    assert energy == pytest.approx(WORLD.allreduce(fem.assemble_scalar(compile_form(form))), rel=1e-11)
    derivative = fem.assemble_vector(compile_form(ufl.derivative(form, u)))
    derivative.scatter_reverse(la.InsertMode.add)
    assert operator.flux.owned == pytest.approx(derivative.array[: v.owned.size], abs=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_true_error_is_below_the_bound(kind):
    g = broken(distorted(kind))
    held = [tv.Dirichlet(lambda x: 0.5 - x[0]), tv.Dirichlet(2.0, left_side(g.function_space.mesh))]
    check(g, 25.0, rtol=1e-3)
    check(g, 25.0, held, solver=tv.InteriorPoint(), rtol=1e-4)


@pytest.mark.parametrize("solver", [tv.PrimalDual(), tv.InteriorPoint(), tv.PaperIteration()])
@pytest.mark.parametrize("norm", [1, 2])
def test_every_solver_serves_vectors_and_matrices(solver, norm):
    g = broken(box("triangle", 3, ghost_mode=mesh.GhostMode.none), (2,))
    energy = tv.TotalVariation(np.array([[1.0, 0.4], [-0.2, 0.5]]), norm)
    check(g, 20.0, [tv.Dirichlet([0.0, 1.0])], energy, "lumped", solver=solver)


@pytest.mark.parametrize("ghost_mode", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_total_variation_of_a_box_is_its_perimeter(cell, ghost_mode):
    domain = box(cell, 4, ghost_mode=ghost_mode)
    dimension = domain.topology.dim
    inside = fem.Function(fem.functionspace(domain, ("DG", 0)))
    inside.interpolate(lambda x: 3.0 * (np.abs(x[:dimension] - 0.5) < 0.25).all(axis=0))
    u = tv.average(fem.functionspace(domain, ("DG", 1)), inside)
    assert tv.total_variation(u) == pytest.approx(3 * 2 * dimension * 0.5 ** (dimension - 1))


def test_plateaus_on_an_interval_move_exactly():
    """The plateau is 1/4 wide and has two edges. The sides are held at zero, which they leave at no cost."""
    g = field(box("interval", 8), lambda x: 0 * x[0], "DG")
    centres = g.function_space.tabulate_dof_coordinates()[g.function_space.dofmap.list].mean(axis=1)[:, 0]
    inside = g.function_space.dofmap.list[(centres > 0.25) & (centres < 0.5)]
    g.x.array[inside] = 1.0
    result = tv.minimize(g, 20.0, bcs=[tv.Dirichlet(0.0)], rtol=1e-6)
    assert owned_values(result.u) == pytest.approx(owned_values(g) * (1 - 2 / 0.25 / 20), abs=1e-5)


def test_warm_start_keeps_the_duals_of_the_facets():
    g = broken(box("triangle", 4))
    first = tv.minimize(g, 20.0, bcs=[tv.Dirichlet(0.0)])
    assert tv.minimize(g, 20.0, bcs=[tv.Dirichlet(0.0)], initial=first).iterations == 0


def test_one_cell_on_several_ranks():
    check(broken(from_arrays("triangle", [[0, 1, 2]], [[0, 0], [1, 0], [0, 1]])), 30.0, [tv.Dirichlet(1.0)])


@pytest.mark.parametrize("family", ["Lagrange", "CR"])
def test_dirichlet_equals_the_condition_of_dolfinx(family):
    g = rough(distorted("triangle"), family=family)
    space, x = g.function_space, ufl.SpatialCoordinate(g.function_space.mesh)
    expected = tv.minimize(g, 20.0, bcs=[boundary_condition(space, lambda x: 1 - x[0])])
    for value in (lambda x: 1 - x[0], 1 - x[0], field(space.mesh, lambda x: 1 - x[0], "DG")):
        assert gathered(tv.minimize(g, 20.0, bcs=[tv.Dirichlet(value)]).u) == pytest.approx(
            gathered(expected.u), abs=1e-9
        )


def test_conditions_that_hold_nothing_or_the_wrong_thing():
    g = broken(box("triangle", 3))
    domain = g.function_space.mesh
    inner = mesh.locate_entities(domain, 1, lambda x: np.isclose(x[0], 1 / 3))
    for condition, message in [
        (boundary_condition(g.function_space), r"use tv\.Dirichlet"),
        (tv.Dirichlet(0.0, []), "holds nothing"),
        (tv.Dirichlet(0.0, inner), "inside the mesh"),
        (tv.Dirichlet(0.0, [10**6] if WORLD.rank == 0 else []), "local indices"),
        (tv.Dirichlet([0.0, 1.0]), "shape"),
        (tv.Dirichlet(lambda x: x), "for each point"),
        (tv.Dirichlet(np.nan), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            tv.minimize(g, 1.0, bcs=[condition])
    with pytest.raises(TypeError, match="indices of facets"):
        tv.Dirichlet(0.0, lambda x: x[0] < 0.1)
    u = rough(domain)
    with pytest.warns(RuntimeWarning, match="holds no unknown"):
        tv.minimize(u, 1.0, bcs=[fem.dirichletbc(0.0, np.empty(0, np.int32), u.function_space)])


def test_branches_and_diffusion_are_refused_by_name():
    star = from_arrays(
        "interval", [[0, 1], [0, 2], [0, 3]], [[0, 0], [1, 0], [0, 1], [-1, -1]], MPI.COMM_SELF
    )
    with pytest.raises(ValueError, match="does not branch"):
        tv.minimize(broken(star), 1.0)
    with pytest.raises(ValueError, match="diffusion has no meaning"):
        tv.minimize(broken(box("interval", 4)), 1.0, energy=tv.TotalVariation(diffusion=1.0))
