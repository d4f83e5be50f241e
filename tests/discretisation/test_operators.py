import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from meshes import FLAT, KINDS, WORLD, box, distorted, from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation.forms import cellwise_values
from tvflow_fenicsx._discretisation.grid_operator import GridOperator, slab_rows
from tvflow_fenicsx._discretisation.mesh_operator import operator_for
from tvflow_fenicsx._discretisation.validation import owned_values

pytestmark = pytest.mark.parallel


def assert_close(actual, expected, tolerance=1e-11):
    size = max(WORLD.allgather(np.abs(expected).max(initial=0)))
    assert max(WORLD.allgather(np.abs(actual - expected).max(initial=0))) <= tolerance * size


def compare_with_assembled(u, energy=None, lumped=False):
    """One fused sweep, and the same step by PETSc's products and NumPy."""
    operator = operator_for(u.function_space, energy or tv.TotalVariation(), lumped)
    forms, v, z, out = operator.forms, operator.new_field(), operator.new_dual(), operator.new_field()
    v.owned[:] = owned_values(u)
    dual, gradient = fem.Function(operator.dual_space), fem.Function(operator.dual_space)
    old = cellwise_values(dual)
    old[:] = np.random.default_rng(WORLD.rank).uniform(-0.3, 0.3, old.shape)
    operator.import_dual(old, z)
    mass_v, flux = operator.new_field(), operator.new_field()
    forms.mass.mult(v.vec, mass_v.vec)
    forms.pairing.mult(v.vec, gradient.x.petsc_vec)
    forms.pairing.multTranspose(dual.x.petsc_vec, flux.vec)
    g = cellwise_values(gradient)

    energy, defect = operator.pair(v, z)
    assert_close(operator.mass_v.owned, mass_v.owned)
    assert_close(operator.flux.owned, flux.owned)
    assert_close(energy, np.linalg.norm(g, axis=1).sum())
    assert_close(energy - defect, np.sum(g * old))

    # A step too short to reach the sphere shows each cell's step size, which must be the same in all of it.
    operator.dual_step(v, z, operator.new_field(), 1e-2, 1.0, 1.0)
    moved = np.empty_like(old)
    operator.export_dual(z, moved)
    sizes = (np.sum((moved - old) * g, axis=1) / np.maximum(np.sum(g * g, axis=1), 1e-300))[:, None]
    assert_close(moved - old, sizes * g, 1e-9)
    operator.import_dual(old, z)
    operator.dual_step(v, z, out, 400.0, 1.8, 0.3)
    new = old + 40000 * sizes * g
    lengths = np.linalg.norm(new, axis=1, keepdims=True)
    assert WORLD.allreduce(int((lengths > 1).sum())) > 0
    new /= np.maximum(lengths, 1)
    operator.export_dual(z, moved)
    assert_close(moved, old + 1.8 * (new - old), 1e-9)
    old[:] = 2 * new - old
    forms.pairing.multTranspose(dual.x.petsc_vec, flux.vec)
    assert_close(out.owned, mass_v.owned + 0.3 * flux.owned, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_sweep_equals_assembled_operators_on_distorted_cells(kind):
    compare_with_assembled(rough(distorted(kind)))


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_sweep_equals_assembled_operators_on_uniform_and_graded_cells(cell):
    domain = box(cell, 3)
    u = rough(domain)
    compare_with_assembled(u)
    domain.geometry.x[:] **= 2
    compare_with_assembled(u)


def test_sweep_equals_assembled_operators_for_a_vector_with_a_matrix_and_lumped_mass():
    domain = distorted("quadrilateral")
    x = ufl.SpatialCoordinate(domain)
    energy = tv.TotalVariation(ufl.as_matrix([[1 + x[0], -0.4], [x[1], 2]]))
    compare_with_assembled(rough(domain, shape=(3,)), energy, lumped=True)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_sweep_equals_assembled_operators_for_crouzeix_raviart(cell):
    compare_with_assembled(rough(distorted(cell), family="CR"))


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_mass_is_that_of_a_plain_ufl_form(cell):
    u = rough(distorted(cell))
    expected = fem.assemble_vector(fem.form(u * ufl.TestFunction(u.function_space) * ufl.dx))
    expected.scatter_reverse(la.InsertMode.add)
    operator = operator_for(u.function_space, tv.TotalVariation(), False)
    v = operator.new_field()
    v.owned[:] = owned_values(u)
    assert_close(operator.apply_mass(v), expected.array[: v.owned.size])


@pytest.mark.parametrize(("kind", "family"), [*((kind, "Lagrange") for kind in KINDS), ("tetrahedron", "CR")])
def test_constants_of_the_certificate_and_the_step_sizes_are_bounds(kind, family):
    space = rough(distorted(kind), family=family).function_space
    operator, mass = operator_for(space, tv.TotalVariation(), False), Oracle(space).mass.toarray()
    root = np.sqrt(mass.sum(axis=1))
    eigenvalues = np.linalg.eigvalsh(mass / root / root[:, None])
    assert operator.mass_range[0] * (1 - 1e-12) <= eigenvalues[0] <= 2 * operator.mass_range[0]
    assert eigenvalues[-1] <= operator.mass_range[1] * (1 + 1e-12)
    # The power method on v → M_L⁻¹ Bᵀ S B v, with a v so small that nothing is projected.
    v, out = operator.new_field(), operator.new_field()
    v.owned[:] = np.random.default_rng(1).normal(size=v.owned.size)
    for _ in range(30):
        v.owned *= 1e-6 / np.sqrt(WORLD.allreduce(v.owned @ v.owned))
        out.local[:] = 0
        operator.dual_step(v, operator.new_dual(), out, 1.0, 1.0, 0.5)
        image = out.owned - operator.apply_mass(v)
        quotient = WORLD.allreduce(v.owned @ image) / WORLD.allreduce(v.owned @ (operator.lumped * v.owned))
        v.owned[:] = image / operator.lumped
    assert 0.5 < quotient <= 1 + 1e-9


@pytest.mark.parametrize(("lumped", "expected"), [(False, 72), (True, 8)])
def test_gradient_norm_on_squares(lumped, expected):
    space = rough(box("quadrilateral", 8)).function_space
    tables = operator_for(space, tv.TotalVariation(), lumped).tables
    assert tables.gradient_norm_squared == pytest.approx(expected * 8**2)


@pytest.mark.parametrize("cell", FLAT)
def test_total_variation_of_a_linear_function_is_its_slope(cell):
    u = rough(box(cell, 3))
    u.interpolate(lambda x: 5 - 2 * x[0] + 3 * x[1] + 6 * x[2])
    slope = np.linalg.norm([2, 3, 6][: u.function_space.mesh.topology.dim])
    assert tv.total_variation(u) == pytest.approx(slope)


def test_ranks_that_own_no_cell():
    g = rough(from_arrays("triangle", [[0, 1, 2]], [[0, 0], [1, 0], [0, 1]]))
    truth = Oracle(g.function_space)
    for solver in (None, tv.InteriorPoint(), tv.PaperIteration()):
        result = tv.minimize(g, 30.0, solver=solver)
        assert truth.distance(result.u, truth.minimiser(gathered(g), 1 / 30)) <= result.error_bound + 1e-6
    assert tv.Flow(g, 1.0).run().x.array == pytest.approx(truth.mean(gathered(g))[0])


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "hexahedron"])
def test_grid_operator_equals_the_mesh_operator(cell):
    """They differ by the half cells around the border, so the data are constant in the two outer layers."""
    domain = box(cell, 8)
    dimension = domain.topology.dim
    spacing = [1.0, 2.0, 0.5][:dimension]
    image = np.pad(np.random.default_rng(0).normal(size=(5,) * dimension), 2)
    domain.geometry.x[:, :dimension] *= 8 * np.array(spacing)
    u = rough(domain)
    u.interpolate(lambda x: image[tuple(np.rint(x[:dimension].T / spacing).astype(int).T)])
    on_mesh = operator_for(u.function_space, tv.TotalVariation(), True)
    rows = slab_rows(
        image.shape[: max(dimension - 1, 1)], *(9 * (WORLD.rank + k) // WORLD.size for k in (0, 1))
    )
    on_grid = GridOperator(WORLD, rows, 9 if dimension > 1 else 1, 1, spacing, single=False)

    def sweep(operator, values):
        v, z = operator.new_field(), operator.new_dual()
        v.owned[:] = values.ravel()
        operator.dual_step(v, z, operator.new_field(), 1e15, 1.0, 1.0)  # z = ∇v/|∇v|
        return WORLD.allreduce(operator.pair(v, z)[0]), operator.flux.owned

    mesh_energy, owned_values(u)[:] = sweep(on_mesh, owned_values(u))
    grid_energy, grid_flux = sweep(on_grid, image[rows.box])
    assert grid_energy * np.prod(spacing) == pytest.approx(mesh_energy)
    flux = np.zeros(image.shape)
    flux[rows.box] = grid_flux.reshape(flux[rows.box].shape)
    pixels = np.rint(u.function_space.tabulate_dof_coordinates()[:, :dimension] / spacing).astype(int)
    expected = WORLD.allreduce(flux)[tuple(pixels[: len(owned_values(u))].T)] * np.prod(spacing)
    assert_close(owned_values(u), expected)
