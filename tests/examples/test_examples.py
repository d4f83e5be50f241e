"""The examples against formulas worked out here, and their error norm against closed integrals."""

import math
import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from scipy import integrate

import tvflow_fenicsx as tv

PI = math.pi


def nodal(example, function):
    u = fem.Function(example.u0.function_space)
    u.interpolate(function)
    return u


def serial(name, **settings):
    return tv.examples.create(name, comm=MPI.COMM_SELF, **settings)


def test_listing_the_names_starts_neither_mpi_nor_dolfinx():
    code = (
        "import sys, tvflow_fenicsx.examples as examples\n"
        "assert 'annulus' in examples.NAMES\n"
        "assert not {'dolfinx', 'mpi4py.MPI', 'petsc4py'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_annulus_has_the_settings_of_the_paper():
    example = serial("annulus")
    assert example.h == 2**-5
    assert example.dt == pytest.approx(math.sqrt(2) * 2**-5 / 10)
    assert example.events == {"merge": 0.25, "extinction": 0.75}


@pytest.mark.parametrize(
    ("name", "point", "t", "height"),
    [
        ("annulus", (0.3, 0.1), 0.1, 4 - 2 * 0.1 / 0.25),
        ("annulus", (0.1, 0.1), 0.1, 2 * 0.1 / 0.25),
        ("annulus", (0.1, 0.1), 0.5, 2 - 0.25 * 2 / 0.5),
        ("annulus", (0.4, 0.4), 0.1, 0),
        ("disc", (0.7, 0.7), 0.2, 0.6),
        ("disc", (0, 0), 7, 0),
        ("three-discs", (0.5, -0.3), 0.03, 0.7),
        ("three-discs", (0, 0), 0.03, 0),
        ("ball", (0.5, 0.5, 0.5), 0.1, 0.7),
        ("cone", (0, 0), 0, 1),
        ("cone", (0.1, 0), 0.03, 1 - 0.3 - 0.03 / 0.3),
        ("cone", (0, 0.5), 0.03, 1 - 0.5 - 0.03 / 0.5),
        ("square", (0, 0.49), 0.1, 1 - 0.1 * (2 + math.sqrt(PI))),
        ("square", (0.3 + 0.2 * 0.6, 0.3 + 0.2 * 0.8), 0.1, 1 - 0.1 / 0.2),
        ("box", (0.49, 0.24), 0.1, 1 - 0.2 * (1 / 1 + 1 / 0.5)),
        ("natural-disc", (0, 0.4), 0.1, 0.6),
        ("natural-disc", (0.9, 0.9), 0.1, 0.1 * PI / (4 - PI / 4)),
        ("natural-disc", (0.9, 0.9), 1, PI / 16),
        ("cap", (0, 0.6, 0.8), 0.2, 1 - 0.2 / math.tan(PI / 6)),
        ("cap", (1, 0, 0), 0.2, 0.2 * math.tan(PI / 6)),
        ("monotone", (0.8,), 5, 0.3),
    ],
)
def test_exact_heights(name, point, t, height):
    assert serial(name, resolution=2).exact(np.reshape(point, (-1, 1)), t) == pytest.approx([height])


def test_the_plateaus_follow_the_rule_of_signs():
    example = serial("plateaus", resolution=2)
    centres, lengths = [[0.5, 1.25, 2, 3.25]], np.array([1, 0.5, 1, 1.5])
    heights, dt = example.exact(centres, 0), 1e-4
    for step in range(1, 15001):
        heights += dt * np.diff(np.sign(np.diff(heights)), prepend=0, append=0) / lengths
        if step % 500 == 0:
            assert heights == pytest.approx(example.exact(centres, step * dt), abs=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("name", [name for name in tv.examples.NAMES if name != "monotone"])
def test_the_exact_solution_reaches_each_event_on_time(name):
    example = tv.examples.create(name, resolution=16)
    for event, time in example.events.items():
        assert time < example.t_end
        for t in (0, 0.95 * time, time, example.t_end):
            u = nodal(example, lambda x, t=t: example.exact(x, t))
            assert (event in example.reached(u)) == (t >= time)


@pytest.mark.parametrize("element", [pytest.param("Q1", marks=pytest.mark.parallel), "P1", "CR"])
@pytest.mark.parametrize(
    ("name", "resolution", "squared", "rtol"),
    [
        # ∫(x + 1 − u0)² = ∫(x + 1)² − 2∫u0 + ∫u0², as the data are even.
        ("disc", 13, 9 * 1.75 - PI, 2e-4),
        ("annulus", 21, 4 * 4 / 3 + 8 * 3 * PI / 16, 3e-4),
        ("box", 11, 4 * 4 / 3 - 0.5, 2e-4),
        ("cone", 13, 9 * 1.75 - 2 * PI / 3 + PI / 6, 2e-4),
        ("ball", 7, 27 * 1.75 - 4 * PI / 3, 5e-4),
        ("cap", 16, 4 * PI * 4 / 3 - PI, 3e-3),  # a polyhedron has less area than the sphere
    ],
)
def test_the_error_of_a_linear_function(name, resolution, squared, rtol, element):
    example = tv.examples.create(name, resolution=resolution, element=element)
    assert example.error(nodal(example, lambda x: x[0] + 1), 0) ** 2 == pytest.approx(squared, rel=rtol)


@pytest.mark.parallel
def test_an_error_that_lies_only_in_the_cut_cells():
    # A unit jump at the fraction s of a cell is h (s³ + (1 − s)³)/3 from its interpolant, in the square.
    example = tv.examples.create("plateaus", resolution=13)
    jumps = [(size, edge / example.h % 1) for size, edge in ((3, 1), (1, 1.5), (1, 2.5))]
    squared = sum(size**2 * example.h * (s**3 + (1 - s) ** 3) / 3 for size, s in jumps)
    assert example.error(example.u0, 0) ** 2 == pytest.approx(squared, rel=1e-3)


def test_the_norm_of_the_rounded_square():
    # The level set at height s is the square with corners of radius t/(1 − s).
    t, example = 0.1, serial("square", resolution=30)
    top = 1 - (2 + math.sqrt(PI)) * t
    squared, _ = integrate.quad(lambda s: 2 * s * (1 - (4 - PI) * (t / (1 - s)) ** 2), 0, top)
    assert example.error(nodal(example, lambda x: 0 * x[0]), t) ** 2 == pytest.approx(squared, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "element"), [("monotone", "P1"), ("natural-disc", "Q1"), ("cap", "CR")])
def test_ranks_with_few_cells_or_none_agree_with_one_rank(name, element):
    shared = tv.examples.create(name, resolution=2, element=element)
    alone = serial(name, resolution=2, element=element)
    assert shared.error(shared.u0, 0.1) == pytest.approx(alone.error(alone.u0, 0.1), rel=1e-2, abs=1e-14)
    assert shared.reached(shared.u0) == alone.reached(alone.u0)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "settings", "error", "words"),
    [
        ("torus", {}, ValueError, "no example 'torus'.*annulus"),
        ("disc", {"resolution": 0}, ValueError, "resolution must be positive"),
        ("disc", {"resolution": 1}, ValueError, "at least 2"),
        ("disc", {"resolution": 8.5}, TypeError, "resolution must be an integer"),
        ("disc", {"element": "P2"}, ValueError, "Q1, P1, CR"),
        ("plateaus", {"element": "CR"}, ValueError, "1D"),
    ],
)
def test_a_bad_setting_on_one_rank_is_refused_on_all(name, settings, error, words):
    if MPI.COMM_WORLD.rank > 0:
        name, settings = "disc", {}
    with pytest.raises(error, match=words):
        tv.examples.create(name, **settings)


@pytest.mark.parallel
def test_bad_arguments_of_the_methods_are_refused():
    example, other = (tv.examples.create("disc", resolution=4) for _ in range(2))
    with pytest.raises(ValueError, match="space of this example"):
        example.error(other.u0, 0)
    with pytest.raises(TypeError, match="Function"):
        example.reached(example.u0.x.array)
    with pytest.raises(ValueError, match="t must not be negative"):
        example.error(example.u0, -1)
    with pytest.raises(ValueError, match="shape"):
        example.exact(np.zeros((5, 3)), 0)
    with pytest.raises(TypeError, match="comm"):
        tv.examples.create("disc", comm="world")
