import re
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, lfilter
from scipy.stats import chi2
from statsmodels.stats.diagnostic import acorr_ljungbox

import adaptedgeom as ag
from adaptedgeom.estimation._resampling import ResidualBootstrap, standardised
from adaptedgeom.estimation._smoothness import oversampling
from adaptedgeom.estimation._yule_walker import Completions, Sample
from adaptedgeom.stationary import fit_var
from adaptedgeom.stats import RecordingComparison, compare_recordings
from adaptedgeom.stats.inference import _recordings, _refits, _reliability
from adaptedgeom.stats.inference._common_order import has_slow_component

X, Y = ag.models.var([[[0.5, 0.2], [-0.1, 0.3]]], np.eye(2), 200).sample(2, rng=0)


def compare(x, y, order=None, **options):
    return compare_recordings(x, y, order, **{"n_resamples": 39, "rng": 0} | options)


def figures(result):
    return [result.distance, result.squared, *result.interval, result.pvalue]


def ar(coefs, n_times, rng):
    return lfilter([1], [1, *-np.atleast_1d(coefs)], rng.normal(size=n_times + 200))[200:]


def test_both_are_fitted_at_the_order_that_either_needs(rng):
    x, y = ar([0, -0.6], 400, rng), ar([0, 0.6], 400, rng)  # Pooled, lag 2 cancels.
    result = compare(x, y)
    assert result.order >= 2 and figures(compare(x, y, "auto")) == figures(result)
    for model, series in zip(result.models, (x, y), strict=True):
        assert ag.distance(model, fit_var(series, result.order)) < 1e-12
    assert result.distance == ag.distance(*result.models)
    assert result.pvalue == 1 / 40 and result.interval[0] > 0
    assert compare(x, y, 3).order == 3


@pytest.mark.filterwarnings("ignore:the p-value")
def test_the_shorter_recording_limits_the_order(rng):
    assert compare(rng.normal(size=12), ar([0] * 11 + [0.8], 2000, rng)).order <= 3


def test_white_noise_has_the_textbook_bias_and_interval(rng):
    # The mean has the variance s² / n, and the standard deviation half of that.
    x, y = 3 * rng.normal(size=400), 10 + rng.normal(size=100)
    result = compare(x, y, 0, n_resamples=1999)
    variance = x.var() / 400 + y.var() / 100
    assert result.distance**2 - result.squared == pytest.approx(1.5 * variance, rel=0.1)
    half_width = 1.645 * np.sqrt(variance)
    assert_allclose(np.subtract(result.interval, result.distance), [-half_width, half_width], 0.12)


def test_the_resamples_agree_with_single_fits_and_distances():
    series = [X, Y[:80] @ [[0, 2], [-1, 1]] + 1]
    models, own = [fit_var(x, 1) for x in series], [ResidualBootstrap([x], 1) for x in series]
    pooled, rng = ResidualBootstrap(series, 1), np.random.default_rng(5)
    found = _refits.resample(models, own, pooled, np.array([200, 80]), 1, (4, 5))
    xs, ys, *null = (
        [fit_var(path, 1) for path in source.paths(4, n_times, rng)]
        for source, n_times in zip([*own, pooled, pooled], [200, 80, 200, 80])
    )
    assert_allclose(found.null, list(map(ag.distance, *null)))

    def aligned(model, onto=None):
        rows = model.impulse_response(np.arange(200)).reshape(-1, 2)
        if onto is not None:
            left, _, right = np.linalg.svd(rows.T @ onto[2:].reshape(-1, 2))
            rows = rows @ left @ right
        return np.r_[model.mean, rows.ravel()]

    x = aligned(models[0])
    y = aligned(models[1], x)
    errors = np.array([aligned(b, y) - y - aligned(a, x) + x for a, b in zip(xs, ys)])
    assert_allclose(found.lengths, np.linalg.norm(errors, axis=1))
    assert_allclose(found.lengths * found.cosines, errors @ (y - x) / np.linalg.norm(y - x))


@pytest.mark.filterwarnings("ignore:the p-value")
def test_the_level_and_the_bias_for_one_process(rng):
    results = [compare(ar(0.4, 60, rng), ar(0.4, 200, rng), 1, n_resamples=19) for _ in range(80)]
    plain, squared, low, _, pvalues = np.transpose([figures(each) for each in results])
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.09)
    assert abs(squared.mean()) < 0.25 * np.mean(plain**2)
    assert_array_equal(low > 0, pvalues <= 0.1)


def test_a_higher_level_widens_the_interval():
    narrow, wide = (compare(X, 2 * Y, confidence_level=level) for level in (0.6, 0.95))
    assert wide.interval[0] < narrow.interval[0] < narrow.interval[1] < wide.interval[1]
    assert wide.confidence_level == 0.95


