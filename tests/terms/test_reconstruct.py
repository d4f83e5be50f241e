import numpy as np
import pytest
import scipy.sparse as sparse
from fitted import Fitted, pixel_norms
from meshes import WORLD, distorted, from_arrays, gathered, rough
from oracle import Oracle
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

import tvflow_fenicsx as tv

SHAPE = 7, 9
TRUTH = 1.0 * (np.indices(SHAPE).sum(axis=0) > 6).ravel()


def random_matrix(rows, columns, seed=0):
    random = np.random.default_rng(seed)
    return random.random((rows, columns)) * (random.random((rows, columns)) < 0.2)


def measured(matrix, u):
    return matrix @ u + 0.1 * np.random.default_rng(1).normal(size=matrix.shape[0])


def check(matrix, operator=None, bounds=None, **keywords):
    data = measured(matrix, TRUTH)
    operator = matrix if operator is None else operator
    u, report = tv.reconstruct(
        operator, data, 0.2, on=SHAPE, bounds=bounds, comm=WORLD, full_output=True, **keywords
    )
    if np.iscomplexobj(matrix):
        matrix, data = np.vstack([matrix.real, matrix.imag]), np.concatenate([data.real, data.imag])
    norms = pixel_norms(SHAPE, 1, [step / 0.2 for step in keywords.get("spacing", (1, 1))])
    Fitted(norms, data, 1.0, "l2", *(bounds or ()), forward=matrix).check(u.ravel(), report)
    assert report.error_bound == np.inf
    return u, report


@pytest.mark.parametrize("bounds", [None, (0.0, np.inf), (0.1, 0.9)])
def test_gap_bounds_the_excess_with_few_data(bounds):
    check(random_matrix(25, 63), bounds=bounds, spacing=(2.0, 0.5), rtol=3e-3)


def test_sparse_complex_and_level_blind_operators():
    check(sparse.csr_array(random_matrix(80, 63)))
    check(np.fft.fft(np.eye(63), norm="ortho")[::3])
    check(np.diff(np.eye(63), axis=0), bounds=(0.0, np.inf))


@pytest.mark.parallel
def test_blur_needs_few_products():
    bell = [np.exp(-(np.subtract.outer(range(n), range(n)) ** 2) / 2) / 2.5 for n in SHAPE]
    assert check(np.kron(*bell), rtol=3e-3)[1].iterations < 60


@pytest.mark.parallel
def test_identity_denoises_channels_of_short_floats():
    image = np.random.default_rng(0).random((2, *SHAPE), np.float32)
    u = tv.reconstruct(
        sparse.eye(image.size), image, 0.1, on=image.shape, channel_axis=0, rtol=1e-3, comm=WORLD
    )
    assert u.dtype == np.float32
    assert u == pytest.approx(tv.denoise(image, 0.1, channel_axis=0, rtol=1e-3), abs=3e-3)


def test_start_from_a_result_and_stop_early():
    matrix = random_matrix(25, 63)
    u, cold = check(matrix)
    assert check(matrix, initial=u)[1].iterations < cold.iterations
    with pytest.raises(tv.ConvergenceError, match="stopped after 3 iterations") as caught:
        check(matrix, max_iterations=3)
    assert caught.value.result.shape == SHAPE


MATRIX = random_matrix(25, 63)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        (
            {"operator": LinearOperator((25, 63), MATRIX.dot, (1.001 * MATRIX.T).dot)},
            ValueError,
            "wrong adjoint",
        ),
        ({"operator": LinearOperator((25, 63), MATRIX.dot)}, TypeError, "no adjoint"),
        ({"operator": MATRIX.T}, ValueError, "must map the 63 values"),
        ({"operator": len}, TypeError, "must be a matrix"),
        ({"data": np.full(25, np.nan)}, ValueError, "data must be finite"),
        ({"on": 6.3}, TypeError, "a shape or a function space"),
        ({"energy": tv.TotalVariation()}, TypeError, "energy has no meaning for an array"),
        ({"weight": 0}, ValueError, "weight must be positive"),
    ],
)
def test_refusals(keywords, error, message):
    with pytest.raises(error, match=message):
        tv.reconstruct(
            **{"operator": MATRIX, "data": np.ones(25), "weight": 1, "on": SHAPE, "comm": WORLD} | keywords
        )


class Shell:
    """A dense matrix of which rank 0 has all rows."""

    def __init__(self, matrix, factor=1.0):
        self.matrix, self.factor = matrix, factor

    def mult(self, mat, u, y):
        y.array[:] = (self.matrix @ np.concatenate(WORLD.allgather(u.array_r)))[: y.local_size]

    def multTranspose(self, mat, y, u):
        u.array[:] = self.factor * (WORLD.bcast(y.array_r) @ self.matrix)[slice(*u.owner_range)]


def shell_problem(g, factor=1.0):
    matrix = random_matrix(20, gathered(g).size) / 10
    data, rows = measured(matrix, 10 * gathered(g)), 20 * (WORLD.rank == 0)
    sizes = (rows, 20), (g.x.petsc_vec.local_size, None)
    shell = PETSc.Mat().createPython(sizes, Shell(matrix, factor), comm=WORLD)
    shell.setUp()
    vector = shell.createVecLeft()
    vector.array[:] = data[:rows]
    return matrix, data, shell, vector


def two_intervals():
    points = np.concatenate([np.linspace(0, 0.4, 9), np.linspace(0.5, 1, 9)])[:, None]
    return from_arrays("interval", [[n, n + 1] for n in range(17) if n != 8], points)


@pytest.mark.parametrize(
    ("domain", "space", "bcs", "bounds"),
    [
        pytest.param(lambda: distorted("triangle"), {}, [], (0.0, np.inf), marks=pytest.mark.parallel),
        (lambda: distorted("triangle"), {"shape": (2,)}, [tv.Dirichlet(1.0)], None),
        (lambda: distorted("triangle"), {"family": "DG"}, [tv.Dirichlet(1.0)], None),
        pytest.param(two_intervals, {}, [], None, marks=pytest.mark.parallel),
    ],
)
def test_shell_matrix_on_a_mesh(domain, space, bcs, bounds):
    g = rough(domain(), **space)
    matrix, data, shell, vector = shell_problem(g)
    result = tv.reconstruct(shell, vector, 1.0, on=g.function_space, bcs=bcs, bounds=bounds)
    oracle = Oracle(g.function_space, bcs)
    held = Fitted.on_mesh(oracle, gathered(g), 1.0, "l2", *(bounds or ()))
    Fitted(held.norms, data, 1.0, "l2", held.low, held.high, forward=matrix).check(gathered(result.u), result)
    assert result.energy == pytest.approx(oracle.energy(gathered(result.u)))


@pytest.mark.parallel
def test_shell_with_a_wrong_adjoint_is_refused():
    g = rough(distorted("triangle"))
    with pytest.raises(ValueError, match=r"wrong adjoint.*multTranspose"):
        tv.reconstruct(*shell_problem(g, 0.99)[2:], 1.0, on=g.function_space)
