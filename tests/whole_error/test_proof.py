"""The certificate holds for any state and any dual."""

import numpy as np
import pytest
from meshes import WORLD, distorted, rough
from whole_error.cases import EXACT_CASES, T_END, Sheet, step, walls

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime.compat import geometry_dofmap
from tvflow_fenicsx._whole_error import FlowError, minimiser_error
from tvflow_fenicsx._whole_error.prover import Prover
from tvflow_fenicsx._whole_error.repair import Repair

pytestmark = pytest.mark.parallel


def bound_of(u, case):
    return minimiser_error(u, case.data, T_END, case.energy, case.bcs).bound


@pytest.mark.parametrize("name", EXACT_CASES)
def test_bound_of_a_state_that_moves_at_the_wrong_speed_is_sharp(name):
    """Here the proof loses nothing, so a term that is missing or too small would make it false."""
    case = EXACT_CASES[name](2)
    for speed in (0.0, 2.0):
        u = case.at(speed * T_END)
        error, flow = case.error(u, T_END), FlowError(case.data, case.data, case.energy, case.bcs)
        assert error <= bound_of(u, case) <= 1.2 * error
        assert error <= flow.attempt(u, T_END) <= 1.3 * error


def along_x(repair, profile):
    """The z of σ = (profile(x, centre), 0), on a flat mesh without a coefficient."""
    joints = repair._joints
    x = joints.domain.geometry.x[geometry_dofmap(joints.domain)[joints.cells], 0].T
    return np.array([[profile(x, x.mean(axis=0)), 0 * x]])


# Each σ breaks one condition, and would prove that a wrong u is exact: u = g + dt div σ, and ε = 0.
FORGERIES = {
    "too long": lambda x, c: 6 * abs(x - 0.5) - 3,
    "through the boundary": lambda x, c: -np.ones_like(x),
    "into the boundary": lambda x, c: 2 * np.maximum(x - 0.5, 0) - 1,
    "broken at a facet": lambda x, c: np.where(c < 0.25, 0, 2 * abs(x - 0.5) - 1),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forged_flux_proves_nothing_false(name, monkeypatch):
    profile = FORGERIES[name]
    case = step(Sheet("triangle", 4))
    monkeypatch.setattr(Repair, "__call__", lambda repair, z: along_x(repair, profile))
    u = case.sheet.function(
        lambda x, c: (c[0] < 0.5) + T_END * (profile(c[0] + 0.01, c[0]) - profile(c[0], c[0])) / 0.01
    )
    assert 0.04 < case.error(u, T_END) <= bound_of(u, case) < 1


def test_true_flux_passes_the_same_way(monkeypatch):
    case = step(Sheet("triangle", 4))
    monkeypatch.setattr(
        Repair, "__call__", lambda repair, z: along_x(repair, lambda x, c: 2 * abs(x - 0.5) - 1)
    )
    assert bound_of(case.at(T_END), case) < 1e-5


SPOILERS = {
    "noise": lambda z: z + np.random.default_rng(WORLD.rank).normal(size=z.shape),
    "one rank": lambda z: z * (WORLD.rank == 0) * 1.5,
    "NaN": lambda z: np.where(z > 0.3, np.nan, z),
    "infinity": lambda z: np.where(z > 0.3, np.inf, z * 1e200),
}


@pytest.mark.parametrize("name", SPOILERS)
def test_spoilt_flux_gives_a_poor_bound_and_no_false_one(name, monkeypatch):
    repaired = Repair.__call__
    monkeypatch.setattr(Repair, "__call__", lambda repair, z: SPOILERS[name](repaired(repair, z)))
    case = walls(Sheet("turned", 4))
    for speed in (0.0, 1.5):
        u = case.at(speed * T_END)
        assert case.error(u, T_END) <= bound_of(u, case) < 1


@pytest.mark.parametrize("kind", ["interval", "triangle", "tetrahedron", "curve", "triangle surface"])
@pytest.mark.parametrize(("norm", "rank"), [(2, 3), (1, 3), (2, 1)])
def test_defect_is_the_energy_less_the_pairing_with_the_divergence(kind, norm, rank):
    """Integration by parts, which holds only if the normal components agree, and on all ranks."""
    domain = distorted(kind)
    size = domain.geometry.dim
    matrix = np.eye(size) + 0.3 * np.random.default_rng(1).normal(size=(size, size))
    matrix[rank + size - domain.topology.dim :] = 0.0
    u = rough(domain, family="DG", shape=(2,))
    u.x.array[:] += np.random.default_rng(WORLD.rank).normal(size=u.x.array.size)
    prover = Prover(u.function_space, tv.TotalVariation(matrix, norm), ())
    v = prover.joints.corner_values(u)
    z = np.random.default_rng(WORLD.rank).normal(size=(2, size, *v.shape[1:]))
    flux = prover.proof.admit(Repair(prover.proof, prover.boundary.where)(z), prover.boundary)
    variation = prover.proof.variation(v, prover.boundary)
    pairing = (v.mean(axis=1) * flux.divergence[:, 0] * prover.shapes.volumes).sum()
    defect, energy, pairing, size = map(
        WORLD.allreduce,
        (
            prover.proof.defects(variation, flux).sum(),
            variation.energy.sum(),
            pairing,
            abs(flux.normal).sum(),
        ),
    )
    assert size > 1e-3
    assert defect == pytest.approx(energy + pairing, rel=1e-11)
