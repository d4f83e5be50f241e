"""What can be known of an MPI launcher without starting MPI."""

import os
import sys

_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK")
# Those of MPI's own launchers come first: inside a job they start their daemons through srun.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_INDEPENDENT = "TVFLOW_INDEPENDENT_TASKS"
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # Slurm's numbers for the batch script and the interactive shell
_LAUNCHERS = ("mpirun", "mpiexec", "prterun", "orterun")


def launched_rank() -> str | None:
    """This process's rank, if a launcher started it."""
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), None)


def require_one_world(size: int) -> None:
    """Refuse to run as one of many tasks that the launcher meant as ranks, but that MPI has not joined."""
    variable = next((name for name in (*_SIZE_VARIABLES, *_slurm_variables()) if _number(name)), None)
    if variable is None or size > 1 or _number(variable) == 1 or _number(_INDEPENDENT):
        return
    remedy = (
        "give srun the --mpi option that suits this MPI (see `srun --mpi=list`), or use its mpirun"
        if variable.startswith("SLURM")
        else "use the mpirun of the MPI that mpi4py is built with"
    )
    raise ValueError(
        f"the launcher started {_number(variable)} tasks ({variable}), but MPI sees only this one, so each "
        f"would do the whole run; {remedy}. If each task has a run of its own, set {_INDEPENDENT}=1"
    )


def _slurm_variables() -> tuple[str, ...]:
    """Those that count the tasks here. A job's script or shell has the job's count, but runs alone."""
    step = _number("SLURM_STEP_ID") or _number("SLURM_STEPID")
    if "SLURM_PTY_PORT" in os.environ or step >= _FIRST_SPECIAL_STEP:
        return ()
    in_step = _number("SLURM_PROCID") > 0 or not {"SLURM_STEP_ID", "SLURM_STEPID"}.isdisjoint(os.environ)
    return ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") if in_step else ("SLURM_STEP_NUM_TASKS",)


def _number(variable: str) -> int:
    """Zero if it is not set. Slurm prints its special steps with or without a sign."""
    try:
        return int(os.environ.get(variable, "")) % 2**32
    except ValueError:
        return 0


def shows_on_a_terminal() -> bool:
    """Whether standard error ends on a terminal. A launcher passes it on through a pipe."""
    import psutil

    try:
        for parent in psutil.Process().parents() if launched_rank() else ():
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, psutil.Error):
        pass  # no /proc, or a parent of another user
    return sys.stderr.isatty()
