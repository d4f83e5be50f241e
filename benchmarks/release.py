"""Run the same work with the first release, in a process of its own."""

import atexit
import functools
import importlib
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from .timing import QUICK, medians

COMMIT = "c234785"
ROOT = Path(__file__).parents[1]


@functools.cache
def released_tree() -> Path:
    """A temporary copy of the release's package and benchmarks, taken from git."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", COMMIT, "tvflow_fenicsx", "benchmarks"], capture_output=True
    )
    if archive.returncode:
        sys.exit(f"this benchmark needs a clone with commit {COMMIT}: {archive.stderr.decode().strip()}")
    folder = Path(tempfile.mkdtemp(prefix="tvflow-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


class Process:
    """Builds `work = prepare(*arguments)` in a new process. Each call then returns `work()` from there.

    `prepare` is a function at the top of a benchmark's module, and must use only what both versions have.
    The arguments and the result travel by pickle. So the two versions can take turns in `medians`.

    Args:
        released: Whether the process imports the release's package, or this tree's.
        threads: Its OMP_NUM_THREADS. With None it may use all cores.
    """

    def __init__(
        self, prepare: Callable[..., Any], *arguments: Any, released: bool, threads: int | None = 1
    ) -> None:
        environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
        if threads is not None:
            environment["OMP_NUM_THREADS"] = str(threads)
        command = [sys.executable, "-m", __name__, str(released_tree() if released else ROOT)]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT, env=environment
        )
        self._ask((prepare.__module__, prepare.__name__, arguments))

    def _ask(self, request: Any) -> Any:
        pickle.dump(request, self._child.stdin)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def __call__(self) -> Any:
        return self._ask(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._child.communicate()


def beside_release(
    prepare: Callable[..., Any], *arguments: Any, threads: int | None = None, runs: int = 3
) -> tuple[list[float], list[Any]]:
    """The median times of the work here and in the release, and what it returns in each."""
    with (
        Process(prepare, *arguments, released=False, threads=threads) as ours,
        Process(prepare, *arguments, released=True) as theirs,
    ):
        results = []
        first = medians(lambda: results.append(ours()), lambda: results.append(theirs()), runs=1)
        # A quick run trusts `prepare` to have loaded the kernels, where the work is long.
        return first if QUICK and max(first) > 3 else medians(ours, theirs, runs=runs), results


def _serve(tree: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the work prints must not mix with its answers
    sys.path.insert(0, tree)
    if Path(importlib.import_module("tvflow_fenicsx").__file__).parents[1] != Path(tree):
        sys.exit(f"the package was not imported from {tree}")
    module, name, arguments = pickle.load(sys.stdin.buffer)
    work = getattr(importlib.import_module(module), name)(*arguments)
    pickle.dump(None, answers)
    answers.flush()
    while sys.stdin.buffer.peek(1):
        pickle.load(sys.stdin.buffer)
        pickle.dump(work(), answers)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