def test_channels_are_matched_by_name_and_rows_by_time():
    times = pd.date_range("2020", periods=200)
    x, y = (pd.DataFrame(each, times, ["u", "v"]) for each in (X, Y))
    for pair in (x, y.iloc[::-1, ::-1]), (X.tolist(), y), (x, Y):
        result = compare(*pair)
        assert_allclose(figures(result), figures(compare(X, Y)))
        assert [model.names for model in result.models] == [("u", "v")] * 2
    assert_array_equal(x, X)


def dates(freq, start="2020"):
    return pd.date_range(start, periods=200, freq=freq)


@pytest.mark.filterwarnings("ignore:.* are missing")
@pytest.mark.parametrize(
    ("first", "second", "steps"),
    [
        (dates("D"), dates("60min"), "1 days 00:00:00 and 0 days 01:00:00"),
        (dates("D")[::-1], dates("7D").astype(str), "1 days 00:00:00 and 7 days"),
        (dates("B").delete(50), dates("2D", "1990").delete([7, 8]), "1 days .* and 2 days"),
        (dates("MS"), pd.period_range("1500Q1", periods=200, freq="Q"), "30 days .* and 90 days"),
        (pd.to_timedelta(np.arange(200), "s"), dates("100ms"), ".*:01 and .*:00.100000"),
        (np.arange(200) / 100, np.arange(200) / 128, "0.01 and 0.007812,"),
        (pd.RangeIndex(200, name="t"), pd.RangeIndex(0, 400, 2), "1 and 2,"),
    ],
)
def test_different_rates_are_refused(first, second, steps):
    x, y = (pd.DataFrame(X[: len(index)], index) for index in (first, second))
    with pytest.raises(ValueError, match=f"x and y are sampled at different rates.* of {steps}"):
        compare(x, y)


def test_numbered_channels_are_matched_whichever_recording_has_them_in_order():
    plain, swapped = pd.DataFrame(X), pd.DataFrame(Y)[[1, 0]]
    for pair in (plain, swapped), (swapped, plain):
        with pytest.warns(UserWarning, match="matched by label"):
            assert compare(*pair, 1).distance == pytest.approx(compare(X, Y, 1).distance)


def test_dates_beside_the_name_of_a_subject_are_times():
    def of_subject(values, freq):
        dates = pd.date_range("2020", periods=200, freq=freq)
        return pd.concat({"A": pd.DataFrame(values, dates)})

    assert_allclose(figures(compare(of_subject(X, "D")[::-1], Y)), figures(compare(X, Y)))
    with pytest.raises(ValueError, match="different rates"):
        compare(of_subject(X, "D"), of_subject(Y, "W"))


def test_the_rate_is_also_read_from_a_column_of_dates():
    x, y = (pd.DataFrame({"date": dates(freq), "u": X[:, 0]}) for freq in ("D", "60min"))
    with pytest.raises(ValueError, match="different rates"):
        compare(x, y)


@pytest.mark.filterwarnings("ignore:.* are missing")
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (dates("MS"), pd.period_range("1990-02", periods=200, freq="M")),
        (dates(pd.offsets.BMonthEnd()), dates("MS").strftime("%Y%m").astype(int)),
        (dates("B"), dates("D").tz_localize("CET").delete([3, 90, 91])),
        (dates("s").as_unit("s"), dates("s") + pd.to_timedelta(np.arange(200) % 3 * 40, "ms")),
        (pd.RangeIndex(200), np.arange(200) / 100),
        (dates("D"), np.arange(200) / 100),
        (dates("D"), [f"visit {k}" for k in range(200)]),
    ],
)
def test_one_rate_in_two_forms_or_an_unknown_rate_is_accepted(first, second):
    x, y = pd.DataFrame(X, first), pd.DataFrame(Y[: len(second)], second)
    assert compare(x, y, 1).pvalue > 0.05


