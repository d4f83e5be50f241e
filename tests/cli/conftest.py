import csv
import json
from types import SimpleNamespace

from mpi4py import MPI

import meshio
import numpy as np
import pytest

from tvflow_fenicsx._cli import main


@pytest.fixture
def tvflow(capfd):
    """Run a command in this process, and return what it printed. It must end with `status`."""

    def run(*arguments, status=0):
        capfd.readouterr()
        actual = main([str(argument) for argument in arguments])
        printed = capfd.readouterr()
        assert actual == status, printed.err
        assert len(printed.err.splitlines()) == (status in (1, 2) and MPI.COMM_WORLD.rank == 0)
        assert MPI.COMM_WORLD.rank == 0 or not printed.out
        MPI.COMM_WORLD.barrier()
        return MPI.COMM_WORLD.bcast(printed.out + printed.err)

    return run


@pytest.fixture
def results():
    """Read the folder of a flow with other libraries than the package's own."""

    def read(folder):
        with meshio.xdmf.TimeSeriesReader(folder / "solution.xdmf") as reader:
            points, (cells,) = reader.read_points_cells()
            frames = [reader.read_data(index) for index in range(reader.num_steps)]
        with (folder / "history.csv").open(newline="") as file:
            history = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]
        return SimpleNamespace(
            points=points,
            cells=cells.data,
            times=[t for t, _, _ in frames],
            frames=np.array([data["u"] for _, data, _ in frames]),
            history=history,
            summary=json.loads((folder / "summary.json").read_text()),
        )

    return read


@pytest.fixture
def strip(shared_path):
    """A Gmsh file of (0, 4) x (0, 1), with a step of height 1 at x = 2 as `height`, and groups."""
    x, y = np.indices((9, 3)).reshape(2, -1) / 2
    first = np.add.outer(3 * np.arange(8), np.arange(2)).reshape(-1, 1)
    cells = [("line", [[0, 1], [1, 2]]), ("quad", first + np.array([0, 3, 4, 1]))]
    tags = [[1, 1], np.repeat([1, 2], 8)]
    mesh = meshio.Mesh(
        np.column_stack([x, y, 0 * x]),
        cells,
        point_data={"height": np.clip(4.5 - 2 * x, 0, 1), "Weight é": 2 + 0 * x},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"inlet": [1, 1], "left": [1, 2], "right": [2, 2]},
    )
    if MPI.COMM_WORLD.rank == 0:
        mesh.write(shared_path / "strip é.MSH", "gmsh22")
    MPI.COMM_WORLD.barrier()
    return shared_path / "strip é.MSH"
