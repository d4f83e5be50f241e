"""Real processes that are signalled, killed or out of disk, and then resumed."""

import contextlib
import os
import pty
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from tvflow_fenicsx._cli import main
from tvflow_fenicsx._runtime.progress import Progress

STEPS = 60
OPTIONS = ("--t-end", "3", "--dt", "0.05", "--dirichlet", "0", "--mass", "lumped", "--no-pictures")

# Each step lasts a little, so that a signal finds the run under way on any machine.
SLOWED = """
import sys, time
from tvflow_fenicsx._cli import main
from tvflow_fenicsx._runtime.progress import Progress
report = Progress.__call__
Progress.__call__ = lambda self, step: (report(self, step), time.sleep(0.05))
sys.exit(main())
"""
CRAMPED = """
import resource, sys
from tvflow_fenicsx._cli import main, run as _run
append = _run.append_step
def append_until_full(path, step):
    if step.index == 9:
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 20,) * 2)
    append(path, step)
_run.append_step = append_until_full
sys.exit(main())
"""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A folder with an image, and the results of its flow when nothing stops it."""
    folder = tmp_path_factory.mktemp("reference")
    y, x = np.indices((16, 16))
    np.save(folder / "in.npy", 1.0 * (np.hypot(x - 6, y - 6) < 4) + (np.maximum(abs(x - 9), abs(y - 9)) < 4))
    assert main(["flow", str(folder / "in.npy"), *OPTIONS, "--rtol", "1e-3", "-o", str(folder)]) == 0
    return folder


def launch(ranks, *arguments, script=None, **keywords):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    program = [sys.executable, *(("-c", script) if script else ("-m", "tvflow_fenicsx"))]
    keywords = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    # The environment is passed as Python found it, before this process's own MPI added to it.
    return subprocess.Popen(
        [*launcher, *program, *map(str, arguments)],
        env=os.environ,
        stdin=subprocess.DEVNULL,
        text=True,
        **keywords,
    )


def under_way(process, folder):
    """The ranks, once they have taken some steps."""
    history = folder / "history.csv"
    while not history.exists() or history.read_text().count("\n") < 8:
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return [
        member
        for member in family
        if member.cmdline()[:1] == [sys.executable] and "-n" not in member.cmdline()
    ]


def assert_whole(run, expected):
    assert run.summary["status"] == "finished"
    assert [row["index"] for row in run.history] == list(range(1, STEPS + 1))
    assert run.times == [0, *(row["t"] for row in run.history)] == expected.times
    # The boundary is held, so the lumped mass of every pixel that differs is 1.
    distances = np.linalg.norm(run.frames - expected.frames, axis=1)[1:]
    bounds = [
        own["error_bound"] + other["error_bound"]
        for own, other in zip(run.history, expected.history, strict=True)
    ]
    assert (distances <= bounds).all()
    assert run.summary["error_bound"] <= run.summary["tolerance"]


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (1, signal.SIGTERM), (2, signal.SIGUSR1)])
def test_a_signal_to_one_rank_checkpoints_all(tvflow, results, reference, tmp_path, ranks, number):
    process = launch(ranks, "flow", reference / "in.npy", *OPTIONS, "-o", tmp_path, script=SLOWED)
    under_way(process, tmp_path)[-1].send_signal(number)
    printed, errors = process.communicate(timeout=60)
    assert process.returncode == 128 + number
    assert printed.count(f"stopped by {number.name}") == 1 and "Traceback" not in errors
    stopped = results(tmp_path)
    assert stopped.summary["status"] == "stopped" and len(stopped.history) < STEPS
    assert f"goes on from step {len(stopped.history)}," in tvflow("resume", tmp_path)
    assert_whole(results(tmp_path), results(reference))


def test_a_run_killed_on_two_ranks_finishes_on_one_and_on_three(tvflow, results, reference, tmp_path):
    shutil.copy(reference / "in.npy", tmp_path)
    arguments = ("flow", "in.npy", *OPTIONS, "--checkpoint-every", "0.15", "-o", "run")
    process = launch(2, *arguments, script=SLOWED, cwd=tmp_path)
    for rank in under_way(process, tmp_path / "run"):
        with contextlib.suppress(psutil.NoSuchProcess):
            rank.kill()
    process.communicate(timeout=60)
    assert 0 < results(tmp_path / "run").summary["steps"] < STEPS
    (tmp_path / "in.npy").unlink()
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    (tmp_path / "run").rename(tmp_path / "moved")
    tvflow("resume", tmp_path / "moved")
    process = launch(3, "resume", tmp_path / "copy", "--checkpoint-every", "60")
    assert "on 3 ranks" in process.communicate(timeout=120)[0] and process.returncode == 0
    for name in ("moved", "copy"):
        assert_whole(results(tmp_path / name), results(reference))
        assert not list((tmp_path / name).rglob(".*"))


def test_a_refined_run_of_a_file_finishes_on_more_ranks(tvflow, results, tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", np.pad(np.ones((2, 2)), 1))
    monkeypatch.setattr(Progress, "__call__", lambda self, step: signal.raise_signal(signal.SIGUSR1))
    problem = ("--element", "DG", "--dirichlet", 0, "--t-end", 0.2, "--dt", 0.1, "--refine", 0.2)
    tvflow(
        "flow", tmp_path / "in.npy", *problem, "--no-pictures", "-o", tmp_path, status=128 + signal.SIGUSR1
    )
    process = launch(2, "resume", tmp_path)
    assert "goes on from step 1," in process.communicate(timeout=120)[0] and process.returncode == 0
    summary = results(tmp_path).summary
    assert summary["mesh"]["cells"] > 32 and summary["total_bound"] <= summary["total_tolerance"]
    # The square loses its perimeter in each unit of time, less a little at its corners.
    assert np.load(tmp_path / "final.npy")[1:3, 1:3] == pytest.approx(1 - 0.2 * 8 / 4, abs=0.03)


def test_a_full_disk_leaves_files_that_open_and_resume(tvflow, results, reference, tmp_path):
    arguments = ("flow", reference / "in.npy", *OPTIONS, "--checkpoint-every", "0", "-o", tmp_path)
    process = launch(1, *arguments, script=CRAMPED)
    # Some MPI libraries print lines of their own.
    (line,) = [line for line in process.communicate(timeout=60)[1].splitlines() if "tvflow" in line]
    assert process.returncode == 1 and "history.csv: cannot write" in line
    assert len(results(tmp_path).history) == 8
    assert "goes on from step 8," in tvflow("resume", tmp_path, "--checkpoint-every", "60")
    assert_whole(results(tmp_path), results(reference))


def test_the_bar_reaches_a_terminal_through_mpirun(reference, tmp_path):
    screen, terminal = pty.openpty()
    process = launch(2, "flow", reference / "in.npy", *OPTIONS, "-o", tmp_path, stderr=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # the last writer has closed the terminal
        while part := os.read(screen, 4096):
            shown += part
    os.close(screen)
    assert "ETA" not in process.communicate(timeout=60)[0]
    assert b"100%|" in shown and b"t = 3 of 3, bound" in shown
