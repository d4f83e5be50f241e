"""On curved and warped cells in more dimensions no rule integrates the measure exactly."""

import numpy as np
import pytest
from meshes import from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation.mesh_operator import operator_for

pytestmark = pytest.mark.parallel


def circle(count):
    angles = np.pi * np.arange(2 * count) / count
    cells = [[2 * k, (2 * k + 2) % (2 * count), 2 * k + 1] for k in range(count)]
    return from_arrays("interval", cells, np.stack([np.cos(angles), np.sin(angles)], axis=1), degree=2)


def saddle():
    points = [[x, y, 0.8 * (-1) ** (x + y)] for y in range(3) for x in range(3)]
    return from_arrays("quadrilateral", [[k, k + 1, k + 3, k + 4] for k in (0, 1, 3, 4)], points)


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint(), tv.PaperIteration()])
@pytest.mark.parametrize("domain", [lambda: circle(8), saddle], ids=["circle", "saddle"])
def test_bound_holds_in_the_true_norm(domain, solver):
    g = rough(domain())
    oracle, result = Oracle(g.function_space), tv.minimize(g, 20.0, solver=solver, rtol=1e-5)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.05)) <= result.error_bound + 1e-7


def test_length_of_a_steep_parabola():
    domain = from_arrays("interval", [[0, 1, 2]], [[-1, 4], [1, 4], [0, 0]], degree=2)
    operator = operator_for(rough(domain).function_space, tv.TotalVariation(), False)
    assert operator.volume == pytest.approx(np.sqrt(65) + np.arcsinh(8) / 8, rel=1e-11)
