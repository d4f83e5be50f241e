"""What every flow obeys, on seeded random data."""

import itertools

import numpy as np
import pytest
from meshes import KINDS, distorted, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = [pytest.mark.parallel, pytest.mark.parametrize("seed", range(len(KINDS)))]


def random_case(seed):
    random = np.random.default_rng(seed)
    settings = {
        "dt": 10 ** random.uniform(-2.3, -1.5),
        "times": random.uniform(0, 0.1, 2),
        "rtol": 10 ** random.uniform(-2, -0.5),
        "mass": str(random.choice(["consistent", "lumped"])),
    }
    u0 = rough(distorted(KINDS[seed]), seed)
    return u0, settings, Oracle(u0.function_space, mass=settings["mass"])


def test_energy_falls_but_for_the_gaps(seed):
    u0, settings, _ = random_case(seed)
    steps = list(tv.Flow(u0, 0.1, **settings))
    assert steps[0].energy <= tv.total_variation(u0) + steps[0].gap
    for last, step in itertools.pairwise(steps):
        assert step.energy <= last.energy + step.gap + last.gap * last.dt / step.dt


def test_mean_is_kept(seed):
    u0, settings, oracle = random_case(seed)
    flow = tv.Flow(u0, 0.1, **settings)
    for _ in flow:
        assert oracle.mean(gathered(flow.u)) == pytest.approx(oracle.mean(gathered(u0)), abs=1e-6)


def test_two_flows_never_move_apart(seed):
    u0, settings, oracle = random_case(seed)
    other = u0.copy()
    other.interpolate(lambda x: 0.2 * np.cos(11 * x[0] + seed))
    other.x.array[:] += u0.x.array
    flows, apart = (
        [tv.Flow(data, 0.1, **settings) for data in (u0, other)],
        oracle.distance(u0, gathered(other)),
    )
    for steps in zip(*flows, strict=True):
        distance, slack = oracle.distance(flows[0].u, gathered(flows[1].u)), sum(s.error_bound for s in steps)
        assert distance - slack <= apart
        apart = min(apart, distance + slack)
