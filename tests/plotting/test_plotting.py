import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom import plotting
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
