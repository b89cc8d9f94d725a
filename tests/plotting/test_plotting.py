import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom import plotting
from adaptedgeom.plotting._paths import plot_series
from tests.helpers import random_process, random_system, three_directions

RNG = np.random.default_rng(0)
X = random_system(RNG, 6).with_labels(names=["growth", "prices"])
Y = random_process(RNG, 6, r=3)
RESULT = ag.barycenter(three_directions())
STATIONARY = ag.stationary.var([[0.5, 0.1], [0.0, 0.3]], np.eye(2), names=["gdp", "cpi"])
CALLS = {
    "plot_impulse_response": lambda x: [STATIONARY],
    "plot_autocorrelation": lambda x: [STATIONARY],
    "plot_spectrum": lambda x: [STATIONARY],
    "plot_convergence": lambda x: (RESULT,),
    "plot_covariance": lambda x: (x, Y),
    "plot_covariance_with_start": lambda x: ([x, Y],),
    "plot_distances": lambda x: (ag.pairwise_distances([x, Y]), ["x", "y"]),
    "plot_factor": lambda x: (x,),
    "plot_fan": lambda x: (x,),
    "plot_gaps": lambda x: (ag.barycenter([x, Y]),),
    "plot_geodesic": lambda x: (ag.geodesic(x, Y),),
    "plot_paths": lambda x: (x,),
    "plot_ranks": lambda x: (ag.barycenter([x, Y]),),
    "plot_variance": lambda x: (x,),
}


@pytest.fixture(autouse=True)
def _no_windows(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: pytest.fail("show was called"))
    yield
    plt.close("all")


def curves(ax):
    return np.array([line.get_ydata() for line in ax.lines])


