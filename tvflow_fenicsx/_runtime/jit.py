"""Compile UFL with FFCx, even where the user's cache cannot be written."""

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, jit, mesh


@functools.cache
def _jit_options() -> dict[str, Path]:
    cache = Path(jit.get_options()["cache_dir"])
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        private = tempfile.mkdtemp(prefix=f"tvflow-forms-{os.getpid()}-")
        atexit.register(shutil.rmtree, private, ignore_errors=True)
        return {"cache_dir": Path(private)}
    return {}


def compile_form(form: ufl.Form) -> fem.Form:
    """The compiled form. Collective on its mesh."""
    return fem.form(form, jit_options=dict(_jit_options()))


def compile_expression(
    expression: ufl.core.expr.Expr, points: np.ndarray, domain: mesh.Mesh
) -> fem.Expression:
    """The expression compiled at reference points. Collective on the mesh."""
    return fem.Expression(expression, points, comm=domain.comm, jit_options=dict(_jit_options()))
