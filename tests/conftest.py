import gc

from mpi4py import MPI

import pytest
from petsc4py import PETSc


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[item for item in items if "parallel" not in item.keywords])
        items[:] = [item for item in items if "parallel" in item.keywords]


def pytest_report_teststatus(report):
    """Only rank 0 prints a dot for each test. Every rank reports its failures."""
    if MPI.COMM_WORLD.rank > 0 and report.when == "call" and report.passed:
        return "passed", "", ""
    return None


@pytest.fixture(autouse=True)
def ranks_in_step():
    """Free each test's MPI and PETSc objects at the same moment on all ranks."""
    if MPI.COMM_WORLD.size == 1:
        yield
        return
    gc.freeze()
    yield
    gc.collect()
    PETSc.garbage_cleanup(MPI.COMM_WORLD)
    MPI.COMM_WORLD.barrier()


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder with the same name on all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)
