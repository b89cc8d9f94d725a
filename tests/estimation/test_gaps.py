import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.estimation._imputation import Conditional, whitening_taps
from tests.simulated import band_passed

pytestmark = pytest.mark.filterwarnings("ignore:.*of the values of series are missing")
MODEL = stationary.var([[[0.7, 0.3], [-0.2, 0.6]], [[0.1, 0], [0.1, -0.2]]], [[1, 0.5], [0.5, 1]])


def with_gaps(model, n_times, share, rng):
    path = model.on_horizon(n_times).sample(1, rng)[0]
    return np.where(rng.random(path.shape) < share, np.nan, path)


def test_the_law_of_what_is_missing_against_dense_conditioning(rng):
    values, weights = with_gaps(MODEL, 60, 0.5, rng), rng.random(60)
    lost, cov = np.isnan(values).ravel(), MODEL.on_horizon(60).covariance()
    gain = np.linalg.solve(cov[~lost][:, ~lost], cov[~lost][:, lost]).T
    law = Conditional(values, np.isnan(values), whitening_taps(MODEL.autocovariance([0, 1, 2])))
    assert_allclose(law.mean, gain @ values.ravel()[~lost], atol=1e-6)
    doubt = np.zeros_like(cov)
    doubt[np.ix_(lost, lost)] = cov[lost][:, lost] - gain @ cov[~lost][:, lost]
    root = law.response(np.eye(120))
    assert_allclose(root @ root.T, doubt[lost][:, lost], atol=1e-6)
    blocks = (
        doubt.reshape(60, 2, 60, 2).swapaxes(1, 2) * np.outer(weights, weights)[..., None, None]
    )
    assert_allclose(
        law.lagged_covariances(weights, 4), [blocks.trace(-h) for h in range(5)], atol=1e-5
    )


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_against_maximum_likelihood(rng, share):
    series = with_gaps(stationary.ar([1.3, -0.5], 2.0, 10.0), 2000, share, rng)[:, 0]
    exact = stationary.from_statsmodels(ARIMA(series, order=(2, 0, 0)).fit())
    with pytest.warns(UserWarning, match=r"\d% of the values of series are missing"):
        found = stationary.fit_var(series)
    assert found.n_states == 2
    assert_allclose(
        found.impulse_response([0, 1, 2]), exact.impulse_response([0, 1, 2]), rtol=0.025
    )
    assert_allclose(found.mean, exact.mean, atol=0.05)


def test_a_channel_that_ends_early_in_other_units(rng):
    values = with_gaps(MODEL, 8000, 0.05, rng)
    values[3000:, 1], before = np.nan, values.copy()
    found = stationary.fit_var(values, 2)
    assert ag.distance(found, MODEL) < 0.2
    scaled = stationary.fit_var(values * [1e-6, 1e5] + [0, 1e6], 2).transform([1e6, 1e-5], [0, -10])
    assert ag.distance(scaled, found) < 1e-6
    assert_allclose(values[:3000], before[:3000])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001-01-31", periods=300, freq="ME" if pd.__version__ >= "2.2" else "M"),
        pd.bdate_range("2020-01-01", periods=300),
        pd.date_range("2020-03-20", periods=300, freq="60min", tz="Europe/Oslo"),
        pd.period_range("1950", periods=300, freq="Q"),
        pd.Index(np.arange(300)),
        pd.Index(0.004 * (np.arange(300) + 0.05 * np.sin(np.arange(300)))),
    ],
)
def test_times_that_an_index_skips_are_gaps(rng, index):
    frame = pd.DataFrame(with_gaps(MODEL, 300, 0, rng), index)
    frame.iloc[[5, 40, 41, 42, 170, *range(200, 230)]] = np.nan
    with pytest.warns(UserWarning, match="70 of 600"):
        found = stationary.fit_var(frame.dropna())
    assert ag.distance(found, stationary.fit_var(frame.to_numpy())) < 1e-12


def test_times_on_no_grid_and_a_gap_of_years(rng):
    values = with_gaps(MODEL, 400, 0, rng)
    with pytest.warns(UserWarning, match="no even grid"):
        stationary.fit_var(pd.DataFrame(values, rng.exponential(size=400).cumsum()))
    found = stationary.fit_var(
        pd.DataFrame(values, np.arange(400) + 10**9 * (np.arange(400) > 199)), 2
    )
    assert ag.distance(found, stationary.fit_var(values, 2)) < 0.15


@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
@pytest.mark.parametrize("kind", ["band", "collinear", "constant", "sine", "walk", "short"])
@pytest.mark.parametrize("order", ["auto", 0, 3])
def test_hard_series_stay_stable_and_keep_their_size(rng, kind, order):
    noise = rng.normal(size=(400, 2))
    whole = {
        "band": band_passed(1, 6, 0)[0][0],
        "collinear": noise @ [[1, 0, 1], [0, 1, 1]],
        "constant": noise * [1, 0] + 3,
        "sine": np.sin(np.arange(400.0)[:, None] / [5, 9]),
        "walk": noise.cumsum(axis=0),
        "short": noise[:25],
    }[kind]
    found = stationary.fit_var(np.where(rng.random(whole.shape) < 0.15, np.nan, whole), order)
    assert abs(np.linalg.eigvals(found.state_space[0])).max() < 1
    assert_allclose(found.autocovariance([0])[0].diagonal(), whole.var(axis=0), rtol=0.3)


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        (lambda t: np.c_[t < 0, t > 0], "1 values of the channel 'b'"),
        (lambda t: np.c_[t < 50, t >= 50], "channels 'a' and 'b' are 0 steps apart"),
        (lambda t: np.c_[t < 0, t % 2 > 0], "channel 'b' are 1 steps apart"),
    ],
)
def test_what_cannot_be_estimated(rng, lost, message):
    frame = pd.DataFrame(rng.normal(size=(100, 2)), columns=["a", "b"]).mask(lost(np.arange(100)))
    with pytest.raises(ValueError, match=message):
        stationary.fit_var(frame)
