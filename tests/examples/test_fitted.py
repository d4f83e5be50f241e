"""The examples with DG elements, on meshes that follow their jumps."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

import tvflow_fenicsx as tv

PI = math.pi


def polygon(sides, radius):
    return sides / 2 * radius**2 * math.sin(2 * PI / sides)


def volumes_and_values(u):
    corners = u.function_space.tabulate_dof_coordinates()[u.function_space.dofmap.list]
    edges = corners[:, 1:] - corners[:, :1]
    volumes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / math.factorial(edges.shape[1])
    return volumes, u.x.array[u.function_space.dofmap.list]


@pytest.mark.parametrize(
    ("name", "resolution", "cells", "measure", "integral", "rtol"),
    [
        ("annulus", 16, 1024, 4, 4 * (polygon(32, 1 / 2) - polygon(16, 1 / 4)), 1e-12),
        ("annulus", 2, 144, 4, 4 * (polygon(16, 1 / 2) - polygon(8, 1 / 4)), 1e-12),
        ("disc", 13, 576, 9, polygon(32, 1), 1e-12),
        ("three-discs", 20, 1600, 4, 3 * polygon(16, 0.2), 1e-12),
        ("natural-disc", 8, 256, 4, polygon(16, 1 / 2), 1e-12),
        ("square", 4, 64, 4, 1, 1e-12),
        ("box", 5, 100, 4, 1 / 2, 1e-12),
        ("plateaus", 5, 5, 4, 3 / 2 + 2 + 3 / 2, 1e-12),
        ("ball", 12, 6 * 12**3, 27, 4 * PI / 3, 2e-2),
        ("cap", 13, 24 * 13**2, 4 * PI, PI, 3e-3),
    ],
)
def test_the_data_are_constant_on_cells_and_fill_the_inscribed_polygon(
    name, resolution, cells, measure, integral, rtol
):
    example = tv.examples.create(name, resolution=resolution, element="DG", comm=MPI.COMM_SELF)
    volumes, values = volumes_and_values(example.u0)
    assert len(volumes) == cells and not np.ptp(values, axis=1).any()
    assert (volumes.sum(), volumes @ values[:, 0]) == pytest.approx((measure, integral), rel=rtol)
    assert all(isinstance(condition, tv.Dirichlet) for condition in example.bcs)


@pytest.mark.parallel
def test_the_error_of_the_data_is_that_of_the_polygons_on_any_refinement():
    example = tv.examples.create("annulus", resolution=16, element="DG")
    slivers = PI / 4 - polygon(32, 1 / 2) + PI / 16 - polygon(16, 1 / 4)
    assert example.error(example.u0, 0) == pytest.approx(4 * math.sqrt(slivers), rel=0.01)
    coarse = example.u0.function_space.mesh
    coarse.topology.create_entities(1)
    zero = fem.Function(fem.functionspace(mesh.refine(coarse)[0], ("DG", 0)))
    assert example.error(zero, 0.5) == pytest.approx(math.sqrt(PI / 4), rel=1e-3)
    assert example.reached(zero) == {"merge", "extinction"}
    assert example.reached(example.u0) == set()


@pytest.mark.parallel
def test_a_function_of_another_domain_or_degree_is_refused():
    example, other = (tv.examples.create(name, resolution=4, element="DG") for name in ("square", "disc"))
    with pytest.raises(ValueError, match="domain is another"):
        example.error(other.u0, 0)
    with pytest.raises(ValueError, match="degree 1 at most"):
        example.reached(fem.Function(fem.functionspace(example.u0.function_space.mesh, ("DG", 2))))


@pytest.mark.parametrize(
    ("name", "resolution"),
    [pytest.param("plateaus", 5, marks=pytest.mark.parallel), ("box", 4), ("monotone", 4)],
)
def test_straight_jumps_flow_exactly_on_the_coarsest_mesh(name, resolution):
    example = tv.examples.create(name, resolution=resolution, element="DG")
    problem = {"bcs": example.bcs, "energy": example.energy, "rtol": 5e-4}
    times = [example.t_end / 10, *example.events.values()]
    flow = tv.Flow(example.u0, example.t_end, dt=example.t_end / 5, times=times, **problem)
    for step in flow:
        assert example.error(flow.u, step.t) <= step.error_bound + 1e-9
        assert example.reached(flow.u) == {event for event, t in example.events.items() if t <= step.t + 1e-9}
