"""The cache of compiled forms, after a first compile that did not end well."""

import os
import signal
import subprocess
import sys

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, mesh

from tvflow_fenicsx._runtime import jit


@pytest.fixture
def length(shared_path, monkeypatch):
    """Compiles and assembles the length of (0, 3), with the cache in the test's folder."""
    monkeypatch.setattr(jit, "_cache", lambda: shared_path / "fenics/tvflow")
    (shared_path / "fenics/tvflow").mkdir(parents=True, exist_ok=True)
    domain = mesh.create_interval(MPI.COMM_WORLD, 6, [0.0, 3.0])
    return lambda: domain.comm.allreduce(fem.assemble_scalar(jit.compile_form(1 * ufl.dx(domain))))


def run_signalled_in_its_first_compile(folder, name):
    """The stand-in for the C compiler signals the run's own process group, as a terminal would."""
    (folder / "cc").write_text(f"#!/bin/sh\nkill -s {name} 0\n")
    (folder / "cc").chmod(0o755)
    return subprocess.run(
        [sys.executable, "-m", "tvflow_fenicsx", "flow", "--example", "plateaus", "-o", folder / "run"],
        env=os.environ | {"XDG_CACHE_HOME": str(folder), "CC": str(folder / "cc")},
        start_new_session=True,
        capture_output=True,
        text=True,
    )


def test_a_run_after_a_kill_compiles_again(tmp_path, length):
    assert run_signalled_in_its_first_compile(tmp_path, "KILL").returncode == -signal.SIGKILL
    (left,) = tmp_path.rglob("*.c")
    os.utime(left.parent, (0, 0))
    assert length() == pytest.approx(3)
    assert not left.exists()


def test_ctrl_c_in_a_compile_stops_quietly(tmp_path):
    done = run_signalled_in_its_first_compile(tmp_path, "INT")
    assert done.returncode == 128 + signal.SIGINT
    assert "stopped by SIGINT" in done.stdout and "Traceback" not in done.stderr
    assert not list(tmp_path.rglob("*.c"))


@pytest.mark.parallel
def test_an_entry_is_used_again_and_replaced_once_it_is_damaged(shared_path, length, monkeypatch):
    assert length() == pytest.approx(3)
    (library,) = shared_path.rglob("*.so")
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        assert length() == pytest.approx(3)
        if MPI.COMM_WORLD.rank == 0:
            library.unlink()
            library.write_bytes(b"\x7fELF")
        MPI.COMM_WORLD.barrier()
        with pytest.raises(OSError, match="needs the C compiler no-such-compiler"):
            length()
    assert length() == pytest.approx(3)
    assert library.stat().st_size > 4
