"""Confidence radii and bands of a regression."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats as scipy_stats

import adaptedgeom as ag
from adaptedgeom import stats
from tests.helpers import KINDS


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def at(means):
    return [ag.FilteredGaussian([[1.0]], mean) for mean in means]


def intercept(z, weights, degree):
    """The coefficients of the responses in the value at zero of a weighted polynomial fit."""
    return np.polyfit(z, np.eye(len(z)), degree, w=np.sqrt(weights))[-1]


def half_width(z, y, weights, groups, degree=1, level=0.9):
    """Student's interval at zero, from refits without each group and Satterthwaite's rule."""
    whole = intercept(z, weights, degree)
    parts = np.array([whole - intercept(z, weights * (groups != g), degree) for g in set(groups)])
    values = np.linalg.eigvalsh(parts @ parts.T)
    quantile = scipy_stats.t.ppf((1 + level) / 2, values.sum() ** 2 / np.sum(values**2))
    return quantile * np.linalg.norm(parts @ y) + abs((intercept(z, weights, 1) - whole) @ y)


def band_of(ax):
    """The lower and upper edges of a band, from left to right."""
    edges = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    return edges.min().to_numpy(), edges.max().to_numpy()


@pytest.mark.parametrize("bandwidth", [None, 0.6])
@pytest.mark.parametrize("n_groups", [8, 19])
def test_flat_models_have_the_jackknifes_interval(rng, bandwidth, n_groups):
    z, weights = rng.uniform(0, 3, 19), rng.uniform(1, 2, 19)
    y, groups = z**2 + z * rng.normal(size=19), rng.permutation(19) % n_groups
    fit = stats.regress(at(y), z, weights, bandwidth, groups=groups)

    def expected(points):
        kernels = np.exp(-(((z - np.c_[points]) / (bandwidth or np.inf)) ** 2) / 2)
        degree = 2 if bandwidth else 1
        pairs = zip(points, kernels)
        return [half_width(z - u, y, weights * k, groups, degree, 0.8) for u, k in pairs]

    assert_allclose(fit.confidence_radius([1, 2.5], 0.8, 50_000, 0), expected([1, 2.5]), 0.015)
    ax = fit.plot_effect(0, "mean", confidence_level=0.8)
    (points, line), (low, high) = ax.lines[0].get_data(), band_of(ax)
    assert_allclose(line, [x.mean.item() for x in fit.predict(points)])
    assert_allclose([line - low, high - line], [expected(points)] * 2)
    assert_allclose(ax.collections[1].get_offsets(), np.c_[z, y])


def test_a_local_line_through_two_values_has_no_curvature_to_correct(rng):
    z, y = np.arange(12) % 2 * 1.0, rng.normal(size=12)
    local, whole = (stats.regress(at(y), z, None, width) for width in (1.0, None))
    assert_allclose(local.confidence_radius(0.5, rng=0), whole.confidence_radius(0.5, rng=0))


def test_the_radius_covers_for_subjects_with_several_sessions(rng):
    subjects, hits = np.arange(30) // 3, []
    truth = ag.stationary.ar(0.5, 2.0)
    for _ in range(60):
        z = rng.normal(size=10)[subjects]
        sigmas = 2 + 0.2 * (z + rng.normal(size=10)[subjects] + 0.3 * rng.normal(size=30))
        fit = stats.regress([ag.stationary.ar(0.5, s) for s in sigmas], z, groups=subjects)
        hits.append(ag.distance(*fit.predict(0), truth) <= fit.confidence_radius(0, 0.8, 99, rng))
    assert 0.72 <= np.mean(hits) <= 0.95


def test_a_prediction_from_one_model_has_no_bound(rng):
    fit = stats.regress(at(rng.normal(size=7)), list("aaabbbc"))
    with pytest.warns(UserWarning, match=r"predictions \['last'\] rest on a single model"):
        radii = fit.confidence_radius(pd.Series({"first": "a", "last": "c"}), rng=0)
    assert 0 < radii[0] < radii[1] == np.inf
    with pytest.warns(UserWarning, match="rest on a single model"):
        ax = fit.plot_effect(0, "mean")
    assert np.isfinite(ax.get_ylim()).all()


def test_equal_models_have_no_error():
    assert stats.regress(at([3.0] * 6), range(6)).confidence_radius([1, 9], rng=0).max() < 1e-12


def test_many_models_have_the_jackknifes_band(rng):
    z, y = rng.uniform(size=120), rng.normal(size=120)
    weights = 1.0 * (np.arange(120) % 6 > 0)
    ax = stats.regress(at(y), z, weights).plot_effect(0, "mean")
    low, high = band_of(ax)
    expected = [half_width(z - u, y, weights, np.arange(120)) for u in ax.lines[0].get_xdata()]
    assert_allclose((high - low) / 2, expected, 1e-6)


def test_the_band_of_a_curved_feature_is_near_that_of_all_parts_in_any_order(rng, monkeypatch):
    z, y = rng.uniform(size=90), 0.5 + rng.normal(size=90)

    def widths(rows):
        ax = stats.regress(at(y[rows]), z[rows]).plot_effect(0, lambda x: x.mean.item() ** 2)
        return np.ptp(band_of(ax), axis=0)

    found = widths(np.arange(90))
    assert_allclose(widths(rng.permutation(90)), found, 1e-6)
    monkeypatch.setattr("adaptedgeom.stats.trends._confidence._MOST_STEPS", 90)
    assert_allclose(found, widths(np.arange(90)), 0.25)


@pytest.mark.parametrize("horizon", [None, 5])
def test_the_features_of_autoregressions(rng, horizon):
    coefs, z = rng.uniform(0.2, 0.7, 8), np.arange(8.0)
    xs = [ag.stationary.var(np.diag([0.1, a]), np.eye(2), names=["u", "v"]) for a in coefs]
    fit = stats.regress([x.on_horizon(horizon) for x in xs] if horizon else xs, {"age": z})
    for feature, values in {"std": (1 - coefs**2) ** -0.5, "autocorrelation": coefs}.items():
        ax = fit.plot_effect("age", feature, variable="v")
        assert_allclose(ax.collections[1].get_offsets()[:, 1], values)
        assert ax.get_xlabel() == "age" and ax.get_ylabel().endswith(" of v")


def test_a_band_follows_the_feature_at_the_prediction(rng):
    sigmas, z = 10 + 1e-3 * rng.normal(size=9), np.arange(9.0)
    fit = stats.regress([ag.FilteredGaussian([[s]]) for s in sigmas], z)
    plain, squared = fit.plot_effect(), fit.plot_effect(0, lambda x: x.covariance(), color="r")
    assert_allclose(np.ptp(band_of(squared), axis=0), 20 * np.ptp(band_of(plain), axis=0), 1e-3)
    assert squared.lines[0].get_color() == "r" and squared.get_ylabel() == "feature"


def test_categories_have_students_intervals(rng):
    y, arms = rng.normal(size=12), np.array(list("ba") * 6)
    ax = stats.regress(at(y), {"arm": arms}).plot_effect("arm", "mean")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]
    assert_allclose(ax.collections[1].get_offsets(), np.c_[arms == "b", y])
    for bar, own in zip(ax.collections[0].get_segments(), (y[1::2], y[::2])):
        # The jackknife's variance here is n / (n - 1) times the unbiased one.
        expected = scipy_stats.t.interval(0.9, 5, own.mean(), scipy_stats.sem(own) * (6 / 5) ** 0.5)
        assert_allclose(bar[:, 1], expected)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=9, freq="10D"),
        pd.date_range("2020", periods=9, freq="10D").strftime("%Y-%m-%d"),
        pd.period_range("2020-01-01", periods=81, freq="D")[::10],
        pd.to_timedelta(range(0, 90, 10), "D"),
    ],
)
def test_dates_lie_on_one_axis_with_the_fit(rng, times):
    ax = stats.regress(at(rng.normal(size=9)), pd.Series(times)).plot_effect(0, "mean")
    line, points = ax.lines[0].get_xydata()[:, 0], ax.collections[1].get_offsets()[:, 0]
    assert_allclose(line, points)
    assert np.ptp(line) == pytest.approx(80)
    assert ax.get_xlabel().endswith("(days)") == (times.dtype.kind == "m")


def test_times_are_shown_in_their_own_zone(rng):
    times = pd.Series(pd.date_range("2020-01-01 09:00", periods=8, freq="h", tz="Asia/Tokyo"))
    xs = at(rng.normal(size=8))
    trend = stats.regress(xs, times).plot_effect(0, "mean").xaxis
    bar = stats.principal_components(xs, 1).plot(times).figure.axes[1].yaxis
    for axis in trend, bar:
        assert "14:00" in [label.get_text() for label in axis.get_ticklabels()]


def test_a_band_of_deviations_ends_at_zero():
    names = [f"a long name for category {k // 2}" for k in range(4)]
    ax = stats.regress([ag.FilteredGaussian([[s]]) for s in (1, 3, 1, 4)], names).plot_effect()
    assert np.array(ax.collections[0].get_segments())[:, 0, 1].tolist() == [0, 0]
    assert ax.get_xticklabels()[0].get_rotation() == 90


@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_process(rng, kind):
    fit = stats.regress([KINDS[kind](rng) for _ in range(6)], list("ab") * 3)
    assert (fit.confidence_radius(["a", "b"], rng=0) > 0).all()
    assert np.isfinite(fit.plot_effect().collections[0].get_segments()).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.confidence_radius(1, 90), "confidence_level must be"),
        (lambda fit: fit.confidence_radius(1, 0.9, 8), "n_resamples must be at least 9"),
        (lambda fit: fit.plot_effect(confidence_level=1), "confidence_level must be"),
        (lambda fit: fit.plot_effect(0, "spectrum"), "unknown feature"),
        (lambda fit: fit.plot_effect(0, "autocorrelation"), "at two times or more"),
        (lambda fit: fit.plot_effect(0, lambda x: [1, 2]), "one finite number"),
        (lambda fit: fit.plot_effect(0, lambda x: np.nan), "one finite number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(stats.regress(at([1.0, 2.0, 4.0, 3.0]), range(4)))


def test_repeated_and_unsorted_dates_keep_their_place_on_the_axes_of_pandas(rng):
    months = pd.date_range("2020", periods=12, freq="MS")
    ax, rows = pd.Series(0.0, months).plot(ax=plt.subplots()[1]), rng.permutation(24) % 12
    stats.regress(at(rng.normal(size=24)), months[rows]).plot_effect(0, "mean", ax=ax)
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], months.to_period("M").asi8[rows])


def test_categories_keep_the_places_that_they_have_on_the_axes(rng):
    _, ax = plt.subplots()
    ax.bar(["low", "middle", "high"], [1, 2, 3])
    arms = ["high", "none", "low"] * 3
    stats.regress(at(rng.normal(size=9)), arms).plot_effect(0, "mean", ax=ax, marker="s", ls=":")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "middle", "high", "none"]
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], [2, 3, 0] * 3)
    assert ax.get_xlim()[0] < 0 and ax.get_xlim()[1] > 3
    assert (ax.lines[0].get_marker(), ax.lines[0].get_linestyle()) == ("s", ":")


def test_bars_take_a_format_and_stand_clear_of_the_frame(rng):
    ax = stats.regress(at(rng.normal(size=9)), list("abc") * 3).plot_effect(0, "mean", fmt="s-")
    assert (ax.lines[0].get_marker(), ax.lines[0].get_linestyle()) == ("s", "-")
    assert ax.get_xlim()[0] <= -0.5 and ax.get_xlim()[1] >= 2.5


def test_a_feature_that_all_models_share_has_a_band_of_no_width(rng):
    ax = stats.regress(at(rng.normal(size=30)), range(30)).plot_effect(0, lambda x: 0.0)
    low, high = band_of(ax)
    assert len(low) and not low.any() and not high.any()


def test_the_band_of_a_steeply_curved_feature_does_not_measure_its_curvature(rng, monkeypatch):
    fit = stats.regress(at(rng.normal(size=60)), rng.uniform(size=60))

    def widths():
        return np.ptp(band_of(fit.plot_effect(0, lambda x: np.exp(3 * x.mean.item()))), axis=0)

    found = widths()
    monkeypatch.setattr("adaptedgeom.stats.trends._confidence._MOST_STEPS", 60)
    assert_allclose(found, widths(), 0.15)
