#!/usr/bin/env bash
# Usage: make-venv.sh FOLDER EXTRAS. Builds a virtual environment with this checkout installed in it.
# It sits on top of a DOLFINx >= 0.9 if some Python >= 3.12 has one; otherwise it gets the binary wheel.
# PYTHON, if set, is the only interpreter that is tried.
set -euo pipefail
venv=$1 extras=$2

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    type -ap python3 python python3.12 python3.13 python3.14 || true
    # pyenv's shims work only for the selected version, so look behind them.
    ls -d "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 2>/dev/null || true
}

first_that_runs() {
    candidates | while read -r python; do
        if "$python" -c "import sys; assert sys.version_info >= (3, 12); $1" >/dev/null 2>&1 </dev/null; then
            echo "$python"
            break
        fi
    done || true
}

if [ ! -e "$venv/.has-base" ]; then
    host=$(first_that_runs "from mpi4py import MPI; import dolfinx, petsc4py
assert [int(part) for part in dolfinx.__version__.split('.')[:2]] >= [0, 9]")
    python=${host:-$(first_that_runs "import ensurepip")}
    if [ -z "$python" ]; then
        echo "Found no Python >= 3.12 with the venv module. Install one, or name it: make PYTHON=/path/to/python" >&2
        exit 1
    fi
    echo "Building $venv with $python, $([ -n "$host" ] && echo "on its DOLFINx" || echo "and the binary DOLFINx")"
    "$python" -m venv "$venv"
    if [ -n "$host" ]; then
        # Unlike --system-site-packages, this also reaches into a host that is a virtual environment itself.
        "$host" -c "
import os, sys
for folder in sys.path:
    if os.path.basename(folder) in ('site-packages', 'dist-packages'):
        print(f'import site; site.addsitedir({folder!r})')
" >"$("$venv/bin/python" -c "import sysconfig; print(sysconfig.get_path('purelib'))")/host.pth"
        "$host" -c "import numpy; print(f'numpy=={numpy.__version__}')" >"$venv/keep.txt"
        launcher=$("$host" -c "import sys; print(sys.prefix)")/bin/mpirun
        if [ -x "$launcher" ]; then
            printf '#!/bin/sh\nexec "%s" "$@"\n' "$launcher" >"$venv/bin/mpirun"
            chmod +x "$venv/bin/mpirun"
        fi
    fi
    touch "$venv/.has-base"
fi

install=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable)
if [ ! -e "$venv/keep.txt" ]; then
    "${install[@]}" ".[binary,$extras]"
elif ! "${install[@]}" ".[$extras]" --constraint "$venv/keep.txt"; then
    echo "Could not keep the host's $(cat "$venv/keep.txt"); trying again with a NumPy of our own." >&2
    "${install[@]}" ".[$extras]"
fi