def ticks(ax):
    ax.figure.draw_without_rendering()
    return [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("name", plotting.__all__)
def test_each_draws_on_the_given_axes(name):
    _, ax = plt.subplots()
    x = X.with_labels(times=pd.period_range("1990Q1", periods=6, freq="Q"))
    assert getattr(plotting, name)(*CALLS[name](x), ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1
    if name not in ("plot_convergence", "plot_distances") and CALLS[name](x) != [STATIONARY]:
        assert any("1991" in text for text in ticks(ax))


@pytest.mark.parametrize(
    ("times", "shown"),
    [
        (None, "5"),
        (list("abcdef"), "f"),
        (np.linspace(0, 1, 6), "0.4"),
        (np.arange(1971.0, 1977.0), "1973"),
        (pd.date_range("2001", periods=6, freq="YS"), "2004"),
    ],
)
def test_labels_of_times(times, shown):
    x = X.with_labels(times=times)
    assert shown in ticks(plotting.plot_fan(x))
    assert any(shown in text for text in ticks(plotting.plot_covariance(x)))


def test_curves_show_the_law():
    block, std = X.covariance()[1::2, 1::2], X.to_frame()["std", "prices"].to_numpy()
    ax = plotting.plot_variance({"ours": X, "theirs": Y}, variable="prices")
    assert_allclose(curves(ax)[0], np.diag(block))
    assert ax.get_ylabel() == "variance of prices"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["ours", "theirs"]
    assert_allclose(curves(plotting.plot_covariance_with_start(X, variable=1)), block[:1])
    assert_array_equal(curves(plotting.plot_paths(X, 3, rng=0)), X.sample(3, 0)[:, :, 0])
    band = plotting.plot_fan(X, [0.95], variable=1).collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(np.max(X.mean[:, 1] + 1.959964 * std))
    ax = plotting.plot_geodesic(ag.geodesic(X, Y), "mean", n_points=3)
    assert_allclose(curves(ax)[1], (X.mean + Y.mean)[:, 0] / 2)


def test_heat_maps_show_differences():
    shown = plotting.plot_covariance(X, Y, variable=0).images[0].get_array()
    assert_allclose(shown, (X.covariance() - Y.covariance())[::2, ::2])
    shown = plotting.plot_factor(X, Y).images[0].get_array()
    assert np.sum(shown**2) + np.sum((X.mean - Y.mean) ** 2) == pytest.approx(
        ag.distance(X, Y) ** 2
    )


def test_results():
    history = plotting.plot_convergence(RESULT).lines[0].get_ydata()
    assert_allclose(history[[0, -1]], [2 / 3, 1 / 2])
    assert_array_equal(curves(plotting.plot_ranks(RESULT)), [[2, 1]])
    assert_array_equal(curves(plotting.plot_gaps(RESULT)), [RESULT.gaps])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plotting.plot_fan(X, variable="wages"), "unknown variable 'wages'"),
        (lambda: plotting.plot_fan(X, [95]), "levels must be"),
        (lambda: plotting.plot_fan([RESULT]), "x must be a FilteredGaussian"),
        (lambda: plotting.plot_gaps(X), "result must come from"),
        (lambda: plotting.plot_geodesic(X), "path must come from"),
        (lambda: plotting.plot_distances(np.eye(3), "ab"), "labels has 2 entries"),
        (lambda: plotting.plot_paths(X, ax=plt.subplots(2)[1]), "one matplotlib Axes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_fan_has_quantile_bands_and_the_realised_path():
    x = ag.models.var(np.eye(2), np.diag([1.0, 4.0]), 3, names=["a", "b"]).with_labels(
        times=[5, 6, 7]
    )
    table = pd.DataFrame({"b": [2.0, 1.0], "a": 0.0}, [6, 5])
    for realised in table, table.b, table.b.rename(None), [1, 2], [[0, 1], [0, 2]]:
        ax = plotting.plot_fan(x, [0.8], variable="b", realised=realised)
        np.testing.assert_array_equal(ax.lines[1].get_ydata(), [1, 2, np.nan])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.allclose([heights.min(), heights.max()], x.quantile([0.1, 0.9])[:, -1, 1])


def test_a_result_shows_its_inputs_responding_to_the_barycenters_noise():
    xs = [
        ag.StationaryGaussian(-rate, sign, 1, continuous=True) for rate, sign in [(1, 1), (3, -1)]
    ]
    result = ag.barycenter(xs)
    *inputs, center = (line.get_ydata() for line in plotting.plot_impulse_response(result).lines)
    assert np.allclose(np.mean(inputs, axis=0), center)
    assert abs(center[-1]) < 0.05 * abs(center[0])
    [line, _, _] = plotting.plot_autocorrelation(result, lags=2.0).lines
    assert np.allclose(line.get_ydata(), np.exp(-line.get_xdata()))
    [line] = plotting.plot_spectrum({"slow": xs[0]}).lines
    assert np.allclose(line.get_ydata(), 1 / (1 + (2 * np.pi * line.get_xdata()) ** 2))


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("freq", ["Y", "Q", "D"])
def test_a_fan_continues_the_plot_of_its_history(freq, dated):
    index = pd.period_range("2000", periods=30, freq=freq)
    history = pd.Series(np.arange(30.0), index.to_timestamp() if dated else index)
    x = ag.models.ar(0.5, 1.0, 10).with_labels(times=history.index[20:])
    ax = plotting.plot_fan(x, ax=history[:20].plot(ax=plt.subplots()[1]))
    past, future = (line.get_xdata(orig=False) for line in ax.lines)
    assert_allclose(future, past[-1] + np.arange(1, 11))
    assert ax.get_xlim()[0] <= past[0] < future[-1] <= ax.get_xlim()[1]
    lines = plotting.plot_fan(x, realised=history).lines
    assert_allclose(np.concatenate([line.get_ydata() for line in lines[1:]]), history)


def test_responses_of_several_models_are_to_one_shock():
    x = ag.stationary.var(0.5 * np.eye(2), np.eye(2))
    y = ag.StationaryGaussian(0.8 * np.eye(2), [[0, -2], [2, 0]], np.eye(2))
    lines = plotting.plot_impulse_response([x, ag.geodesic(y, x)(0.5), y]).lines
    first, middle, last = (line.get_ydata() for line in lines)
    assert_allclose(middle, (first + last) / 2, atol=1e-12)
    assert last[0] == pytest.approx(2)


def test_a_frame_of_distances_is_drawn_by_its_labels():
    frame = pd.DataFrame([[0, 1, 2], [1, 0, 3], [2, 3, 0]], list("abc"), list("abc"))
    for labels in None, list("cba"):
        [image] = ag.plotting.plot_distances(frame[list("bca")], labels).images
        order = labels or list("abc")
        assert image.get_array().tolist() == frame.loc[order, order].to_numpy().tolist()


def test_a_fan_takes_its_variable_from_a_frame_with_history():
    x = ag.models.var(0.5 * np.eye(2), np.eye(2), 2, names=["a", "b"]).with_labels(times=[7, 8])
    frame = pd.DataFrame({"b": [1.0, 2, 3, 4], "a": 0.0}, [5, 6, 7, 8])
    lines = ag.plotting.plot_fan(x, variable="b", realised=frame).lines
    assert [list(line.get_ydata()) for line in lines[1:]] == [[1, 2], [3, 4]]
    lines = ag.plotting.plot_fan(x, variable="b", realised=frame[:2].reset_index(drop=True)).lines
    assert list(lines[-1].get_ydata()) == [1, 2]


def test_a_single_component_is_drawn_by_position():
    pca = ag.stats.principal_components([ag.FilteredGaussian([[s]]) for s in (1.0, 1.0, 4.0)], 1)
    assert np.allclose(pca.plot().collections[0].get_offsets(), [[0, -1], [1, -1], [2, 2]])


def test_dates_are_labelled_concisely():
    x = ag.models.ar(0.5, 1.0, 4).with_labels(times=pd.date_range("2020", periods=4))
    formatter = ag.plotting.plot_variance(x).xaxis.get_major_formatter()
    assert type(formatter).__name__ == "ConciseDateFormatter"


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("name", "across", "up"),
    [
        ("plot_impulse_response", "lag", "response of gdp to noise 0"),
        ("plot_autocorrelation", "lag", "autocorrelation of gdp"),
        ("plot_spectrum", "frequency", "spectral density of gdp"),
        ("plot_convergence", "iteration", "value (dashed: lower bound)"),
        ("plot_covariance", "time", "time"),
        ("plot_factor", "time of the noise", "time"),
        ("plot_fan", "year", "growth"),
        ("plot_paths", "year", "growth"),
        ("plot_gaps", "year", "gap"),
        ("plot_ranks", "year", "noises in use"),
    ],
)
def test_the_axes_say_what_they_show(name, across, up):
    x = X.with_labels(times=pd.RangeIndex(2001, 2007, name="year"))
    ax = getattr(plotting, name)(*CALLS[name](x))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (across, up)
    assert ax.get_yscale() == ("log" if name == "plot_spectrum" else "linear")


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("plot_distances", "distance"),
        ("plot_covariance", "covariance difference of growth, prices"),
        ("plot_factor", "factor of growth, prices"),
        ("plot_geodesic", "share of the way"),
    ],
)
def test_a_colour_bar_says_what_the_colours_show(name, title):
    _, bar = getattr(plotting, name)(*CALLS[name](X)).figure.axes
    assert bar.get_ylabel() == title


