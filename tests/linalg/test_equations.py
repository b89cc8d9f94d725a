import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from adaptedgeom.linalg._procrustes import align, fold_limits
from adaptedgeom.linalg._sylvester import solve_sylvester
from adaptedgeom.linalg._triangular import (
    fewest_columns,
    narrowed,
    row_bases,
    row_basis,
    triangularize,
)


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


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_close_columns_are_aligned_in_their_small_directions(rng, unit):
    axes, turn = np.linalg.qr(rng.normal(size=(2, 3, 3)))[0]
    moving = unit * np.linalg.qr(rng.normal(size=(1, 6, 3)))[0] * [1, 1e-4, 1e-10] @ axes
    assert align(moving, moving @ turn)[1] < (1e-11 * unit) ** 2
    rotation, cost = align(moving, moving)
    assert cost == 0 and (rotation == np.eye(3)).all()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_line_folds_where_its_cross_product_loses_rank(rng, unit):
    base = unit * np.linalg.qr(rng.normal(size=(5, 3)))[0] * [1, 1e-3, 1e-9]
    assert_allclose(fold_limits(base, base * [2, -4, 0]), [-0.5, 0.25])
    column = base[:, :1]
    assert fold_limits(column, 2 * column) == pytest.approx((-0.5, np.inf))
    assert fold_limits(column, -2 * column) == pytest.approx((-np.inf, 0.5))
    assert fold_limits(np.diag([unit, 1e-9 * unit]), np.diag([0, unit])) == (-np.inf, np.inf)


def test_gram_schmidt_keeps_nearly_dependent_rows_orthogonal_in_any_units(rng):
    rows = rng.normal(size=(4, 6))
    rows[1] = 2 * rows[0]
    rows[3] = rows[0] + rows[2] + 1e-9 * rows[3]
    rows *= [[1e30], [1e-30], [1], [1e-20]]
    floors = 1e-11 * np.linalg.norm(rows, axis=1)
    for basis in row_basis(rows)[0], row_bases(rows, floors):
        assert_allclose(basis @ basis.T, np.diag([1, 0, 1, 1]), atol=1e-14)
    assert [fewest_columns(rows, tolerance).shape[1] for tolerance in (1e-12, 1e-6)] == [3, 2]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_sylvester_judges_its_null_space_in_any_units(unit):
    solution = solve_sylvester(unit * np.diag([1e-17, 1e-10, 1]), unit * np.eye(3))
    assert_allclose(np.diagonal(solution), [0, 5e9, 0.5])
