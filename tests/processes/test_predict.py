"""Regression with a stationary process, beside scikit-learn and dense conditioning."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ExpSineSquared, Matern

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.storage import _prediction
from tests.helpers import random_stationary

KERNEL = 2.0 * Matern(1.5, nu=1.5)
S = stationary.matern(1.5, 1.5, 2.0)
TIMES = np.array([2.0, 0.0, 0.5, 3.25, 0.5, 1.0])
VALUES = pd.Series([0.3, -1.0, 0.2, 1.5, 0.6, 0.1], TIMES)
NOISES = np.array([0.1, 0.2, 0.05, 0.3, 0.4, 0.01])
WANTED = np.array([-1.0, 0.5, 0.75, 2.5])
FIRST_DAY = pd.Timestamp("2020-01-01")


def sklearn(kernel, values, times, noise):
    fit = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)
    fit.fit(values.index.to_numpy()[:, None], values)
    return fit.predict(times[:, None], return_cov=True)


def dense(s, values, times, variances):
    """The textbook formula, for values ``(n, d)`` with gaps."""

    def kernel(a, b):
        blocks = s.autocovariance(np.subtract.outer(a, b))
        return blocks.swapaxes(1, 2).reshape(len(a) * s.state_dim, -1)

    at, centered = values.index.to_numpy(), (values.to_numpy() - s.mean).ravel()
    seen = ~np.isnan(centered)
    cross = kernel(times, at)[:, seen]
    gain = cross @ np.linalg.inv((kernel(at, at) + np.diag(np.ravel(variances)))[seen][:, seen])
    return np.tile(s.mean, len(times)) + gain @ centered[seen], kernel(
        times, times
    ) - gain @ cross.T


def assert_law(x, expected, atol=1e-10):
    assert_allclose(x.mean.ravel(), expected[0], atol=atol)
    assert_allclose(x.covariance(), expected[1], atol=atol)


def dates(days):
    return FIRST_DAY + pd.to_timedelta(days, "D")


@pytest.fixture(params=[3, 64], ids="chunks of {}".format)
def chunks(request, monkeypatch):
    monkeypatch.setattr(_prediction, "_CHUNK_ENTRIES", 0)
    monkeypatch.setattr(_prediction, "_SHORTEST_CHUNK", request.param)


@pytest.mark.parametrize("noise", [0.1, NOISES])
def test_unsorted_and_repeated_times_give_the_posterior_of_sklearn(noise, chunks):
    x = S.predict(VALUES, WANTED, noise)
    assert_law(x, sklearn(KERNEL, VALUES, WANTED, noise))
    assert_allclose(x.times, WANTED)
    assert_allclose(x.factor, np.linalg.cholesky(x.covariance()), atol=1e-10)


@pytest.mark.parametrize("wanted", [[-3.0, -1.0], [4.0], [11.0, 12.5], np.linspace(-1, 11, 37)])
def test_a_seasonal_kernel_before_among_and_after_the_values(rng, wanted, chunks):
    kernel = 5 * Matern(20.0, nu=2.5) + Matern(30.0, nu=1.5) * ExpSineSquared(2.0, 1.0)
    values = pd.Series(rng.normal(size=150), rng.uniform(0, 10, 150))
    x = stationary.from_sklearn(kernel).process.predict(values, wanted, 0.2)
    assert_law(x, sklearn(kernel, values, np.array(wanted), 0.2), atol=1e-7)


@pytest.mark.parametrize("continuous", [True, False])
def test_several_variables_with_gaps_and_some_exact_values(rng, continuous, chunks):
    s = random_stationary(rng, r=3, continuous=continuous).with_labels(names=["a", "b"])
    times, wanted = rng.permutation(40)[:25] - 3, np.array([-9, 2, 3, 17, 50])
    values = pd.DataFrame(rng.normal(size=(25, 2)), times, ["a", "b"]).mask(
        rng.random((25, 2)) < 0.2
    )
    noise = pd.DataFrame(rng.choice([0, 0.1, 0.5], (25, 2)), times, ["a", "b"])
    x = s.predict(values[["b", "a"]], wanted, noise.sort_index())
    assert_law(x, dense(s, values, wanted, noise), atol=1e-8)
    assert x.names == ("a", "b")

    by_name = s.predict(values, wanted, {"b": 0.2, "a": 0.1})
    assert_law(by_name, dense(s, values, wanted, [0.1, 0.2] * 25))
    by_row = s.predict(values.b, wanted, noise.b.to_numpy() + 0.1)
    assert_law(by_row, dense(s, values.assign(a=np.nan), wanted, noise + 0.1))


def test_exact_values_are_met_and_outweigh_noisy_ones():
    x = S.predict(VALUES, WANTED, np.where(np.arange(6) == 2, 0.0, NOISES))
    assert x.mean[1, 0] == 0.2 and x.marginal_covariances()[1] == 0
    others = VALUES.iloc[[0, 1, 2, 3, 5]]
    assert_law(x, sklearn(KERNEL, others, WANTED, np.array([0.1, 0.2, 0.0, 0.3, 0.01])))


def test_a_smooth_kernel_interpolates_close_values_without_jitter():
    times, wanted = np.linspace(0, 6, 2000), np.array([0.7771, 3.1234])
    x = stationary.matern(3.5, 5.0).predict(pd.Series(np.sin(times), times), wanted)
    assert_allclose(x.mean.ravel(), np.sin(wanted), atol=1e-9)


def test_without_a_value_it_is_the_prior():
    x = S.transform(1.0, 4.0).predict({1.0: np.nan}, WANTED)
    assert_law(x, (np.full(4, 4.0), KERNEL(WANTED[:, None])))
    assert_law(S.predict({1.0: 3.0}, 1.0, 2.0), ([1.5], [[1.0]]))


def test_exact_values_that_contradict_each_other():
    twins = S.transform([[1.0], [2.0]])
    agreeing = pd.DataFrame({0: [1.0, -1.0], 1: [2.0, -2.0]}, [0.0, 1.0])
    expected = sklearn(KERNEL, agreeing[0], WANTED, 0.0)
    assert_allclose(twins.predict(agreeing, WANTED).mean[:, 0], expected[0], atol=1e-8)
    with pytest.raises(ValueError, match="values cannot occur"):
        twins.predict(agreeing + 0.1, WANTED)
    with pytest.raises(ValueError, match="values cannot occur"):
        stationary.matern(0.5, 1.0, 0.0).predict({0.0: 1.0}, [3.0])


FORMS = {
    "dated": lambda v: v.set_axis(dates(2 * v.index)),
    "text": lambda v: v.set_axis(dates(2 * v.index).astype(str)),
    "column": lambda v: pd.DataFrame({"date": dates(2 * v.index), "y": v.to_numpy()}),
    "polars": lambda v: pl.DataFrame({"date": list(dates(2 * v.index)), "y": v.to_numpy()}),
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_count_in_the_unit(form):
    x = S.predict(FORMS[form](VALUES), dates(2 * WANTED), NOISES, unit="2D")
    assert_law(x, sklearn(KERNEL, VALUES, WANTED, NOISES))
    assert x.times.equals(dates(2 * WANTED))


def test_noise_follows_its_row():
    expected = sklearn(KERNEL, VALUES, WANTED, NOISES)
    assert_law(S.predict(VALUES, WANTED, pd.Series(NOISES, TIMES)), expected)
    table = pd.DataFrame({"time": TIMES, "y": VALUES.to_numpy()})
    assert_law(S.predict(table, WANTED, pd.Series(NOISES)), expected)

    values, noise = VALUES.iloc[:4], pd.Series(NOISES[:4], TIMES[:4])
    expected = sklearn(KERNEL, values, WANTED, NOISES[:4])
    assert_law(S.predict(values.to_dict(), WANTED, noise.sort_index().to_dict()), expected)
    as_text = FORMS["text"](noise).sort_index()
    assert_law(S.predict(FORMS["dated"](values), dates(2 * WANTED), as_text, unit="2D"), expected)


@pytest.mark.parametrize(("count", "order"), [(6, slice(None)), (4, slice(None, None, -1))])
def test_the_alpha_of_a_regressor_keeps_its_times(count, order):
    values = VALUES.iloc[:count]
    fit = GaussianProcessRegressor(KERNEL, alpha=NOISES[:count], optimizer=None)
    read = stationary.from_sklearn(fit.fit(TIMES[:count, None], values))
    dated = FORMS["dated"](values).iloc[order]
    x = read.process.predict(dated, dates(2 * WANTED), read.noise, unit="2D")
    assert_law(x, fit.predict(WANTED[:, None], return_cov=True))


def test_the_values_leave_no_matrices_behind(rng, monkeypatch):
    monkeypatch.setattr(_prediction, "_CHUNK_ENTRIES", 2**14)
    s, count = stationary.cycle(1.0, 4.5, 10.0), 10_000
    values = pd.Series(rng.normal(size=count), np.arange(count) / 8)
    s.predict(values.iloc[:2], [1.0], 0.1)
    tracemalloc.start()
    s.predict(values, [1.0, 2000.0], 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count * s.n_states**2


DATED = FORMS["dated"](VALUES)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1.0, 2.0], WANTED), {}, "values is of type list"),
        ((VALUES.iloc[:0], WANTED), {}, "values has 0 rows"),
        ((VALUES, WANTED), {}, "repeats the time 0.5 with different values"),
        ((VALUES, WANTED[::-1], 0.1), {}, r"times\[1\] = 0.75 is not sorted"),
        ((VALUES, WANTED, NOISES[:3]), {}, "one for each of the 6 rows"),
        ((VALUES, WANTED, -NOISES), {}, r"noise is negative \(-0.1\) for the time 2.0"),
        ((VALUES, WANTED, {2.0: 0.1}), {}, "noise is missing for the time 0.0"),
        ((VALUES, WANTED, pd.Series(NOISES, TIMES)[::-1]), {}, "noise repeats a time"),
        ((VALUES, WANTED, 0.1), {"unit": "D"}, "are for dates"),
        ((DATED, dates(WANTED), 0.1), {}, "unit is missing"),
        ((DATED, WANTED, 0.1), {"unit": "D"}, "holds dates, but times holds no dates"),
        ((DATED.tz_localize("UTC"), dates(WANTED), 0.1), {"unit": "D"}, "with a time zone, but"),
        ((DATED, dates(WANTED) - FIRST_DAY, 0.1), {"unit": "D"}, "times holds durations"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        S.predict(*arguments, **options)


@pytest.mark.parametrize("time", [2.5, 1 + 1e-12])
def test_a_discrete_process_takes_whole_steps(time):
    with pytest.raises(ValueError, match="discrete time, but"):
        stationary.ar(0.5, 1.0).predict({0: 1.0, 1: 2.0}, [time])


def test_too_many_wanted_times_are_refused_at_once():
    large = ag.StationaryGaussian(-np.eye(400), np.ones((400, 1)), np.ones((1, 400)), 0.0, True)
    with pytest.raises(ag.DenseSizeError, match="Ask for fewer times"):
        large.predict({0.0: 1.0}, np.arange(200_000.0))


def test_scores_of_measurements_add_their_noise():
    x, noise = S.predict(VALUES, WANTED, 0.1), np.array([0.3, 0.0, 0.1, 1.0])
    mean, cov = sklearn(KERNEL, VALUES, WANTED, 0.1)
    law = norm(mean, np.sqrt(np.diag(cov) + noise))
    assert_allclose(x.quantile(0.9, noise=noise).ravel(), law.ppf(0.9))
    last = norm(mean[3], law.std()[3])
    below = quad(lambda y: last.cdf(y) ** 2, -np.inf, 0.4)[0]
    above = quad(lambda y: last.sf(y) ** 2, 0.4, np.inf)[0]
    scores = x.crps({2.5: 0.4}, noise={2.5: 1.0})
    assert_allclose(scores.ravel(), [np.nan] * 3 + [below + above])


@pytest.mark.parametrize("times", [[2, 0, 3, 1], TIMES[:4]], ids=["like rows", "other"])
def test_a_column_of_noise_stays_with_its_rows(times):
    table = pd.DataFrame({"time": times, "y": VALUES.to_numpy()[:4], "noise": NOISES[:4]})
    expected = sklearn(KERNEL, table.set_index("time").y, WANTED, NOISES[:4])
    ordered = table.sort_values("time")
    by_time = table.set_index("time").noise
    for noise in ordered.noise, table.noise, by_time, by_time.to_dict():
        assert_law(S.predict(ordered[["time", "y"]], WANTED, noise), expected)


def test_the_alpha_of_a_regressor_for_other_rows():
    def read(alpha):
        fit = GaussianProcessRegressor(KERNEL, alpha=alpha, optimizer=None)
        return stationary.from_sklearn(fit.fit(TIMES[:, None], VALUES)).noise

    by_time = 0.1 + TIMES
    expected = sklearn(KERNEL, VALUES, WANTED, by_time)
    assert_law(S.predict(VALUES.iloc[::-1], WANTED, read(by_time)), expected)
    expected = sklearn(KERNEL, VALUES.iloc[2:], WANTED, by_time[2:])
    assert_law(S.predict(VALUES.iloc[2:], WANTED, read(by_time)), expected)
    with pytest.raises(ValueError, match="which of them the 2 dates of values are"):
        S.predict(DATED.iloc[4:], dates(WANTED), read(by_time), unit="2D")
    with pytest.raises(ValueError, match="different variances for one training time"):
        S.predict(VALUES.iloc[::-1], WANTED, read(NOISES))


@pytest.mark.parametrize("unit", ["MS", "3MS"])
def test_months_are_not_taken_for_milliseconds(unit):
    with pytest.raises(ValueError, match="fixed length of time"):
        S.predict(DATED, dates(WANTED), 0.1, unit=unit)


@pytest.mark.parametrize("method", ["crps", "logpdf", "condition"])
def test_an_array_of_noise_beside_a_table_of_values(method):
    def call(values, noise):
        result = getattr(S.at(WANTED), method)(values, noise)
        return result.mean if method == "condition" else result

    later = pd.Series([3.0, 0.0], WANTED[:1:-1])
    assert_allclose(call(later, [4.0, 0.01]), call(later, pd.Series([4.0, 0.01], later.index)))
    with pytest.warns(UserWarning, match="the table of values has another order"):
        call(later.set_axis(WANTED[1::-1]), [4.0, 0.01])


@pytest.mark.parametrize("dtype", ["Int64", "int64", "float32", "Float32", object])
def test_an_array_of_noise_does_not_take_the_type_of_the_values(dtype):
    values, noise = pd.Series([3, 0], WANTED[:2]), [0.1, 0.7]
    expected = S.at(WANTED).logpdf(values.to_numpy(), noise)
    assert S.at(WANTED).logpdf(values.astype(dtype), noise) == expected
