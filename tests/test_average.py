import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshes import KINDS, WORLD, box, distorted, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("kind", "family"), [*((kind, "Lagrange") for kind in KINDS[2:5]), ("triangle", "CR")]
)
def test_cell_data_keep_their_range_and_integral(kind, family):
    space = rough(distorted(kind), family=family).function_space
    data = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
    data.interpolate(lambda x: 2.0 + 3 * (np.sin(9 * x[0] + 4 * x[1]) > 0))
    values = gathered(tv.average(space, data))
    assert 2 <= values.min() < values.max() <= 5
    integral = WORLD.allreduce(fem.assemble_scalar(fem.form(data * ufl.dx)))
    assert (Oracle(space).mass @ values).sum() == pytest.approx(integral)


def test_a_jump_inside_cells_keeps_its_area():
    space = rough(box("quadrilateral", 16)).function_space
    x = ufl.SpatialCoordinate(space.mesh)
    symbolic = tv.average(space, ufl.conditional((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 < 0.09, 1.0, 0.0))
    values = gathered(tv.average(space, lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.3))
    assert values == pytest.approx(gathered(symbolic))
    assert (values.min(), values.max()) == pytest.approx((0, 1))
    assert (Oracle(space).mass @ values).sum() == pytest.approx(0.09 * np.pi, rel=5e-3)


def test_vector_data_against_the_closed_form():
    """Against a hat of width 2h, x² has the mean x² + h²/6."""
    space = rough(box("interval", 10), shape=(2,)).function_space
    values = tv.average(space, lambda x: np.array([x[0] ** 2, 7 + 0 * x[0]])).x.array.reshape(-1, 2)
    x = space.tabulate_dof_coordinates()[:, 0]
    inner = (x > 0.05) & (x < 0.95)
    assert values[inner, 0] == pytest.approx(x[inner] ** 2 + 0.01 / 6)
    assert (values[:, 1] == 7).all()


def test_bad_data():
    space = rough(box("triangle", 4)).function_space
    with pytest.raises(ValueError, match="finite"):
        tv.average(space, lambda x: np.where(x[0] + x[1] < 0.1, np.nan, 0))
    with pytest.raises(ValueError, match="for each point"):
        tv.average(space, lambda x: x)
    with pytest.raises(TypeError, match="callable"):
        tv.average(space, [1.0])
