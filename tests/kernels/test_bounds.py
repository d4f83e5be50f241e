"""The kernels check no bounds, so these tests put a fence around every array that they get."""

from mpi4py import MPI

import numpy as np
import pytest
from meshes import WORLD, box, distorted, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation import fields
from tvflow_fenicsx._discretisation.grid_operator import GridOperator, slab_rows
from tvflow_fenicsx._kernels.caching import Compiled
from tvflow_fenicsx._solvers.multilevel import Multilevel

pytestmark = pytest.mark.parallel

FENCE = 4096  # bytes
SENTINEL = 0x7FF0_0001_7F80_0001  # a signalling NaN in either precision: even adding zero changes it


@pytest.fixture
def fenced(monkeypatch):
    """Each call runs on copies of the whole allocations behind its arrays, between sentinels."""
    call, count = Compiled.__call__, [0]

    def checked(kernel, *arguments):
        copies = {}

        def fence(value):
            if isinstance(value, tuple):
                return tuple(map(fence, value))
            if not isinstance(value, np.ndarray) or not value.flags.c_contiguous or not value.flags.writeable:
                return value
            owner = value
            while isinstance(owner.base, np.ndarray) and owner.base.flags.c_contiguous:
                owner = owner.base
            if not owner.flags.writeable:
                return value
            if id(owner) not in copies:
                room = np.full((owner.nbytes + 2 * FENCE) // 8 + 1, SENTINEL, np.uint64).view(np.uint8)
                room[FENCE : FENCE + owner.nbytes] = owner.reshape(-1).view(np.uint8)
                copies[id(owner)] = owner, room, room.copy()
            start = FENCE + (value.ctypes.data - owner.ctypes.data if value.size else 0)
            return copies[id(owner)][1][start : start + value.nbytes].view(value.dtype).reshape(value.shape)

        result = call(kernel, *fence(arguments))
        count[0] += 1
        for owner, room, before in copies.values():
            end = FENCE + owner.nbytes
            assert np.array_equal(room[:FENCE], before[:FENCE]) and np.array_equal(room[end:], before[end:])
            owner.reshape(-1).view(np.uint8)[:] = room[FENCE:end]
        return result

    monkeypatch.setattr(Compiled, "__call__", checked)
    yield
    assert count[0] > 0


@pytest.mark.parametrize(
    ("family", "components", "norm"), [("Lagrange", 64, 2), ("Lagrange", 200, 1), ("DG", 40, 2)]
)
def test_many_components_against_clarabel(fenced, family, components, norm):
    g = rough(box("interval", 9), family=family, shape=(components,))
    bcs, energy = [tv.Dirichlet(0.5)], tv.TotalVariation(norm=norm)
    oracle, result = Oracle(g.function_space, bcs, norm=norm), tv.minimize(g, 5.0, bcs=bcs, energy=energy)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.2)) <= result.error_bound + 1e-6
    assert result.energy == pytest.approx(oracle.energy(gathered(result.u)))


@pytest.mark.parametrize(
    ("kind", "family", "diffusion"),
    [("triangle", "DG", None), ("hexahedron", "Lagrange", None), ("triangle", "CR", 0.1)],
)
def test_sweeps_and_cycles_stay_inside(fenced, kind, family, diffusion):
    g = rough(distorted(kind), family=family)
    energy = tv.TotalVariation(2.0, diffusion=diffusion)
    for solver in (tv.PrimalDual(), Multilevel()):
        result = tv.minimize(g, 30.0, bcs=[tv.Dirichlet(0.0)], energy=energy, solver=solver, rtol=0.1)
        assert result.error_bound <= result.tolerance  # a sentinel that was read would make it NaN


@pytest.mark.parametrize(("shape", "single"), [((5,), False), ((3, 2), True), ((2, 3, 17), False)])
def test_copies_of_a_channel_on_a_grid(fenced, shape, single):
    """200 equal channels have √200 times the total variation of one."""
    image = np.random.default_rng(0).normal(size=shape)
    slab = (shape[0] * (WORLD.rank + k) // WORLD.size for k in (0, 1))
    rows, length = slab_rows(shape[: max(len(shape) - 1, 1)], *slab), shape[-1] if len(shape) > 1 else 1
    energies = []
    for channels in (1, 200):
        operator = GridOperator(WORLD, rows, length, channels, [1.0] * len(shape), single)
        v, z = operator.new_field(), operator.new_dual()
        operator.by_component(v.owned)[:] = image[rows.box].reshape(-1, 1, length)
        operator.dual_step(v, z, operator.new_field(), 1e9, 1.0, 1.0)
        energy, defect = map(WORLD.allreduce, operator.pair(v, z))
        assert defect < 1e-6 * energy
        energies.append(energy)
    assert energies[1] == pytest.approx(np.sqrt(200) * energies[0])


def test_the_fence_notices_a_margin_that_is_too_narrow(fenced, monkeypatch):
    padded = fields.padded_zeros
    monkeypatch.setattr(fields, "padded_zeros", lambda size, beyond=0: padded(size))
    with pytest.raises(AssertionError):
        tv.total_variation(rough(box("interval", 9, MPI.COMM_SELF), shape=(64,)))