def test_gaps_are_fitted_through_and_count_as_lost_values(rng):
    x, y = rng.normal(size=(2, 400))
    gappy = np.where(np.arange(400) // 50 % 2, np.nan, y)
    with pytest.warns(UserWarning, match="of the values of y are missing"):
        result = compare(x, gappy, 0, n_resamples=499)
    expected = 1.5 * (x.var() / 400 + np.nanvar(gappy) / 200)
    assert result.distance**2 - result.squared == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("spread", "pairs", "expected"),
    [(0.0, 50, 300), (2.0, 50, 50), (1.0, 50, 200), (1.0, 280, 280)],
)
def test_the_equivalent_length_follows_the_spread_of_the_completions(
    spread, pairs, expected, rng, monkeypatch
):
    monkeypatch.setattr(_refits, "_PILOT_REFITS", 2000)
    # A quarter of the values is imputed, and moves the mean by 0.87 of its standard error. That is
    # half of the squared error of the whole fit, of which the deviation has a third.
    x = rng.normal(size=(400, 1))
    x[:100] -= x[:100].mean()
    shift = (np.arange(400) < 100)[:, None] * (1e-9 + spread * 4 * np.sqrt(0.75 / 400))
    recording = Completions(np.array([x + shift, x - shift]), pairs)
    source = ResidualBootstrap([recording], 0)
    found = _refits.equivalent_length(recording, fit_var(x, 0), source, 0, rng)
    assert found == pytest.approx(expected, abs=15 if expected == 200 else 0)


def test_imputed_residuals_count_for_less(rng):
    fit = ResidualBootstrap([ar(0.35, 400, rng)[:, None]], 0)
    assert list(_reliability._reasons("x", fit, 400, 0))
    assert not list(_reliability._reasons("x", fit, 100, 0))


def test_equal_and_constant_recordings():
    same = compare(X, X)
    assert same.pvalue == 1 and same.squared < 0 == same.interval[0] < same.interval[1]
    with pytest.warns(ag.SingularCovarianceWarning, match="in [xy], the channels"):
        assert_allclose(figures(compare(np.ones(30), np.full(40, 3.0))), [2, 4, 2, 2, 1 / 40])
        assert figures(compare(np.ones(30), np.ones(40))) == [0, 0, 0, 0, 1]


def test_every_resample_is_new_and_workers_change_nothing(monkeypatch):
    seen = []
    monkeypatch.setattr(_recordings, "pvalue", lambda _, null, **__: seen.append(null) or 1.0)
    monkeypatch.setattr(_recordings, "_ENTRIES_PER_TASK", 4000)
    with joblib.parallel_config("threading"):
        assert figures(compare(X, Y, n_jobs=2)) == figures(compare(X, Y))
    assert len(set(seen[0])) == len(seen[0]) == 39
    assert compare(X, Y, rng=1).squared != compare(X, Y).squared


@pytest.mark.parametrize(("squared", "root"), [(0.04123, "0.203"), (-0.1, "0")])
def test_it_prints_a_line_to_quote(squared, root):
    result = RecordingComparison(0.31234, squared, (0.0, 0.45678), 0.12345, 0.9, 2, ())
    assert str(result) == (
        f"RecordingComparison(distance 0.312 at order 2, {root} without bias, "
        "90% interval 0 to 0.457, p=0.123)"
    )


@pytest.mark.parametrize(
    ("make", "order", "message"),
    [
        (lambda rng: ar(0.98, 200, rng), 1, r"y has a root of 0\.9\d*, too persistent for its 200"),
        (lambda rng: ar(0.0, 14, rng), 1, "y has only 14 times for 3 parameters"),
        (lambda rng: ar(0.0, 2, rng), 0, "y has only 2 times for 2 parameters"),
        (lambda rng: ar([0.2, 0.6], 300, rng), 1, "residuals of y are correlated, so order 1"),
        (lambda rng: ar(0.0, 300, rng) * np.repeat([1, 4, 1], 100), 0, "shocks of y have calm"),
    ],
)
def test_it_warns_where_it_is_unreliable(make, order, message, rng):
    with pytest.warns(UserWarning, match=message) as caught:
        compare(rng.normal(size=200), make(rng), order)
    assert len(caught) == 1 and " x " not in str(caught[0].message)


def test_sound_recordings_seldom_get_a_warning(rng):
    noises = [*rng.standard_t(3, (40, 150, 3)), *rng.choice([-1.0, 0.0, 3.0], (20, 150, 1))]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for pair in zip(noises[::2], noises[1::2]):
            fits = [ResidualBootstrap([noise], 0) for noise in pair]
            _reliability.warn_if_unreliable(pair, fits, np.array([150, 150]), 0)
    assert len(caught) <= 1


@pytest.mark.parametrize(("lag", "n_times"), [(12, 120), (24, 240)])
def test_the_order_reaches_a_season(lag, n_times, rng):
    x, y = (ar([0] * (lag - 1) + [0.5], n_times, rng) for _ in range(2))
    with pytest.warns(UserWarning, match="remove a trend or a season"):
        assert compare(x, y, n_resamples=9).order >= lag


