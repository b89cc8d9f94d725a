import warnings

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


def posterior(normalize=False, **options):
    from sklearn.gaussian_process import GaussianProcessRegressor

    train = np.linspace(0, 5, 20)[:, None]
    regressor = GaussianProcessRegressor(normalize_y=normalize, **options)
    regressor.fit(train, np.sin(train[:, 0]))
    return regressor.predict(np.linspace(0, 5, 50)[:, None], return_cov=True)[1]


def inverse_posterior(noise):
    kernel = squared_exponential(0.3, 60)
    seen = kernel[::3]
    return kernel - seen.T @ np.linalg.inv(seen[:, ::3] + noise * np.eye(20)) @ seen


def test_a_nugget_survives_float32():
    x = from_covariance(np.ones((100, 100), "float32"), nugget=1e-6)
    assert_allclose(x.factor, np.linalg.cholesky(1 + 1e-6 * np.eye(100)), atol=1e-9)
    distances = [
        ag.distance(
            *(
                from_covariance(squared_exponential(s, 200).astype(dtype), nugget=1e-6)
                for s in (0.2, 0.3)
            )
        )
        for dtype in ("float32", "float64")
    ]
    assert distances[0] == pytest.approx(distances[1], rel=0.02)


@pytest.mark.parametrize(("dtype", "nugget"), [("float32", 1e-9), ("float64", 1e-20)])
def test_a_nugget_below_the_rounding_is_kept_and_reported(dtype, nugget):
    with pytest.warns(ag.SingularCovarianceWarning, match="rounding errors larger than nugget"):
        x = from_covariance(squared_exponential(0.3).astype(dtype), nugget=nugget)
    assert np.diag(x.factor).min() >= 0.99 * nugget**0.5


@pytest.mark.filterwarnings("ignore:lbfgs")
@pytest.mark.parametrize("unit", [1, 1e-9, 3e7])
@pytest.mark.parametrize(
    "build",
    [
        posterior,
        lambda: posterior(True),
        lambda: inverse_posterior(1e-4),
        lambda: inverse_posterior(1e-6),
    ],
)
def test_the_rounding_of_a_posterior_is_no_error(build, unit):
    covariance = unit * build()
    with pytest.warns(ag.SingularCovarianceWarning):
        x = from_covariance(covariance)
    assert_allclose(x.covariance(), covariance, atol=0.1 * covariance.max())


@given(seeds)
def test_a_covariance_that_went_through_float32_keeps_its_rank(seed):
    root = np.random.default_rng(seed).normal(size=(6, 2))
    covariance = (root @ root.T).astype(np.float32).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.SingularCovarianceWarning)
        assert from_covariance(covariance).factor.any(axis=0).sum() == 2
        x = ag.FilteredGaussian.from_state_space(*[np.eye(6)] * 3, 2, initial_cov=3 * covariance)
    assert_allclose(x.marginal_covariances()[0], 3 * covariance + np.eye(6), atol=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e6])
@pytest.mark.parametrize("deviations", [np.ones(50), np.linspace(0.5, 2, 50)])
def test_a_printed_covariance_needs_clip(unit, deviations):
    printed = unit * (squared_exponential(0.3) * np.outer(deviations, deviations)).round(4)
    with pytest.raises(ValueError, match="not positive semidefinite.*clip=True"):
        from_covariance(printed)
    values, vectors = np.linalg.eigh(printed)
    expected = (vectors * np.maximum(values, 0)) @ vectors.T + 1e-6 * unit * np.eye(50)
    x = from_covariance(printed, nugget=1e-6 * unit, clip=True)
    assert_allclose(x.covariance(), expected, atol=1e-11 * unit)


def test_a_small_variable_is_not_taken_for_rounding():
    with pytest.raises(ValueError, match="not positive semidefinite"):
        from_covariance([[1e8, 0, 0], [0, 1, 2], [0, 2, 1.5]])


def test_a_nugget_may_outweigh_a_negative_eigenvalue():
    cov = np.array([[1.0, 1.01], [1.01, 1.0]])
    found = ag.FilteredGaussian.from_covariance(cov, nugget=0.1)
    assert_allclose(found.covariance(), cov + 0.1 * np.eye(2))