def test_a_few_whole_numbers_get_no_ticks_between_them():
    for times in [1, 2], [1.0, 2.0]:
        ax = plotting.plot_variance(X.window(0, 2).with_labels(times=times))
        assert not np.any(ax.get_xticks() % 1)
    assert not np.any(plotting.plot_ranks(RESULT).get_yticks() % 1)
    assert not np.any(plotting.plot_convergence(ag.barycenter([X, X])).get_xticks() % 1)


def test_dates_get_few_enough_ticks_to_be_read():
    x = ag.models.ar(0.5, 1.0, 10).with_labels(times=pd.date_range("2020", periods=10))
    assert 3 <= len(plotting.plot_variance(x).get_xticks()) <= 7


def test_dates_stay_dates_on_new_axes_and_numbers_stay_numbers_on_those_of_pandas():
    days = pd.date_range("2020", periods=6)
    ax = plotting.plot_variance(X.with_labels(times=days))
    assert list(ax.lines[0].get_xdata()) == list(days.to_numpy())
    ax = pd.Series(1.0, days).plot(ax=plt.subplots()[1])
    plotting.plot_fan(X.with_labels(times=range(1, 7)), realised=pd.Series([1.0], [-3]), ax=ax)
    assert list(ax.lines[2].get_xdata()) == [-3]


def test_months_share_the_quarters_of_an_axis_that_stays_that_of_pandas():
    quarters = pd.period_range("2019Q1", periods=4, freq="Q", name="quarter")
    ax = pd.Series(1.0, quarters).plot(ax=plt.subplots()[1])
    formatter = ax.xaxis.get_major_formatter()
    plotting.plot_variance(X.with_labels(times=pd.period_range("2020", periods=6, freq="M")), ax=ax)
    assert_allclose(ax.lines[1].get_xdata() - quarters[-1].ordinal, 1 + np.arange(6) / 3)
    assert ax.xaxis.get_major_formatter() is formatter
    assert ax.get_xlabel() == "quarter"


def test_an_alias_overrides_a_default_of_the_style():
    assert plotting.plot_gaps(RESULT, ds="default").lines[0].get_drawstyle() == "default"
    models = [ag.stationary.ar(a, 1.0) for a in [0.1] * 6 + [0.7] * 6]
    for result in ag.stats.change_points(models, rng=0), ag.stats.median(models):
        assert result.plot(ls=":").lines[0].get_linestyle() == ":"


