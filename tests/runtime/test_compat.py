from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh

from tvflow_fenicsx._runtime import compat


@pytest.mark.parametrize(("version", "limit"), [((0, 9), "unknown"), ((0, 10), None), ((0, 11), None)])
def test_every_version_that_limits_the_cells_at_a_facet_is_told_not_to(monkeypatch, version, limit):
    monkeypatch.setattr(compat, "_VERSION", version)
    monkeypatch.setattr(mesh, "create_mesh", lambda *arguments, **keywords: keywords)
    assert (
        compat.create_mesh(MPI.COMM_SELF, None, None, None).get("max_facet_to_cell_links", "unknown") == limit
    )


@pytest.mark.parallel
@pytest.mark.skipif(compat._VERSION < (0, 10), reason="DOLFINx 0.9 cannot partition a branching mesh")
def test_a_star_keeps_its_one_centre_on_any_ranks():
    rays, comm = 9, MPI.COMM_WORLD
    points = np.vstack([[0, 0], np.column_stack([np.cos(np.arange(rays)), np.sin(np.arange(rays))])])
    cells = np.column_stack([np.zeros(rays, dtype=np.int64), 1 + np.arange(rays)])
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(2,)))
    mine = slice(None if comm.rank == 0 else 0)
    assert compat.create_mesh(comm, cells[mine], points[mine], domain).topology.index_map(0).size_global == 10