@pytest.mark.parametrize(("lag", "d", "order"), [(24, 1, 1), (12, 3, None), (90, 1, None)])
def test_a_season_beyond_the_order_is_named(lag, d, order, rng):
    x, y = (
        np.transpose([ar([0] * (lag - 1) + [0.4], 10 * lag, rng) for _ in range(d)]) for _ in "xy"
    )
    with pytest.warns(UserWarning, match=f"correlated at lag {lag}, .* remove the season"):
        compare(x, y, order, n_resamples=9)


def test_a_slow_component_under_noise_is_reported_and_block_means_mend_it(rng):
    x, y = (0.15 * ar(0.95, 1000, rng) + rng.normal(size=1000) for _ in range(2))
    with pytest.warns(UserWarning, match="slow component .* means of blocks"):
        compare(np.c_[rng.normal(size=1000), x], np.c_[rng.normal(size=1000), y], n_resamples=9)
    compare(*(each.reshape(-1, 20).mean(axis=1) for each in (x, y)), 1)


def test_neither_a_moving_average_nor_two_speeds_pass_for_a_slow_component(rng):
    pairs = [[lfilter([1, 0.8], 1, ar(0.5, 200, rng)) for _ in "xy"] for _ in range(40)]
    pairs += [[ar(0.8, 400, rng), ar(0.0, 400, rng)] for _ in range(10)]
    alarms = [has_slow_component([x[:, None], y[:, None]], 8, 1) for x, y in pairs]
    assert sum(alarms) <= 2


def test_long_run_variances_are_those_of_the_fits():
    series = X * [1e3, 1]
    found = Sample([series], 3).long_run_variances()[0] * series.var(axis=0)
    for order in range(4):
        gain = fit_var(series, order).impulse_response(np.arange(300)).sum(axis=0)
        assert_allclose(found[order], np.sum(gain**2, axis=1))


@pytest.mark.parametrize("order", [None, 2, 30])
def test_smooth_recordings_are_told_to_downsample_and_that_helps(order, rng):
    x, y = lfilter(*butter(4, 0.1), rng.normal(size=(2, 2200)))[:, 200:]
    with pytest.warns(UserWarning, match="x and y are smooth.* one value in 8,") as caught:
        compare(x, y, order, n_resamples=9)
    assert not re.search("higher order|spells|differences", str(caught[0].message))
    compare(x[::8], y[::8])


def test_slow_short_and_constant_recordings_are_not_smooth(rng):
    series = [rng.normal(size=5000).cumsum(), np.ones(200), np.arange(200.0), np.arange(2.0)]
    assert {oversampling(x[:, None]) for x in [*series, *rng.normal(size=(50, 15))]} == {1}


@pytest.mark.parametrize(("n_times", "n_lags"), [(200, 12), (16, 8)])
def test_the_test_of_the_residuals_is_ljung_and_boxs(n_times, n_lags, rng):
    noise = standardised(ar(0.2, n_times, rng)[:, None])
    # Hosking's form has n where Ljung and Box have n + 2.
    statistic = acorr_ljungbox(noise[:, 0], [n_lags]).lb_stat.item() * n_times / (n_times + 2)
    assert _reliability._portmanteau(noise, 2) == pytest.approx(chi2.sf(statistic, n_lags - 2))


def test_the_test_of_several_channels_has_its_level(rng):
    pvalues = [_reliability._portmanteau(standardised(x), 0) for x in rng.normal(size=(200, 99, 3))]
    assert np.mean(pvalues) == pytest.approx(0.5, abs=0.07)


def test_tied_sizes_share_their_rank():
    ranks = np.array([[1.5], [4.0], [1.5], [3.0]])
    found = _reliability._ranked_sizes(np.array([[1.0], [9.0], [-1.0], [2.0]]))
    assert_allclose(found, (ranks - ranks.mean()) / ranks.std())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"y": Y[:, 0]}, ValueError, "y has 1 channels, but x has 2"),
        ({"x": pd.DataFrame(X, columns=["u", "v"]), "y": Y[:, 0]}, ValueError, "y has 1 channels"),
        ({"y": Y.T}, ValueError, "y has 2 times and 200 channels"),
        ({"x": X[:7], "order": 2}, ValueError, "x has 7 times, too few .* order 2"),
        ({"y": Y + [0, np.inf]}, ValueError, "y has an infinite entry"),
        ({"order": -1}, ValueError, "order must be at least 0"),
        ({"confidence_level": 90}, ValueError, "confidence_level must be"),
        ({"n_resamples": 8}, ValueError, "n_resamples must be at least 9,"),
        ({"n_resamples": 0, "confidence_level": 1e-12}, ValueError, "must be at least 1,"),
        ({"rng": "seed"}, TypeError, "rng must be"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        compare_recordings(**{"x": X, "y": Y} | arguments)
