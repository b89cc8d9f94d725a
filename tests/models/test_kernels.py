import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression

import adaptedgeom as ag
from adaptedgeom.models import from_kernel, from_sklearn

TIMES = np.linspace(0, 1, 6)


@pytest.mark.parametrize(
    "kernel",
    [Matern(nu=0.5), lambda s, t: np.exp(-np.abs(s - t)), lambda s, t: math.exp(-abs(s - t))],
)
def test_the_exponential_kernel_is_ornstein_uhlenbeck(kernel):
    expected = ag.models.ornstein_uhlenbeck(1, 2**0.5, 6, dt=0.2, level=3, start="stationary")
    x = from_kernel(kernel, TIMES, mean=lambda t: 3 + 0 * t)
    assert ag.distance(x, expected) < 1e-12
    assert_allclose(x.times, TIMES)


def test_a_matrix_kernel():
    cov = np.array([[2, 1], [1, 1]])
    x = from_kernel(lambda s, t: min(s, t) * cov, [1, 2])
    assert ag.distance(x, ag.models.var(np.eye(2), cov, 2)) < 1e-12


def test_a_smooth_kernel_warns_unless_it_has_a_nugget():
    grid = np.linspace(0, 1, 50)
    with pytest.warns(ag.SingularCovarianceWarning, match="kernel matrix.*nugget="):
        from_kernel(RBF(0.2), grid)
    assert from_kernel(RBF(0.2), grid, nugget=1e-4).is_regular()


@pytest.mark.parametrize("n_targets", [1, 2])
def test_a_regressor_gives_its_posterior(rng, n_targets):
    regressor = GaussianProcessRegressor(RBF() + WhiteKernel(0.1), optimizer=None, normalize_y=True)
    regressor.fit(rng.random((9, 1)), rng.normal(size=(9, n_targets)).squeeze())
    mean, cov = regressor.predict(TIMES[:, None], return_cov=True)
    x = from_sklearn(regressor, TIMES)
    assert_allclose(x.mean, mean.reshape(6, -1))
    assert_allclose(x.covariance()[::n_targets, ::n_targets], cov.reshape(6, 6, -1)[:, :, 0])


def test_a_noiseless_posterior_at_its_training_points_warns():
    regressor = GaussianProcessRegressor(RBF(0.3), optimizer=None).fit(TIMES[:, None], TIMES)
    with pytest.warns(ag.SingularCovarianceWarning, match="nugget="):
        x = from_sklearn(regressor, np.linspace(0, 1, 51))
    assert x.marginal_covariances()[10] < 1e-9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_kernel(np.minimum, [1, 3, 2]), r"times\[2\] = 2 is not sorted"),
        (lambda: from_kernel(np.minimum, [1, 2, 2]), r"times\[2\] = 2 repeats"),
        (lambda: from_kernel(np.maximum, [1, 2]), "not positive semidefinite"),
        (lambda: from_kernel(np.eye(2), [1, 2]), "kernel must be callable"),
        (lambda: from_sklearn(GaussianProcessRegressor(), TIMES), "not fitted"),
        (lambda: from_sklearn(LinearRegression(), TIMES), "got LinearRegression"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
