"""The oracle itself, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx import fem
from meshes import FLAT, box, field, from_arrays, gathered
from oracle import Oracle

pytestmark = pytest.mark.parallel
WALLS = [SimpleNamespace(value=0.0, facets=None)]


def test_mass_of_a_parabola_is_its_length():
    domain = from_arrays("interval", [[0, 1, 2]], [[0, 0], [1, 1], [0.5, 0.25]], degree=2)
    oracle = Oracle(fem.functionspace(domain, ("Lagrange", 1)))
    assert oracle.mass.sum() == pytest.approx(np.sqrt(5) / 2 + np.arcsinh(2) / 4, rel=1e-13)


@pytest.mark.parametrize(
    ("cell", "family"), [*((cell, "Lagrange") for cell in FLAT), ("triangle", "CR"), ("tetrahedron", "CR")]
)
def test_integrals_of_a_ramp(cell, family):
    u = field(box(cell, 2), lambda x: 3 * x[0], family)
    oracle = Oracle(u.function_space, coefficient=lambda x: 1 + x[0], diffusion=2.0)
    assert oracle.norm(gathered(u)) ** 2 == pytest.approx(3)
    assert oracle.energy(gathered(u)) == pytest.approx(1.5 * 3 + 9)
    assert oracle.values(lambda x: 3 * x[0]) == pytest.approx(gathered(u))


@pytest.mark.parametrize("cell", FLAT)
def test_a_jump_and_the_walls_count_with_their_area(cell):
    domain = box(cell, 2)
    g = fem.Function(fem.functionspace(domain, ("DG", 0)))
    g.interpolate(lambda x: x[0] > 0.5)
    free, held = Oracle(g.function_space), Oracle(g.function_space, WALLS)
    data = free.values(g)
    assert held.energy(data) == pytest.approx(1 + domain.topology.dim)
    truth = free.solve(data, 0.1)
    assert free.norm(truth.u - (0.2 + 0.6 * data)) <= truth.error < 1e-6


def test_a_viscous_plug_between_two_walls():
    """With κ = 1 and the force 4, the plug is the middle half, and moves at 1/8."""
    oracle = Oracle(fem.functionspace(box("interval", 8), ("Lagrange", 1)), WALLS, diffusion=1.0)
    exact = oracle.values(lambda x: 0.125 - 2 * np.maximum(abs(x[0] - 0.5) - 0.25, 0) ** 2)
    assert oracle.solve(exact, 0.3, oracle.values(4.0)).u == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("height", [1.0, 1e9])
def test_a_spike_sinks_at_the_same_speed_however_high(height):
    oracle = Oracle(fem.functionspace(box("interval", 10), ("Lagrange", 1)), mass="lumped")
    spike = oracle.values(lambda x: abs(x[0] - 0.5) < 0.01)
    truth = oracle.solve(height * spike, 0.01)
    assert oracle.norm(truth.u - np.where(spike, height - 0.2, 0.01 / 0.45)) <= truth.error < 1e-6
