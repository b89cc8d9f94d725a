"""The rounding errors that a covariance may have, in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom._arrays import EPS, EPS32
from adaptedgeom.inputs.covariances._roots import checked_cholesky, cholesky_factor, square_roots
from adaptedgeom.inputs.covariances._rounding import _common_step, cancellation_error, precision_of

units = pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])


@units
@pytest.mark.parametrize(
    ("size", "is_widespread", "clip", "allowed"),
    [
        (3, True, False, 1e-6),
        (8, False, False, 1e-6),
        (8, True, False, 1e-3),
        (3, True, True, 1e-2),
    ],
)
def test_the_asymmetry_allowed_is_that_of_a_correlation(
    rng, unit, size, is_widespread, clip, allowed
):
    deviations = unit * rng.uniform(1, 2, size) * 3.0 ** np.arange(size)
    pattern = np.tri(size, k=-1 if is_widespread else 1 - size)

    def factor(asymmetry):
        cov = np.outer(deviations, deviations) * (np.eye(size) + asymmetry * pattern)
        return checked_cholesky(cov, "cov", 0.0, clip).factor

    assert_allclose(factor(0.9 * allowed).diagonal(), deviations, rtol=1e-3)
    with pytest.raises(ValueError, match="not symmetric"):
        factor(1.1 * allowed)


@units
def test_asymmetry_beside_a_zero_variance_is_judged_by_the_largest_entry(unit):
    assert_allclose(square_roots(unit * np.array([[1, 10 * EPS], [0, 0]]), "cov")[1], 0)
    with pytest.raises(ValueError, match="not symmetric"):
        square_roots(unit * np.array([[1, 1000 * EPS], [0, 0]]), "cov")


@units
def test_a_nugget_may_outweigh_a_negative_eigenvalue(unit):
    cov = unit * np.array([[1, 1.1], [1.1, 1]])
    factor = checked_cholesky(cov, "cov", 0.2 * unit).factor
    assert_allclose(factor @ factor.T, cov + 0.2 * unit * np.eye(2))
    with pytest.raises(ValueError, match="not positive semidefinite"):
        checked_cholesky(cov, "cov", 0.05 * unit)


@units
def test_roots_keep_a_small_eigenvalue_and_drop_rounding(unit):
    cov = unit * np.array([[[1, 1 - gap], [1 - gap, 1]] for gap in (1e-12, 2 * EPS, -1e-12)])
    assert list(np.count_nonzero(square_roots(cov, "cov").any(axis=1), axis=1)) == [2, 1, 1]


@pytest.mark.parametrize("unit", [1.0, 2.0**-40, np.pi, 1e9 / 7])
def test_the_digits_of_a_difference_show_its_error(rng, unit):
    exact = np.diag(rng.uniform(1, 2, 5))
    difference = ((exact * 1e-3 + 2.0**22) - 2.0**22) * unit  # The step is 2**-30.
    assert cancellation_error(difference) / unit == pytest.approx(
        1e-2 * np.linalg.norm(exact * 1e-3), rel=1e-4
    )
    assert cancellation_error(exact * unit) == 0


@pytest.mark.parametrize("unit", [2.0**-40, 1.0, 2.0**10])
def test_a_matrix_that_shows_cancellation_may_be_less_symmetric(rng, unit):
    variances = unit * (2 * rng.integers(2**30, 2**31, 3) + 1) * 2.0**-31
    corner = variances.max() * np.eye(3, k=2)
    factor = checked_cholesky(np.diag(variances) + 0.009 * corner, "cov", 0.0).factor
    assert_allclose(factor.diagonal() ** 2, variances, rtol=1e-3)
    with pytest.raises(ValueError, match="not symmetric"):
        checked_cholesky(np.diag(variances) + 0.011 * corner, "cov", 0.0)


def test_the_error_of_a_difference_grows_with_its_step_and_size(rng):
    variances = (2 * rng.integers(2**30, 2**31, 5) + 1) * 2.0**-31
    assert cancellation_error(np.diag(variances)) == 1e4 * 5 * 2.0**-31


@pytest.mark.parametrize("variances", [[1, 2, 3], [1001, 1002, 1003], [1.234, 2.345, 3.457]])
def test_chosen_and_printed_numbers_show_no_cancellation(variances):
    assert cancellation_error(np.diag(variances).astype(float)) == 0


def test_float32_is_recognised_after_widening(rng):
    values, double = rng.normal(size=9), np.dtype(float)
    assert precision_of(values.astype(np.float32).astype(float), double) == EPS32
    assert precision_of(values, double) == precision_of(np.arange(9) / 8, double) == EPS


@units
def test_a_common_step_must_divide_the_values_exactly(unit):
    assert _common_step(unit * np.array([0.2, 0.3, 0.7])) == pytest.approx(
        0.1 * unit, rel=1e-12, abs=0
    )
    assert _common_step(unit * np.array([0.2, 0.3, 0.7 + 1e-12])) == 0


@units
@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
def test_a_pivot_that_is_only_rounding_gives_a_zero_column(unit):
    factor = cholesky_factor(unit * np.array([[1, 1], [1, 1 + 4 * EPS]]), "cov")
    assert list(factor.any(axis=0)) == [True, False]


def test_a_nugget_may_barely_outweigh_a_negative_eigenvalue():
    cov, nugget = np.array([[1, 1.01], [1.01, 1]], "float32"), 0.01 + 1e-5
    expected = np.linalg.cholesky(cov.astype(float) + nugget * np.eye(2))
    assert_allclose(checked_cholesky(cov, "cov", nugget).factor, expected, atol=1e-9)


@pytest.mark.parametrize(("nugget", "remedy"), [(None, "small diagonal term"), (0.0, "nugget=")])
def test_a_nugget_is_advised_only_where_it_is_an_argument(nugget, remedy):
    with pytest.raises(ValueError, match=remedy):
        checked_cholesky([[1, 2], [2, 1]], "cov", nugget)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_short_type_states_its_precision(dtype):
    assert precision_of(np.arange(4.0), np.dtype(dtype)) == np.finfo(dtype).eps


def test_two_variances_are_too_few_to_show_cancellation(rng):
    assert cancellation_error(np.diag(2 * rng.integers(2**30, 2**31, 2) + 1) * 2.0**-31) == 0