def test_paths_share_one_style_and_one_entry_of_the_legend():
    ax = plotting.plot_paths(X, 3, rng=0, color="red", linewidth=3, label="ours")
    assert {(line.get_color(), line.get_linewidth()) for line in ax.lines} == {("red", 3)}
    assert ax.get_legend_handles_labels()[1] == ["ours"]


def test_a_barycenter_is_told_from_its_inputs_up_to_the_last_lag():
    ax = plotting.plot_autocorrelation(ag.barycenter([STATIONARY, STATIONARY]), 4)
    assert legend(ax) == ["inputs", "barycenter"]
    assert list(ax.lines[0].get_xdata()) == [0, 1, 2, 3, 4]


def test_stationary_models_along_a_geodesic_are_drawn_by_lag():
    ax = plotting.plot_geodesic(ag.geodesic(STATIONARY, STATIONARY), "mean", n_points=2)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag", "mean of gdp")


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e6])
def test_a_response_in_continuous_time_is_drawn_until_it_has_just_decayed(rate):
    [response] = curves(plotting.plot_impulse_response(ag.stationary.ornstein_uhlenbeck(rate, 1)))
    assert 1e-3 < response[-1] / response[0] < 0.04


def test_a_response_that_outlasts_the_search_is_drawn_as_far_as_that_went():
    x = ag.StationaryGaussian(np.diag([-1e-5, -1e5]), np.eye(2), [[1, 1]], continuous=True)
    [response] = curves(plotting.plot_impulse_response(x))
    assert 0.5 < response[-1] < 1


def rotations(ax):
    return {label.get_rotation() for label in ax.get_xticklabels()}


def test_each_cell_of_a_heat_map_is_under_its_label_and_long_labels_stand_upright():
    plain = plotting.plot_covariance(X)
    assert list(plain.images[0].get_extent()) == [-0.5, 5.5, 5.5, -0.5]
    dated = plotting.plot_covariance(X.with_labels(times=pd.date_range("2020", periods=6)))
    named = plotting.plot_distances(1 - np.eye(2), ["ours", "theirs"])
    assert (
        ticks(named) == [text.get_text() for text in named.get_yticklabels()] == ["ours", "theirs"]
    )
    assert [rotations(ax) for ax in (plain, dated, named)] == [{0}, {90}, {90}]


@pytest.mark.parametrize(
    "knots", [[2, 6], pd.to_timedelta([2, 6], "D"), pd.to_datetime(["1970-01-03", "1970-01-07"])]
)
def test_the_curves_of_a_spline_are_coloured_by_their_knots_in_days(knots):
    ax = plotting.plot_geodesic(ag.spline([X, Y], knots), n_points=3)
    assert_allclose([line.get_color() for line in ax.lines], plt.cm.viridis([0, 0.5, 1.0]))
    assert ax.figure.axes[1].get_ylim() == (2, 6)


def test_a_colour_bar_of_dates_shows_dates():
    spline = ag.spline([X, Y], pd.to_datetime(["2000", "2004"]))
    bar = plotting.plot_geodesic(spline, n_points=2).figure.axes[1]
    bar.figure.draw_without_rendering()
    texts = [label.get_text() for label in bar.get_yticklabels()]
    assert set(texts) - {"Jul"} == {"2000", "2001", "2002", "2003", "2004"}


def test_curves_for_words_get_a_legend():
    ax = plot_series([X, Y], ["calm", "wild"], "regime", "std", 0, None, {})
    assert legend(ax) == ["calm", "wild"]
    assert ax.get_legend().get_title().get_text() == "regime"


def test_a_result_is_drawn_above_its_bound_and_its_ranks_above_zero():
    ax = plotting.plot_convergence(RESULT)
    assert legend(ax) == [RESULT.kind]
    assert_array_equal(ax.lines[1].get_ydata(), RESULT.lower_bound)
    assert plotting.plot_ranks(RESULT).get_ylim()[0] <= 0


@pytest.mark.parametrize(("given", "shown"), [("growth", "prices"), ("prices", "growth")])
def test_a_fan_does_not_draw_the_history_of_another_variable(given, shown):
    x, history = X.with_labels(times=range(5, 11)), pd.Series(1.0, range(3, 7), name=given)
    for realised in history, history.to_frame():
        _, *others = plotting.plot_fan(x, variable=shown, realised=realised).lines
        assert np.isnan(np.concatenate([line.get_ydata() for line in others])).all()


def test_a_history_without_names_is_read_by_position():
    x, frame = X.with_labels(times=range(5, 11)), pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], [3, 4])
    for realised in frame, frame[1].rename(None):
        lines = plotting.plot_fan(x, variable="prices", realised=realised).lines
        assert list(lines[1].get_ydata()) == [2, 4]
