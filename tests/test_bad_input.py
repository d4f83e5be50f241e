"""Every rank gets the error, also when only one of them has the fault."""

from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from meshes import WORLD, boundary_condition, box, from_arrays, rough

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel

IS_LAST = WORLD.rank == WORLD.size - 1
CALLS = [
    lambda u, **keywords: tv.minimize(u, 1.0, **keywords),
    lambda u, **keywords: tv.Flow(u, 1.0, **keywords),
    lambda u, **keywords: tv.spectrum(u, 1.0, dt=0.5, **keywords),
]


def refused(error, message, u, **keywords):
    for call in CALLS:
        with pytest.raises(error, match=message):
            call(u, **keywords)


def spoiled(function, value):
    function = function.copy()
    if IS_LAST:
        function.x.array[:] = value
    return function


@pytest.fixture
def u():
    return rough(box("triangle", 4))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite(u, value):
    bad = spoiled(u, value)
    refused(ValueError, "must be finite", bad)
    refused(ValueError, "coefficient must be finite", u, energy=tv.TotalVariation(bad))
    refused(
        ValueError, r"bcs\[0\] must be finite", u, bcs=[fem.dirichletbc(bad, np.arange(3, dtype=np.int32))]
    )
    with pytest.raises(ValueError, match="u must be finite"):
        tv.total_variation(bad)
    source = u.copy()
    flow = tv.Flow(u, 1.0, dt=0.5, source=source)
    source.x.array[:] = bad.x.array
    with pytest.raises(ValueError, match="source must be finite"):
        flow.run()


@pytest.mark.parametrize("factor", [1e200, 1e-200])
def test_values_whose_squares_do_not_fit_in_a_double(u, factor):
    u.x.array[:] *= factor
    refused(ValueError, "rescale", u)


@pytest.mark.parametrize("element", [("Lagrange", 2), ("DG", 2), ("RT", 1), ("Lagrange", 1, (2, 2))])
def test_unsupported_elements(u, element):
    refused(
        ValueError, "unsupported element", fem.Function(fem.functionspace(u.function_space.mesh, element))
    )


def test_messages_say_what_to_do(u):
    domain = u.function_space.mesh
    refused(
        ValueError,
        r"element \('Lagrange', 2\); interpolate",
        fem.Function(fem.functionspace(domain, ("P", 2))),
    )
    with pytest.raises(ValueError, match="data must be defined on the same mesh as V; interpolate"):
        tv.average(u.function_space, rough(box("triangle", 2)))


def test_mixed_spaces_and_their_parts(u):
    element = basix.ufl.mixed_element([u.function_space.ufl_element()] * 2)
    mixed = fem.Function(fem.functionspace(u.function_space.mesh, element))
    refused(ValueError, "unsupported element", mixed)
    refused(ValueError, "collapse", mixed.sub(0))


def test_unsupported_scalar_and_cell_types(u):
    refused(TypeError, "float64", fem.Function(u.function_space, dtype=np.complex128))
    single = mesh.create_unit_square(WORLD, 3, 3, dtype=np.float32)
    refused(TypeError, "float64", fem.Function(fem.functionspace(single, ("Lagrange", 1)), dtype=np.float32))
    prisms = mesh.create_unit_cube(WORLD, 2, 2, 2, mesh.CellType.prism)
    refused(ValueError, "prism", fem.Function(fem.functionspace(prisms, ("Lagrange", 1))))
    refused(TypeError, "must be a dolfinx.fem.Function", u.x.array)


@pytest.mark.parametrize(
    ("cell", "cells", "points"),
    [
        ("interval", [[0, 1], [1, 2]], [[0], [1], [1]]),
        ("triangle", [[0, 1, 2], [0, 1, 3]], [[0, 0], [1, 1], [0, 1], [2, 2]]),
        ("triangle", [[0, 1, 2], [0, 1, 3]], [[0, 0, 0], [1, 1, 1], [0, 1, 0], [2, 2, 2]]),
        ("triangle", [[0, 1, 2]], [[0, 0], [1, 0], [0, np.nan]]),
        ("quadrilateral", [[0, 1, 2, 3]], [[0, 0], [1, 0], [1, 1], [0, 1]]),
        ("quadrilateral", [[0, 1, 2, 3]], [[0, 0], [1, 0], [0, 1], [0.2, 0.2]]),
        ("quadrilateral", [[0, 1, 2, 3]], [[0, 0, 0], [1, 0, 0], [2, 1, 0], [0, 1, 0]]),
        ("tetrahedron", [[0, 1, 2, 3]], [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]),
    ],
)
def test_degenerate_cells(cell, cells, points):
    space = fem.functionspace(from_arrays(cell, cells, points), ("Lagrange", 1))
    refused(ValueError, "degenerate cell", fem.Function(space))


