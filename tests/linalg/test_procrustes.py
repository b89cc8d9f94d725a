import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from adaptedgeom.linalg._procrustes import align, fold_limits


def test_align_agrees_with_scipy(rng):
    moving, target = rng.normal(size=(2, 7, 3))
    expected, _ = scipy.linalg.orthogonal_procrustes(moving, target)
    rotation, cost = align(moving[None], target[None])
    assert_allclose(rotation[0], expected, atol=1e-12)
    assert_allclose(cost, np.sum((moving @ expected - target) ** 2))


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


def test_a_line_that_leaves_the_range_of_a_singular_column_never_folds():
    assert fold_limits(np.diag([1.0, 0.0]), np.eye(2, k=-1)) == (-np.inf, np.inf)


def test_a_rate_that_is_rounding_beside_the_largest_makes_no_fold():
    assert fold_limits(np.diag([2.0, 1.0]), np.diag([2e6, -1e-10])) == (
        pytest.approx(-1e-6),
        np.inf,
    )
