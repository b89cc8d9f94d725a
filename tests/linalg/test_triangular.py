from unittest import mock

import numpy as np
from numpy.testing import assert_allclose

from adaptedgeom.linalg import _triangular
from adaptedgeom.linalg._triangular import (
    fewest_columns,
    narrowed,
    row_bases,
    row_basis,
    triangularize,
)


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


def test_gram_schmidt_keeps_nearly_dependent_rows_orthogonal_in_any_units(rng):
    rows = rng.normal(size=(4, 6))
    rows[1] = 2 * rows[0]
    rows[3] = rows[0] + rows[2] + 1e-9 * rows[3]
    rows *= [[1e30], [1e-30], [1], [1e-20]]
    floors = 1e-11 * np.linalg.norm(rows, axis=1)
    for basis in row_basis(rows)[0], row_bases(rows, floors):
        assert_allclose(basis @ basis.T, np.diag([1, 0, 1, 1]), atol=1e-14)
    assert [fewest_columns(rows, tolerance).shape[1] for tolerance in (1e-12, 1e-6)] == [3, 2]


def test_only_many_rows_are_narrowed_in_pieces_that_grow_with_the_rank(rng):
    rows = rng.normal(size=(520, 40)) @ rng.normal(size=(40, 400))
    with mock.patch.object(_triangular, "fewest_columns", wraps=fewest_columns) as piece:
        narrowed(rows[:100])
        assert not piece.called
        narrowed(rows)
    assert piece.call_count == 3
