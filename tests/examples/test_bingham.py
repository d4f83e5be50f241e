"""Bingham flow against the formulas of Buckingham and Reiner, and of Mosolov and Miasnikov."""

import math

import numpy as np
import pytest

import tvflow_fenicsx as tv


def settled(example, u0, energy):
    problem = {"source": example.source, "bcs": example.bcs, "energy": energy}
    return tv.Flow(u0, 8, dt=2, rtol=0, atol=2e-4, **problem).run()


def test_the_exact_profile_has_the_known_flux():
    r = np.linspace(0, 1, 2001)
    flux = np.trapezoid(2 * math.pi * r * tv.examples.create("bingham-pipe", resolution=4).exact([r], 1), r)
    assert flux == pytest.approx(math.pi * 4 / 8 * (1 - 4 / 3 * 0.5 + 0.5**4 / 3), rel=1e-5)


def test_a_fluid_at_rest_converges_to_the_profile_in_the_pipe():
    errors = []
    for resolution in (8, 16):
        pipe = tv.examples.create("bingham-pipe", resolution=resolution)
        rest = pipe.u0.copy()
        rest.x.array[:] = 0
        errors.append(pipe.error(settled(pipe, rest, pipe.energy), 8))
    assert errors[1] < errors[0] / 2 < 0.05 * pipe.error(rest, 0)


def test_the_duct_is_at_the_edge_of_flowing():
    duct = tv.examples.create("bingham-duct", resolution=16, element="P1")
    assert duct.error(settled(duct, duct.u0, duct.energy), 8) < 2e-4
    assert duct.error(settled(duct, duct.u0, tv.TotalVariation(0.85, diffusion=1.0)), 8) > 1e-3


def test_dg_is_refused_by_name():
    with pytest.raises(ValueError, match="DG cannot carry the diffusion"):
        tv.examples.create("bingham-pipe", element="DG")
