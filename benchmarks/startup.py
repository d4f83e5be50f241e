"""A whole process that solves a small problem, beside one that only imports its dependencies."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from .timing import Row, medians

IMPORTS = "from mpi4py import MPI; import dolfinx, numba"
SOLVE = """
from mpi4py import MPI
from dolfinx import fem, mesh
import tvflow_fenicsx as tv
g = fem.Function(fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 16, 16), ("Lagrange", 1)))
g.interpolate(lambda x: x[0] > 0.5)
tv.minimize(g, 20.0)
"""


def rows() -> Iterator[Row]:
    commands = ["-c", SOLVE], ["-m", "tvflow_fenicsx", "--help"], ["-c", IMPORTS]
    works = [partial(subprocess.check_output, [sys.executable, *command]) for command in commands]
    medians(*works, runs=1)
    solve, usage, imports = medians(*works, runs=9)
    yield Row("Start-up and a 2·16² solve", solve, imports, within=2, notes="importing DOLFINx and numba")
    yield Row("`tvflow --help`", usage, imports, notes="the same; it imports neither")
