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

has_dolfinx="from mpi4py import MPI; import dolfinx, petsc4py
assert [int(part) for part in dolfinx.__version__.split('.')[:2]] >= [0, 9]"

if [ ! -e "$venv/bin/pip" ]; then
    rm -f "$venv/bin/python"*  # what a failed attempt has left
    host=$(first_that_runs "$has_dolfinx")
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
        prefix=$("$host" -c "import sys; print(sys.prefix)")
        if [ -x "$prefix/bin/mpirun" ]; then
            printf '#!/bin/sh\nexec "%s" "$@"\n' "$prefix/bin/mpirun" >"$venv/bin/mpirun"
            chmod +x "$venv/bin/mpirun"
        fi
        # mpi4py's wheel looks for an MPI from pip under the prefix of the environment that runs.
        if [ -e "$prefix/pyvenv.cfg" ] && compgen -G "$prefix/lib/libmpi*" >/dev/null; then
            find "$prefix/lib" -mindepth 1 -maxdepth 1 ! -name 'python*' -exec ln -sf {} "$venv/lib" ';'
        fi
    fi
fi

install=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable)
if ! numpy=$("$venv/bin/python" -c "$has_dolfinx
import numpy; print(f'numpy=={numpy.__version__}')" 2>/dev/null); then
    if grep -qs . "$venv"/lib/*/site-packages/host.pth; then
        echo "$venv was built on a DOLFINx that no longer imports. Load it again, or remove $venv." >&2
        exit 1
    fi
    "${install[@]}" ".[binary,$extras]"
elif ! "${install[@]}" ".[$extras]" "$numpy"; then
    echo "Could not keep $numpy, which DOLFINx came with; trying again with another." >&2
    "${install[@]}" ".[$extras]"
fi
