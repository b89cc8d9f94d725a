import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from tests.helpers import seeds

from_covariance = ag.FilteredGaussian.from_covariance


def squared_exponential(scale, n=50):
    times = np.linspace(0, 1, n)
    return np.exp(-((times[:, None] - times) ** 2) / (2 * scale**2))


@given(seeds)
def test_a_singular_covariance_gets_a_zero_column_where_nothing_is_learnt(seed):
    rng = np.random.default_rng(seed)
    factor = (np.tril(rng.normal(size=(8, 8)), -1) / 2 + np.eye(8)) * (rng.random(8) < 0.6)
    units = 10.0 ** rng.integers(-7, 8, size=(8, 1))
    x = from_covariance((units * factor) @ (units * factor).T, state_dim=2)
    assert_allclose(x.factor / units, factor, atol=1e-9)
    assert_array_equal(x.factor.any(axis=0), factor.any(axis=0))


def test_a_singular_float32_covariance_is_judged_at_its_own_precision(rng):
    root = rng.normal(size=(6, 2))
    x = from_covariance((root @ root.T).astype(np.float32))
    assert x.factor.any(axis=0).sum() == 2
    assert_allclose(x.covariance(), root @ root.T, atol=1e-5)


def test_the_zero_covariance_is_a_constant():
    assert not from_covariance(np.zeros((3, 3))).factor.any()


@pytest.mark.parametrize(("scale", "n"), [(0.2, 50), (0.3, 50), (0.3, 400), (1, 12), (10, 30)])
def test_rounding_that_decides_the_factor_is_reported(scale, n):
    covariance = squared_exponential(scale, n)
    with pytest.warns(ag.SingularCovarianceWarning, match="nugget=") as record:
        x = from_covariance(covariance)
    assert record[0].filename == __file__
    assert_allclose(x.covariance(), covariance, atol=1e-5)


@pytest.mark.parametrize(("nugget", "expected"), [(1e-4, 11.8), (1e-8, 16.8)])
def test_the_distance_depends_on_the_nugget(nugget, expected):
    x, y = (from_covariance(squared_exponential(s), nugget=nugget) for s in (0.2, 0.3))
    assert ag.distance(x, y) ** 2 == pytest.approx(expected, abs=0.05)


def test_the_input_is_not_changed():
    covariance = np.eye(2)
    assert_allclose(from_covariance(covariance, nugget=1).covariance(), 2 * covariance)
    assert_array_equal(covariance, np.eye(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "cov is not positive semidefinite.*-1"),
        ({"cov": [[0, 1], [1, 1]]}, "cov is not positive semidefinite"),
        ({"cov": [[1e-14, 0], [0, -1e-14]]}, "cov is not positive semidefinite"),
        ({"cov": [[1, 0], [0.5, 1]]}, "cov is not symmetric"),
        ({"cov": np.ones((2, 3))}, "cov must be a square matrix"),
        ({"cov": np.eye(3), "state_dim": 2}, "not a multiple of state_dim"),
        ({"cov": np.eye(2), "nugget": -1}, "nugget must be"),
        ({"cov": [[np.nan]]}, "cov has a NaN"),
    ],
)
def test_bad_covariances_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_covariance(**arguments)
