"""Fits through missing values."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.estimation import _em, _gaps
from tests.simulated import band_passed

pytestmark = pytest.mark.filterwarnings("ignore:.*of the values of series are missing")
MODEL = stationary.var([[[0.7, 0.3], [-0.2, 0.6]], [[0.1, 0], [0.1, -0.2]]], [[1, 0.5], [0.5, 1]])


def with_gaps(model, n_times, fraction, rng):
    path = model.on_horizon(n_times).sample(1, rng)[0]
    return np.where(rng.random(path.shape) < fraction, np.nan, path)


@pytest.mark.parametrize("fraction", [0.1, 0.4])
def test_against_maximum_likelihood(rng, fraction):
    series = with_gaps(stationary.ar([1.3, -0.5], 2.0, 10.0), 2000, fraction, rng)[:, 0]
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


def trending(kind):
    """Nearly collinear channels that trend, in units of their standard deviations."""
    rng = np.random.default_rng(1)
    macro = sm.datasets.macrodata.load_pandas().data.iloc[:, 2:].to_numpy()
    times = np.linspace(0, 1, 250)[:, None]
    whole = {
        "macro": macro,
        "four of macro": macro[:, [7, 10, 11, 0]],
        "growth": np.exp(times * [1, 1.5, 2, 2.5]) + 0.003 * rng.normal(size=(250, 4)),
        "cointegrated": (1 + rng.normal(size=(250, 1))).cumsum(axis=0) + rng.normal(size=(250, 5)),
        "integrated twice": rng.normal(size=(250, 3)).cumsum(axis=0).cumsum(axis=0),
    }[kind]
    return whole / whole.std(axis=0)


@pytest.mark.filterwarnings("error::adaptedgeom.ConvergenceWarning")
@pytest.mark.parametrize("order", [1, 2, "auto"])
@pytest.mark.parametrize(
    "kind", ["macro", "four of macro", "growth", "cointegrated", "integrated twice"]
)
def test_one_gap_near_an_end_gives_nearly_the_complete_fit(kind, order):
    whole = trending(kind)
    expected = stationary.fit_var(whole, order).autocovariance([0, 1])
    for time in (1, 3, 6, -2):
        for channel in range(whole.shape[1]) if order == 1 else [-3]:
            series = whole.copy()
            series[time, channel] = np.nan
            found = stationary.fit_var(series, order)
            assert_allclose(found.autocovariance([0, 1]), expected, atol=0.02)


@pytest.mark.parametrize(("time", "channel"), [(3, 9), (1, 0), (0, 5), (201, 4)])
def test_a_guess_in_trending_data_is_near_the_truth(time, channel):
    whole = trending("macro")
    series = whole.copy()
    series[time, channel] = np.nan
    completions = _gaps.impute_gaps(series, 1, "series", list("abcdefghijkl"))
    assert completions.n_times == len(whole) - (2 if time else 1)
    assert_allclose(completions.paths, np.broadcast_to(whole, completions.paths.shape), atol=0.05)


def test_a_trend_that_ends_early_is_followed_with_a_warning(rng):
    line = np.arange(200.0) + rng.normal(size=200)
    frame = pd.DataFrame({"flat": 1.0, "whole": line + rng.normal(size=200), "short": line})
    frame.loc[100:, "short"] = np.nan
    with pytest.warns(ag.ConvergenceWarning, match="channel 'short' .* rests on extrapolation"):
        paths = _gaps.impute_gaps(frame.to_numpy(), 1, "series", frame.columns).paths
    assert_allclose(paths.mean(axis=0)[:, 2], line, atol=10)


def test_an_explosive_model_gives_way_to_a_stationary_one(rng):
    series = rng.normal(size=(160, 2))
    series[:, 1] += 1.1 ** np.arange(160)
    series[80:, 1] = np.nan
    with pytest.warns(ag.ConvergenceWarning, match="rests on extrapolation.*that it lacks.$"):
        found = stationary.fit_var(series, 1)
    # The explosive model would give millions of times the observed variance.
    assert 1 < found.autocovariance(0)[1, 1] / np.nanvar(series[:, 1]) < 5


def test_guesses_that_run_away_at_once_become_white_noise(rng, monkeypatch):
    monkeypatch.setattr(_em, "_MOST_VARIANCE_GROWTH", 0.1)
    series = with_gaps(MODEL, 400, 0.3, rng)
    with pytest.warns(ag.ConvergenceWarning, match="extrapolation.*did not settle either"):
        paths = _gaps.impute_gaps(series, 1, "series", "ab").paths
    gaps = paths[:, np.isnan(series[:, 0]), 0]
    assert_allclose(gaps.mean(axis=0), np.nanmean(series[:, 0]))
    assert_allclose(gaps.std(), np.nanstd(series[:, 0]), rtol=0.15)


@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
@pytest.mark.filterwarnings("error::adaptedgeom.ConvergenceWarning")
def test_an_order_that_the_data_cannot_support_matters_only_with_many_gaps(rng):
    series = rng.normal(size=(60, 4))
    series[10, 0] = np.nan
    assert stationary.fit_var(series, 8).n_states == 32
    series[10:30, 0] = np.nan
    with pytest.warns(ag.ConvergenceWarning, match="order 8 to fill its gaps, so one of order 3"):
        stationary.fit_var(series, 8)


def test_steps_that_run_out(rng, monkeypatch):
    monkeypatch.setattr(_em, "_MOST_STEPS", 2)
    with pytest.warns(ag.ConvergenceWarning, match="not settled after 2 steps"):
        stationary.fit_var(with_gaps(MODEL, 300, 0.5, rng), 2)


@pytest.mark.parametrize("is_stationary", [False, True])
def test_the_iteration_stops_within_the_sampling_error_of_its_limit(
    rng, monkeypatch, is_stationary
):
    values = with_gaps(MODEL, 300, 0.3, rng)
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    pairs = _gaps._count_pairs(~np.isnan(values), 2, "series", "ab")[:3]
    found = _em.expectation_maximization(values, pairs, 2, int(pairs.min()), is_stationary)
    monkeypatch.setattr(_em, "_CONVERGED_STEP", 1e-6)
    limit = _em.expectation_maximization(values, pairs, 2, int(pairs.min()), is_stationary)
    assert found.stop is limit.stop is _em.Stop.CONVERGED
    assert 2 <= found.n_steps < 20 < limit.n_steps
    assert_allclose(found.law.mean, limit.law.mean, atol=pairs.min() ** -0.5)
    assert_allclose(limit.variances, 1, atol=0.15)


def test_the_first_model_comes_from_the_observed_pairs_and_is_definite():
    values, pairs = np.array([[2.0], [2.0], [0], [0]]), np.array([2.0, 1.0])[:, None, None]
    assert_allclose(_em._from_observed_pairs(values, pairs).covariance, [[4, 3], [3, 4]])
    pairs[0] = 4
    assert_allclose(_em._from_observed_pairs(values, pairs).covariance, [[4, 3], [3, 4]])


def test_percentages_and_long_gaps():
    assert [_gaps.percentage(each) for each in (0.125, 1e-6)] == ["12.5%", "0.0001%"]
    series = np.array([1, *[np.nan] * 5, 2, np.nan, 3])[:, None]
    assert_allclose(_gaps._without_long_gaps(series, 2)[:, 0], [1, np.nan, np.nan, 2, np.nan, 3])


def test_a_complete_series_is_left_as_it_is(rng):
    series = rng.normal(size=(9, 2))
    assert _gaps.impute_gaps(series, 1, "series", "ab") is series


@pytest.mark.parametrize(("step", "n_complete", "seed"), [(2, 10, 3), (2, 10, 1), (3, 30, 2)])
def test_a_series_on_a_coarser_grid_is_fitted_at_its_order_with_a_warning(step, n_complete, seed):
    times, noise = np.arange(3000), np.random.default_rng(seed).normal(size=3000)
    values = scipy.signal.lfilter([1], [1, -0.9], noise)
    values[(times % step > 0) & (times > n_complete)] = np.nan
    with pytest.warns(ag.ConvergenceWarning, match=f"{step} steps apart.*aliased"):
        variance, covariance = stationary.fit_var(values, 1).autocovariance([0, 1]).ravel()
    assert covariance / variance == pytest.approx(0.9, abs=0.03)


def test_dates_in_words_skip_as_dates_do(rng):
    months = pd.date_range("2019", periods=40, freq="MS")
    values = pd.Series(rng.normal(size=40), months).drop(months[5:9])
    fits = (stationary.fit_var(y, 1) for y in (values, values.rename(lambda t: f"{t:%b %Y}")))
    assert ag.distance(*fits) == 0


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("order", [0, 1, 4])
def test_the_first_model_has_the_lags_whose_pairs_were_counted(rng, n_channels, order):
    values = with_gaps(MODEL, 200, 0.1, rng)[:, :n_channels]
    pairs = _gaps._count_pairs(~np.isnan(values), order, "series", "ab")[: order + 1]
    assert _em._first_moments(values, pairs, stationary=False).order == order
