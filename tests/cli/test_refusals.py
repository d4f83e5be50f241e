"""Bad input gets one line, and nothing that exists is harmed."""

import fcntl
import os
import stat
import subprocess
import sys

from mpi4py import MPI

import meshio
import numpy as np
import pytest

from tvflow_fenicsx._cli import folder

QUICK = ("--t-end", 0.1, "--dt", 0.1, "--no-pictures")


@pytest.mark.parametrize("command", [(), ("flow",), ("denoise",), ("spectrum",), ("resume",)])
def test_help_loads_neither_mpi_nor_dolfinx(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "tvflow_fenicsx", *command, "--help"]
    process = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert process.stdout.startswith(" ".join(["usage: tvflow", *command]))
    assert not [name for name in ("dolfinx", "mpi4py", "numba") if name in process.stderr]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--dt", "0"), 2, "--dt: must be positive"),
        (("--rtol", "0,1"), 2, "not a comma"),
        (("--t-end", "nan"), 2, "finite"),
        (("--example", "disc"), 2, "either INPUT or --example"),
        (("--values", "left"), 2, "GROUP=VALUE"),
        (("--formula", "x", "--spacing", 2), 2, "--spacing cannot be used with the mesh"),
        (("--formula", "open('a', 'w')"), 2, "cannot hold"),
        (("--formula", "x.real"), 2, "cannot hold"),
        (("--formula", "1/x"), 1, "infinite at (0, "),
        (("--formula", "x", "--coefficient", 1, 2, 3), 2, "1 or 2 or 4"),
        (("--formula", "x", "--coefficient", -1), 1, "negative"),
        (("--formula", "x", "--times", 7), 1, "after t_end"),
        (("--formula", "x", "--dirichlet", "top=1"), 1, "groups of facets are 'inlet' (1)"),
        (("--formula", "x", "--element", "cr"), 1, "element must be Q1"),
        (("--field", "depth"), 1, "strip é.MSH: has no field 'depth'; its fields are"),
        (("--formula", "x", "--source", "depth"), 1, "has no field 'depth'"),
        (("--formula", "x", "--source", "1/x"), 1, "--source '1/x' is NaN or infinite"),
        (("--formula", "x", "--diffusion", -1), 1, "negative"),
        (("--formula", "x", "--diffusion", 1, "--element", "DG"), 1, "diffusion"),
        (("--formula", "x", "--max-cells", 9), 2, "--max-cells goes with --refine"),
        (("--max", "1k"), 1, "limit is 1.0 KiB"),
        (("--max-memory", "1k"), 1, "limit is 1.0 KiB; raise it with --max-memory"),
        ((), 1, "groups of cells are 'left' (1), 'right' (2)"),
    ],
)
def test_bad_options_leave_no_folder(tvflow, strip, tmp_path, options, status, cause):
    assert cause in tvflow("flow", strip, *QUICK, *options, "-o", tmp_path / "run", status=status)
    assert not (tmp_path / "run").exists()


@pytest.mark.parallel
def test_one_rank_reports_and_all_fail(tvflow, shared_path):
    output = ("-o", shared_path / "run")
    assert "none.png: No such file" in tvflow("denoise", shared_path / "none.png", "-w", 1, *output, status=1)
    assert "checkpoint.h5: no such checkpoint" in tvflow("resume", shared_path, status=1)
    assert "limit is" in tvflow("flow", "--example", "ball", "--resolution", 10**5, *output, status=1)
    assert "required" in tvflow("denoise", status=2)


def test_a_degenerate_cell_names_the_file(tvflow, tmp_path):
    meshio.write_points_cells(tmp_path / "a.vtu", np.outer([0, 1, 2.0], [1, 1, 0]), {"triangle": [[0, 1, 2]]})
    printed = tvflow("flow", tmp_path / "a.vtu", "--formula", "x", *QUICK, "-o", tmp_path / "run", status=1)
    assert "a.vtu: the mesh has a degenerate cell" in printed


def test_names_cannot_command_the_terminal(tvflow, tmp_path):
    (path := tmp_path / "a\x1b[2J\nb.png").touch()
    assert r"a\x1b[2J\nb.png: the file is empty" in tvflow(
        "denoise", path, "-w", 1, "-o", tmp_path / "c.png", status=1
    )


def test_results_need_force_and_other_files_stay(tvflow, results, strip, tmp_path):
    command = ("flow", strip, "--formula", "x", *QUICK, "-o", tmp_path)
    tvflow(*command, "--dt", 0.05)
    assert "--force" in tvflow(*command, status=1)
    tvflow(*command, "--force", "--element", "CR", status=1)
    assert results(tmp_path).times == [0, 0.05, 0.1]
    tvflow(*command, "--force")
    assert results(tmp_path).times == [0, 0.1]
    assert strip.exists()
    again = ("flow", tmp_path / "solution.xdmf", *QUICK, "-o", tmp_path, "--force")
    assert "never overwritten" in tvflow(*again, status=1)


def test_a_folder_in_use_is_refused(tvflow, strip, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_LOCK_PATIENCE", 0)
    with folder.claimed(tmp_path, MPI.COMM_SELF):
        printed = tvflow("flow", strip, "--formula", "x", *QUICK, "-o", tmp_path, "--force", status=1)
    assert "another run is writing here" in printed


def test_the_lock_is_on_a_regular_file_that_goes_with_the_run(tmp_path, monkeypatch):
    locked = []
    monkeypatch.setattr(fcntl, "flock", lambda file, mode: locked.append(os.fstat(file.fileno()).st_mode))
    with folder.claimed(tmp_path, MPI.COMM_SELF):
        assert [stat.S_ISREG(mode) for mode in locked] == [True]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("variables", "is_refused"),
    [
        ("SLURM_STEP_NUM_TASKS=4 SLURM_STEP_ID=0", True),
        ("SLURM_NTASKS=4 SLURM_PROCID=3", True),
        ("SLURM_NTASKS=4 SLURM_PROCID=0 SLURM_STEPID=0", True),
        ("OMPI_COMM_WORLD_SIZE=4", True),  # another MPI's mpirun
        ("SLURM_NTASKS=4 SLURM_PROCID=0", False),  # a job's script
        ("SLURM_NTASKS=4 SLURM_STEP_ID=-6", False),  # the shell of salloc
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=7", False),
        ("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=1", False),
        ("SLURM_STEP_NUM_TASKS=4 TVFLOW_INDEPENDENT_TASKS=1", False),
    ],
)
def test_tasks_that_mpi_has_not_joined_are_refused(tvflow, tmp_path, monkeypatch, variables, is_refused):
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    printed = tvflow("resume", tmp_path, status=1)
    assert ("started 4 tasks" if is_refused else "no such checkpoint") in printed


def test_the_input_is_never_overwritten(tvflow, strip, tmp_path):
    np.save(image := tmp_path / "a.npy", np.eye(3))
    (tmp_path / "link.npy").symlink_to(image)
    for output in (image, tmp_path / "link.npy"):
        assert "never overwritten" in tvflow("denoise", image, "-w", 1, "-o", output, "--force", status=1)
    np.testing.assert_array_equal(np.load(image), np.eye(3))
    tvflow("denoise", strip, "--field", "height", "-w", 1, "-o", tmp_path / "b.xdmf")
    # Another name, but its numbers would go into the input's b.h5.
    command = (
        "denoise",
        tmp_path / "b.xdmf",
        "--field",
        "height",
        "-w",
        1,
        "-o",
        tmp_path / "b.xmf",
        "--force",
    )
    assert "b.h5: this is or holds the input" in tvflow(*command, status=1)
