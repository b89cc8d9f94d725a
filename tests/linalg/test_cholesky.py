import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert

from adaptedgeom._arrays import EPS, EPS32
from adaptedgeom.linalg._cholesky import semidefinite_cholesky, without_negative_part
from adaptedgeom.linalg._definite import inverse_cholesky, proved_definite


def nearly_singular(eigenvalue):
    """The correlations of two variables, with this least eigenvalue."""
    return np.array([[1, 1 - eigenvalue], [1 - eigenvalue, 1]])


@pytest.mark.parametrize("units", [[1, 1], [1e-30, 1e20]])
@pytest.mark.parametrize(
    ("eigenvalue", "precision", "rank", "ambiguous"),
    [
        (1e-11, 1e-16, 2, False),
        (5e-14, 1e-16, 2, True),
        (0.0, 1e-16, 1, False),
        (-1e-12, 1e-16, 1, True),
        (-1e-7, 1e-16, 1, True),
        (1e-8, EPS32, 1, False),
        (-1e-6, EPS32, 1, True),
        (1e-6, EPS32, 2, True),
        (1e-4, EPS32, 2, False),
    ],
)
def test_the_rank_is_judged_against_the_precision(units, eigenvalue, precision, rank, ambiguous):
    matrix = nearly_singular(eigenvalue) * np.outer(units, units)
    factor, found = semidefinite_cholesky(matrix, precision)
    assert (factor.any(axis=0).sum(), found) == (rank, ambiguous)
    assert_allclose(factor @ factor.T, matrix, rtol=abs(eigenvalue) + 1e-14)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_an_indefinite_matrix_needs_an_error_that_explains_it(unit):
    matrix = unit * nearly_singular(-1e-6)
    assert semidefinite_cholesky(matrix, error=1e-7 * unit) is None
    factor, ambiguous = semidefinite_cholesky(matrix, error=1e-5 * unit)
    assert_allclose(factor @ factor.T, matrix, rtol=1e-6)
    assert ambiguous


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize(("nugget", "ambiguous"), [(0.1, False), (1e-14, False), (1e-17, True)])
def test_a_nugget_gives_full_rank(unit, nugget, ambiguous):
    matrix = unit * np.pad(nearly_singular(0.0), (0, 1))
    factor, found = semidefinite_cholesky(matrix, nugget=unit * nugget)
    pivots = np.array([1 + nugget, nugget * (2 + nugget) / (1 + nugget), nugget])
    assert_allclose(np.diagonal(factor) ** 2, unit * pivots, rtol=1e-6)
    assert found == ambiguous


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize("nugget", [0.0, 0.1])
def test_a_variance_that_is_only_rounding(unit, nugget):
    matrix = unit * np.array([[1, 1e-17], [1e-17, -1e-18]])
    factor, ambiguous = semidefinite_cholesky(matrix, nugget=unit * nugget)
    assert_allclose(factor @ factor.T, matrix + unit * nugget * np.eye(2), atol=1e-15 * unit)
    assert ambiguous == (not nugget)


def test_the_negative_part_is_removed():
    assert_allclose(without_negative_part(np.array([[1.0, 3], [1, 1]])), np.full((2, 2), 1.5))


def test_definite_batches(rng):
    roots = np.tril(rng.normal(size=(5, 3, 3)), -1) + np.eye(3)
    matrices = roots @ roots.swapaxes(1, 2)
    assert proved_definite(matrices).all()
    assert_allclose(inverse_cholesky(matrices), np.linalg.inv(roots), atol=1e-12)
    matrices[2] *= -1
    assert not proved_definite(matrices)[2] and inverse_cholesky(matrices) is None


def test_the_rounding_of_many_correlated_variables_is_not_taken_for_rank(rng):
    root = 1 + 0.01 * rng.normal(size=(300, 2))
    factor, ambiguous = semidefinite_cholesky(root @ root.T)
    assert factor.any(axis=0).sum() == 2 and not ambiguous


def test_a_nugget_is_added_to_a_definite_matrix():
    matrix = 4 * nearly_singular(0.5)
    found = semidefinite_cholesky(matrix, EPS, nugget=0.1)
    assert_allclose(found.factor, np.linalg.cholesky(matrix + 0.1 * np.eye(2)))


def test_a_tiny_nugget_leaves_a_clear_eigenvalue_unambiguous():
    matrix = np.eye(400)
    matrix[:2, :2] = nearly_singular(1e-10)
    assert not semidefinite_cholesky(matrix, EPS, nugget=1e-20).ambiguous


def test_a_tiny_nugget_replaces_what_is_rounding_beside_the_largest_eigenvalue(monkeypatch):
    """The eigenvalues are given exactly, since their own rounding differs between processors."""
    values, vectors = np.append(np.full(99, 3e-14), 100), helmert(100, full=True)[::-1].T
    monkeypatch.setattr(np.linalg, "eigh", lambda _: (values, vectors.copy()))
    matrix = vectors * values @ vectors.T
    found = semidefinite_cholesky(matrix, nugget=1e-20)
    assert_allclose(found.factor.diagonal()[1:], 1e-10, rtol=0.5)
    assert semidefinite_cholesky(matrix, nugget=1e-14).ambiguous
