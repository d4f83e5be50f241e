"""containers/flow.sbatch, with stand-ins for Slurm's commands."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

SCRIPT = Path(__file__).parent.parent / "containers/flow.sbatch"


def test_the_job_checkpoints_at_the_signal_requeues_and_resumes(tmp_path):
    for name, body in ("srun", 'echo $$ >pid; exec "$@"'), ("scontrol", 'echo "$@" >requeued'):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    environment = os.environ | slurm | {"TVFLOW": f"{sys.executable} -m tvflow_fenicsx"}
    job = ["bash", SCRIPT, "run", "--example", "annulus", "--dt", "0.001", "--no-pictures"]

    with subprocess.Popen(job, cwd=tmp_path, env=environment) as first:
        while first.poll() is None and not (tmp_path / "run/checkpoint.h5").exists():
            time.sleep(0.01)
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGUSR1)
    assert (tmp_path / "requeued").read_text() == "requeue 7\n"
    (tmp_path / "requeued").unlink()

    subprocess.run(job, cwd=tmp_path, env=environment, check=True)
    assert json.loads((tmp_path / "run/summary.json").read_text())["status"] == "finished"
    assert not (tmp_path / "requeued").exists()
