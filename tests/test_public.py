"""What users rely on, and the shape of the package."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import tvflow_fenicsx as tv

LAYERS = [
    "_runtime _errors _energy _dirichlet",
    "_kernels",
    "_discretisation",
    "_terms _solvers",
    "_evolution _setup _arrays _fitting _whole_error _refinement",
    "_checkpoint",
    "_average _choose_weight _denoise _flow _minimize _reconstruct _refine _regularized _spectrum",
    "examples io plot",
    "_cli __main__",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature([parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters])
    )


def interface():
    """A line for each public name. Classes that only the package builds have no pinned constructor."""
    for module in (tv, tv.io, tv.examples, tv.plot):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            returned_only = name in ("Spectrum", "Example", "Image", "CannotDraw")
            yield path + (signature(value) if callable(value) and not returned_only else "")
            if inspect.isclass(value):
                # Fields of dataclasses, and attributes that methods set.
                source = inspect.getsource(value)
                stored = [*inspect.get_annotations(value), *re.findall(r"self\.(\w+)", source)]
                for member, item in sorted((dict.fromkeys(stored) | dict(vars(value))).items()):
                    if not member.startswith("_"):
                        yield f"{path}.{member}" + (signature(item) if inspect.isfunction(item) else "")
    yield from (f"example {name}" for name in tv.examples.NAMES)


def test_public_names_and_signatures():
    assert list(interface()) == (Path(__file__).parent / "data/public_interface.txt").read_text().splitlines()


def test_imports_go_one_way():
    layer = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    package = Path(tv.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert all(layer.get(target, 0) <= layer[parts[0]] for target in targets), path
            if parts[0] == "_kernels" and isinstance(node, ast.Import | ast.ImportFrom):
                assert not any(name in ast.unparse(node) for name in ("dolfinx", "petsc4py", "mpi4py")), path


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_import_without_dolfinx_says_how_to_get_it():
    done = python("import sys; sys.modules['dolfinx'] = None; import tvflow_fenicsx")
    assert done.returncode == 1
    assert "pip install '.[binary]'" in done.stderr


def test_h5py_works_after_dolfinx_has_made_its_own_hdf5_global(tmp_path):
    done = python(
        "from mpi4py import MPI; import dolfinx.fem.petsc, tvflow_fenicsx as tv; tv.Flow; import h5py\n"
        f"h5py.File({str(tmp_path / 'a.h5')!r}, 'w')['a'] = [1.0]"
    )
    assert done.returncode == 0, done.stderr


def test_denoise_leaves_the_signal_handlers_and_the_environment_alone():
    done = python(
        "import os, signal, numpy, tvflow_fenicsx as tv\n"
        "signal.signal(signal.SIGTERM, lambda *_: print('mine', os.environ.get('PETSC_OPTIONS')))\n"
        "os.environ.pop('PETSC_OPTIONS', None); tv.denoise(numpy.eye(8), 0.1, bounds=(0, 1))\n"
        "signal.raise_signal(signal.SIGTERM)"
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "mine None\n", "")