@pytest.mark.parametrize("value", [0, -1.0, np.nan, np.inf])
def test_numbers_that_are_not_positive(u, value):
    value = value if IS_LAST else 1.0
    with pytest.raises(ValueError, match="alpha"):
        tv.minimize(u, value)
    with pytest.raises(ValueError, match="dt"):
        tv.Flow(u, 1.0, dt=value)
    with pytest.raises(ValueError, match="t_end"):
        tv.Flow(u, value)
    refused(ValueError, "rtol", u, rtol=value)


@pytest.mark.skipif(WORLD.size == 1, reason="needs two ranks")
def test_settings_that_differ_between_ranks(u):
    with pytest.raises(ValueError, match="dt must be the same on all ranks"):
        tv.Flow(u, 1.0, dt=0.1 + 0.01 * WORLD.rank)


def test_conditions_sources_and_coefficients_from_elsewhere(u):
    foreign = rough(box("triangle", 4))
    twin = fem.functionspace(u.function_space.mesh, ("CR", 1))
    for space in (foreign.function_space, twin):
        refused(ValueError, "another function space", u, bcs=[boundary_condition(space)])
    refused(TypeError, "Dirichlet", u, bcs=[0.0])
    refused(ValueError, "same mesh", u, energy=tv.TotalVariation(foreign))
    with pytest.raises(ValueError, match="source must lie in the same function space"):
        tv.Flow(u, 1.0, source=fem.Function(twin))
    with pytest.raises(ValueError, match="initial"):
        tv.minimize(u, 1.0, initial=tv.minimize(foreign, 1.0))


def test_bad_coefficients(u):
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    for coefficient in (x[0] - 0.1, fem.Constant(u.function_space.mesh, -1.0)):
        refused(ValueError, "must not be negative", u, energy=tv.TotalVariation(coefficient))
    for coefficient in (x, np.eye(3)):
        refused(ValueError, "2×2 matrix", u, energy=tv.TotalVariation(coefficient))
    for coefficient, error in (-1, ValueError), (np.nan, ValueError), ("1", TypeError), (1j, TypeError):
        with pytest.raises(error, match="coefficient"):
            tv.TotalVariation(coefficient)


def test_bad_options(u):
    refused(ValueError, "mass must be", u, mass="diagonal")
    refused(TypeError, "solver must be", u, solver=tv.PrimalDual)
    refused(TypeError, "energy must be", u, energy="tv")
    with pytest.raises(ValueError, match="norm"):
        tv.TotalVariation(norm=3)
    with pytest.raises(ValueError, match="max_iterations"):
        tv.PrimalDual(max_iterations=0)
    with pytest.raises(ValueError, match="times"):
        tv.Flow(u, 1.0, times=[2.0])
    with pytest.raises(ValueError, match="residual_constants need a given dt"):
        tv.Flow(u, 1.0, solver=tv.PaperIteration(residual_constants=(1, 1)))


def test_a_change_to_the_flows_own_u_is_not_silently_dropped(u):
    flow = tv.Flow(u, 1.0, dt=0.1)
    flow.u.x.array[:] += IS_LAST
    with pytest.raises(ValueError, match=r"flow\.u was changed"):
        flow.run()


def test_a_complex_petsc_is_refused_wherever_it_would_be_used(monkeypatch):
    g, image = rough(box("triangle", 2)), np.eye(4)
    monkeypatch.setattr("tvflow_fenicsx._runtime.scalars.PETSc", SimpleNamespace(ScalarType=complex))
    for call in [
        lambda: tv.minimize(g, 1.0),
        lambda: tv.Flow(g, 1.0),
        lambda: tv.denoise(image, 1.0, fidelity="l1"),
        lambda: tv.reconstruct(np.eye(16), image, 1.0, on=image.shape),
    ]:
        with pytest.raises(TypeError, match="real float64, but is complex"):
            call()
