import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose

from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._sylvester import solve_sylvester
from adaptedgeom.linalg._triangular import narrowed, triangularize


def test_align_agrees_with_scipy(rng):
    moving, target = rng.normal(size=(2, 7, 3))
    expected, _ = scipy.linalg.orthogonal_procrustes(moving, target)
    rotation, cost = align(moving[None], target[None])
    assert_allclose(rotation[0], expected, atol=1e-12)
    assert_allclose(cost, np.sum((moving @ expected - target) ** 2))


def test_sylvester_agrees_with_scipy_and_survives_a_singular_matrix(rng):
    root, right = rng.normal(size=(2, 4, 4))
    gram = root @ root.T
    assert_allclose(solve_sylvester(gram, right), scipy.linalg.solve_sylvester(gram, gram, right))
    assert_allclose(solve_sylvester(np.diag([1.0, 0]), np.ones((2, 2))), [[0.5, 1], [1, 0]])


def test_triangularize_is_cholesky_with_zero_columns(rng):
    root = rng.normal(size=(5, 7))
    assert_allclose(triangularize(root), np.linalg.cholesky(root @ root.T), atol=1e-12)
    root[2] = root[0] - 2 * root[1]
    factor = triangularize(root)
    assert_allclose(factor @ factor.T, root @ root.T, atol=1e-12)
    assert list(factor.any(axis=0)) == [True, True, False, True, True]


def test_rows_of_low_rank_are_narrowed(rng):
    rows = rng.uniform(0, 0.99, (600, 1)) ** np.arange(900)
    narrow = narrowed(rows)
    assert narrow.shape[1] < 60
    assert_allclose(narrow @ narrow.T, rows @ rows.T, rtol=1e-12)
