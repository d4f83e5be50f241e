"""The viscous term."""

import numpy as np
import pytest
from dolfinx import fem
from meshes import box, distorted, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("solver", [tv.PrimalDual(), tv.InteriorPoint()])
@pytest.mark.parametrize(
    ("kind", "family", "shape"),
    [("triangle", "Lagrange", (2,)), ("triangle", "CR", None), ("quadrilateral surface", "Lagrange", None)],
)
def test_true_error_is_below_the_bound(kind, family, shape, solver):
    g = rough(distorted(kind), family=family, shape=shape)
    domain = g.function_space.mesh
    diffusion = field(domain, lambda x: np.maximum(x[0] - 0.4, 0))
    coefficient = field(domain, lambda x: np.maximum(0.8 - x[1], 0))
    energy = tv.TotalVariation(coefficient, diffusion=diffusion)
    for bcs in ([], [tv.Dirichlet(0.3)]):
        oracle = Oracle(g.function_space, bcs, coefficient, diffusion=diffusion)
        result = tv.minimize(g, 25.0, bcs=bcs, energy=energy, solver=solver, rtol=1e-3)
        assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.04)) - 1e-6 <= result.error_bound
        assert result.error_bound <= result.tolerance
        assert result.energy == pytest.approx(oracle.energy(gathered(result.u)))


def test_diffusion_alone_damps_a_mode_and_never_reaches_the_level():
    g = field(box("interval", 16), lambda x: np.cos(np.pi * x[0]))
    eigenvalue = (32 * np.sin(np.pi / 32)) ** 2  # of the second difference
    result = tv.minimize(g, 1.0, energy=tv.TotalVariation(0.0, diffusion=2.0), mass="lumped", rtol=1e-5)
    assert gathered(result.u) == pytest.approx(gathered(g) / (1 + 2 * eigenvalue), abs=1e-4)


def test_energy_of_a_slope():
    u = field(box("interval", 4), lambda x: 3 * x[0])
    assert tv.total_variation(u, tv.TotalVariation(2.0, diffusion=0.5)) == pytest.approx(2 * 3 + 0.25 * 9)


def test_bad_diffusion_is_refused_by_name():
    g = rough(box("interval", 4))
    domain = g.function_space.mesh
    with pytest.raises(ValueError, match="diffusion must not be negative"):
        tv.minimize(g, 1.0, energy=tv.TotalVariation(diffusion=fem.Constant(domain, -1.0)))
    with pytest.raises(ValueError, match="diffusion must be a scalar"):
        tv.minimize(g, 1.0, energy=tv.TotalVariation(diffusion=np.eye(1)))
    with pytest.raises(ValueError, match="PaperIteration has no viscous term"):
        tv.minimize(g, 1.0, energy=tv.TotalVariation(diffusion=1.0), solver=tv.PaperIteration())
