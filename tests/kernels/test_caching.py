"""Real processes on empty, warm, damaged and unwritable caches."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tvflow_fenicsx._kernels.nodewise import checksum

# Two plateaus of length ½ with lumped mass: each moves by 2/alpha.
SOLVE = """
from mpi4py import MPI
from dolfinx import fem, mesh
import tvflow_fenicsx as tv
g = fem.Function(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 9), ("Lagrange", 1)))
g.interpolate(lambda x: x[0] > 0.5)
assert abs(tv.minimize(g, 20.0, mass="lumped", rtol=1e-4, solver=tv.{}()).energy - 0.8) < 1e-3
"""


def solve(ranks, solver="PrimalDual", **environment):
    command = ["mpirun", "-n", str(ranks), sys.executable, "-c", SOLVE.format(solver)]
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"} | environment
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_ranks_fill_an_empty_cache_at_once_then_use_it_and_survive_its_damage(tmp_path):
    assert "data saved" in solve(3, NUMBA_CACHE_DIR=str(tmp_path))
    warm = solve(1, NUMBA_CACHE_DIR=str(tmp_path))
    assert "data loaded" in warm
    assert "data saved" not in warm
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    solve(1, NUMBA_CACHE_DIR=str(tmp_path))
    assert "data saved" not in solve(1, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, which not even root can write to")
def test_caches_that_cannot_be_written():
    only_there = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    solve(2, "InteriorPoint", NUMBA_CACHE_DIR="/proc/none", XDG_CACHE_HOME="/proc/none", **only_there)


def test_a_kernel_takes_other_types_than_those_of_its_first_call():
    bits = np.arange(5, dtype=np.uint64)
    expected = checksum(bits)
    bits.flags.writeable = False
    assert checksum(bits) == expected != checksum(bits[::-1].copy())
