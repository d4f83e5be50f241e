"""Folders that version 1.0.0 left when it was stopped after two steps."""

import tarfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

pytestmark = pytest.mark.parallel


@pytest.fixture
def stored(shared_path):
    if MPI.COMM_WORLD.rank == 0:
        with tarfile.open(Path(__file__).parent / "data/stopped_runs_1.0.0.tar.gz") as archive:
            archive.extractall(shared_path, filter="data")
    MPI.COMM_WORLD.barrier()
    return shared_path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("held", [0, *[1 - 0.8 / 3] * 3, *[0] * 5]),  # given steps, and ends held at zero
        ("image", np.tile(np.where(np.arange(8) < 4, 1 - 0.4 / 3.5, 0.4 / 3.5), (3, 1))),  # chosen steps
    ],
)
def test_a_run_of_a_file_goes_on(tvflow, results, stored, name, expected):
    assert "goes on from step 2," in tvflow("resume", stored / name)
    run = results(stored / name)
    assert run.times == [0, *(row["t"] for row in run.history)]
    assert run.summary["error_bound"] <= run.summary["tolerance"]
    np.testing.assert_allclose(np.load(stored / name / "final.npy"), expected, atol=5e-3)


def test_a_run_of_an_example_keeps_its_events_and_says_since_when_it_knows_the_error(tvflow, stored):
    printed = tvflow("resume", stored / "example")
    assert "first merge: t = 0.4000" in printed and "third merge: t = 1." in printed
    assert "from the exact solution from t = 0.4 on" in printed
