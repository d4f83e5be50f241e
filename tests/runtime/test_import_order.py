import subprocess
import sys

import pytest


@pytest.mark.parametrize("statement", ["import dolfinx", "from petsc4py import PETSc"])
def test_dolfinx_and_petsc_import_after_the_package_which_itself_starts_no_mpi(statement):
    code = f"import sys, tvflow_fenicsx\nassert 'mpi4py' not in sys.modules\n{statement}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
