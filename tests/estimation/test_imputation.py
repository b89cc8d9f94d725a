"""The two steps of the EM algorithm, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom import stationary
from adaptedgeom.estimation._em import _expected_moments
from adaptedgeom.estimation._imputation import Conditional
from adaptedgeom.estimation._windows import Windows, _cholesky_with_ridge

MODEL = stationary.var([[[0.7, 0.3], [-0.2, 0.6]], [[0.1, 0], [0.1, -0.2]]], [[1, 0.5], [0.5, 1]])


def stacked_windows(values, order):
    return np.array([values[t : t + order + 1].ravel() for t in range(len(values) - order)])


@pytest.mark.parametrize("order", [0, 4])
@pytest.mark.parametrize("padded", [False, True])
def test_the_law_of_what_is_missing_against_dense_conditioning(rng, order, padded):
    level = np.array([3.0, -1.0])
    values = MODEL.on_horizon(60).sample(1, rng)[0] + level
    missing = rng.random(values.shape) < 0.5
    lost, cov = missing.ravel(), MODEL.on_horizon(60).covariance()
    gain = np.linalg.solve(cov[~lost][:, ~lost], cov[~lost][:, lost]).T
    model = Windows.stationary(level, MODEL.autocovariance([0, 1, 2]))
    law = Conditional(values, missing, model.whitening_taps(), model.mean)
    filled = values.copy()
    filled[missing] = np.tile(level, 60)[lost] + gain @ (values - level).ravel()[~lost]
    assert_allclose(law.mean, filled[missing], atol=1e-6)

    root = np.zeros((120, 120))
    root[lost] = law.deviations(np.eye(120))
    expected = cov[lost][:, lost] - gain @ cov[~lost][:, lost]
    assert_allclose(root[lost] @ root[lost].T, expected, atol=1e-6)

    ends = ((order * padded,) * 2, (0, 0))
    windows = np.vstack([stacked_windows(np.pad(c.reshape(60, 2), ends), order) for c in root.T])
    assert_allclose(law.window_covariances(order, padded), windows.T @ windows, atol=1e-9)

    rows = stacked_windows(np.pad(filled - filled.mean(axis=0), ends), order)
    rows -= 0 if padded else rows.mean(axis=0)
    moments = _expected_moments(np.where(missing, np.nan, values), law, order, padded)
    total = rows.T @ rows + windows.T @ windows
    assert_allclose(moments.covariance, total / (60 if padded else 60 - order), atol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_moments_of_the_windows_inside_a_series(rng, order):
    values = rng.normal(size=(30, 2)).cumsum(axis=0)
    rows, found = stacked_windows(values, order), Windows.inside(values, order)
    assert found.order == order
    assert_allclose(found.mean.ravel(), rows.mean(axis=0))
    assert_allclose(found.covariance, np.cov(rows.T, bias=True))


def test_the_taps_invert_the_cholesky_factor(rng):
    windows = Windows.inside(rng.normal(size=(30, 2)).cumsum(axis=0), 2)
    inverse = np.linalg.inv(np.linalg.cholesky(windows.covariance)).reshape(3, 2, 3, 2)
    taps = windows.whitening_taps()
    for k, h in np.ndindex(3, 3):
        assert_allclose(taps[k, h], inverse[k, :, k - h], atol=1e-6)


def test_akaikes_order_against_least_squares(rng):
    values = MODEL.on_horizon(200).sample(1, rng)[0]
    rows = stacked_windows(values, 5)
    rows -= rows.mean(axis=0)
    logs = []
    for order in range(6):
        past, last = rows[:, 10 - 2 * order : 10], rows[:, 10:]
        residuals = last - past @ np.linalg.pinv(past) @ last
        logs.append(np.linalg.slogdet(residuals.T @ residuals)[1])
    sizes = np.geomspace(2, 10**4, 40).astype(int)
    expected = [np.argmin(n * np.array(logs) + 8 * np.arange(6)) for n in sizes]
    assert [Windows.inside(values, 5).akaike_order(n) for n in sizes] == expected
    assert len(set(expected)) > 2


@pytest.mark.parametrize(("variance", "expected"), [(0.25, 0.4), (4.0, 0.025 * 2)])
def test_a_change_is_measured_in_standardised_shocks(variance, expected):
    before = Windows(np.zeros((1, 1)), np.array([[variance]]))
    after = before._replace(covariance=before.covariance + 0.1)
    assert_allclose(after.change_from(before, before.whitening_taps()), expected, rtol=1e-6)


def test_the_ridge_grows_until_the_covariance_is_definite():
    factor = _cholesky_with_ridge(np.diag([1, -5e-6]))
    assert_allclose(factor @ factor.T, np.diag([1 + 1e-5, 5e-6]))
