"""Wide, gappy and shifted recordings, and the way back to their units."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import adaptedgeom as ag
from adaptedgeom import learning
from tests.simulated import band_passed

MODEL = ag.stationary.var([[0.7, 0.3], [-0.2, 0.5]], [[1, 0.5], [0.5, 1]]).transform(
    [1e-3, 50], [0, 9]
)


def recordings(rng, n=12, n_times=200):
    return MODEL.on_horizon(n_times).sample(n, rng)


def mean_covariance(X):
    return np.mean([np.cov(x.T, bias=True) for x in X], axis=0)


@pytest.mark.parametrize(
    "last", [[learning.NearestBarycenter()], [learning.TangentSpace(), LogisticRegression()]]
)
@pytest.mark.skipif(np.__version__ < "2", reason="pyRiemann's estimators need NumPy 2")
def test_many_channels_beside_pyriemann(last):
    X, y = band_passed(200, 22, 3)
    ours = make_pipeline(learning.VARModels(), *last).fit(X[:100], y[:100])
    theirs = make_pipeline(Covariances("oas"), MDM()).fit(X[:100].swapaxes(1, 2), y[:100])
    assert ours[0].order_ == 0
    assert ours.score(X[100:], y[100:]) >= theirs.score(X[100:].swapaxes(1, 2), y[100:]) - 0.03


def test_a_lag_that_akaike_overlooks(rng):
    y, X = np.arange(80) % 2, rng.normal(size=(80, 300, 16))
    for label, a in enumerate((0.4, -0.4)):
        X[y == label, :, 0] = lfilter([1], [1, 0, a], X[y == label, :, 0])
    assert learning.VARModels().fit(X).order_ == 0
    assert learning.VARModels().fit(X, y).order_ == 2


def test_gaps_in_a_pipeline():
    X, y = band_passed(60, 3, 0)
    whole = make_pipeline(learning.VARModels(), learning.NearestBarycenter())
    expected = whole.fit(X, y).score(X, y)
    X[::2][np.random.default_rng(0).random(X[::2].shape) < 0.1] = np.nan
    X[1, 300:, 2] = np.nan
    with pytest.warns(UserWarning, match=r"in 31 of its 60 series, and most in X\[1\], with 13.3%"):
        assert whole.fit(X, y).score(X, y) >= expected - 0.05
    assert_allclose(whole[0].missing_, np.isnan(X).mean(axis=(1, 2)), atol=0.003)
    X[4, :, 0] = np.nan
    with pytest.raises(ValueError, match=r"X\[4\] has 0 values"):
        whole.predict(X)


@pytest.mark.parametrize(
    ("scale", "log_size", "spread"), itertools.product(*[[False, True]] * 2, [None, 3])
)
def test_inverse_transform_gives_the_plain_fits(rng, scale, log_size, spread):
    X = recordings(rng)
    fit = learning.VARModels(1, scale=scale, log_size=log_size, spread=spread)
    plain = learning.VARModels(1, scale=False).fit_transform(X)
    assert_allclose(
        list(map(ag.distance, fit.fit(X).inverse_transform(fit.transform(X)), plain)), 0, atol=1e-8
    )


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_whitened_centre_has_the_datas_spectrum(rng, order):
    X = np.dstack([recordings(rng, 30, 2000), np.full((30, 2000), 7.0)])
    frames = {k: pd.DataFrame(x, columns=["a", "b", "flat"]) for k, x in enumerate(X)}
    fit = learning.VARModels(order, whiten=True, log_size=True, spread=10).fit(frames)
    [centre] = fit.inverse_transform(learning.KMeans(1).fit(fit.transform(frames)).cluster_centers_)
    lags, units = range(5 if order else 1), np.array([1e3, 0.02, 1])
    assert centre.names == ("a", "b", "flat")
    expected = MODEL.transform(np.eye(3, 2), [0, 0, 7]).transform(units)
    centre = centre.transform(units).with_labels(names=None)
    assert_allclose(centre.autocovariance(lags), expected.autocovariance(lags), atol=0.1)
    assert_allclose(centre.mean, expected.mean, atol=0.05)
    with pytest.raises(ValueError, match="state_dim=4"):
        fit.inverse_transform([MODEL])


def test_starting_centres():
    xs = [ag.stationary.ar(a, 1.0) for a in (0.8, 0.7, 0.75, 0.0, -0.7, -0.75)]
    starts = [ag.stationary.ar(a, 1.0) for a in (-0.9, 0.1, 0.9)]
    fit = clone(learning.KMeans(3, init=[starts[0].transform(0.7), starts[1], xs[0]])).fit(xs)
    assert_array_equal(fit.labels_, [2, 2, 2, 1, 0, 0])
    with pytest.raises(ValueError, match="init has 3 centres"):
        learning.KMeans(2, init=starts).fit(xs)
    with pytest.raises(ValueError, match=r"init\[1\] is the nearest centre of no"):
        learning.KMeans(2, init=[xs[0], xs[0]]).fit(xs)


def test_recentring_gives_each_group_the_identity(rng):
    X, groups = recordings(rng), np.array(["b", "a", "a"] * 4)
    X[groups == "a"] = X[groups == "a"] @ rng.normal(size=(2, 2)) * [1, 1e-3] + 5
    before, moved = X.copy(), learning.recenter(X, groups)
    for group in "ab":
        assert_allclose(mean_covariance(moved[groups == group]), np.eye(2), atol=1e-6)
        assert_allclose(
            moved[groups == group], learning.recenter(X[groups == group], groups[groups == group])
        )
    assert_array_equal(X, before)
    assert_allclose(learning.recenter(X.swapaxes(1, 2), groups, True), moved.swapaxes(1, 2))


def test_recentring_uses_the_symmetric_root(rng):
    X = rng.normal(size=(5, 100, 3)) @ rng.normal(size=(3, 3))
    values, vectors = np.linalg.eigh(mean_covariance(X))
    expected = (X - X.mean(axis=(0, 1))) @ (vectors / np.sqrt(values)) @ vectors.T
    assert_allclose(learning.recenter(X, 5 * [0]), expected, atol=1e-10)


def test_recentring_keeps_labels_and_gaps(rng):
    X, keys = recordings(rng, 4, 50), list("wxyz")
    X[0, 7, 1] = X[2, 45:] = np.nan
    groups, expected = (
        pd.Series({"z": 2, "w": 1, "x": 1, "y": 2}),
        learning.recenter(X, [1, 1, 2, 2]),
    )
    assert_array_equal(np.isnan(expected), np.isnan(X))
    frames = {key: pd.DataFrame(x, columns=["a", "b"]) for key, x in zip(keys, X)}
    panel = pd.concat(frames, names=["id", "time"])
    frames["x"] = frames["x"][["b", "a"]]
    moved = learning.recenter(frames, groups)
    assert_allclose([moved[key][["a", "b"]] for key in keys], expected)
    moved = learning.recenter(panel, groups)
    assert moved.index.equals(panel.index)
    assert_allclose(moved, expected.reshape(-1, 2))
    long = panel.reset_index().rename(columns={"id": "who", "time": "n"})
    moved = learning.recenter(long, groups, path="who", time="n")
    assert_allclose(moved.set_index(["who", "n"]).reindex(panel.index), expected.reshape(-1, 2))
    assert list(learning.recenter(panel.reset_index(), groups)) == ["id", "time", "a", "b"]
    assert_allclose(learning.recenter(iter(X), [1, 1, 2, 2]), expected)
    wide = pd.DataFrame(X[..., 0], keys)
    assert_allclose(
        learning.recenter(wide, groups).loc["x"], learning.recenter(X[..., 0], [1, 1, 2, 2])[1]
    )


def test_groups_are_read_as_those_of_a_regression(rng):
    X = recordings(rng, 4)
    keyed, expected = dict(zip([7, 8, 9, 10], X)), learning.recenter(X, [1, 1, 2, 2])
    days = pd.Series([2, 1, 3, 2, 1], ["010", "007", "011", "009", "008"])
    for groups in days, days.to_frame().assign(who="Ann"), [("Ann", k // 2) for k in range(4)]:
        assert_allclose(list(learning.recenter(keyed, groups).values()), expected)
    with pytest.warns(UserWarning, match="'Ann' and 'ann' count as two groups"):
        learning.recenter(X, ["Ann", "Ann", "ann", "ann"])


def test_ambiguous_groups_go_by_position_as_targets_do(rng):
    wide = pd.DataFrame(recordings(rng, 4)[..., 0], [2, 0, 1, 3])
    with pytest.warns(UserWarning, match="matched by position"):
        moved = learning.recenter(wide, pd.Series([1, 1, 2, 2]))
    assert_allclose(moved, learning.recenter(wide, [1, 1, 2, 2]))


def test_recentring_refuses_and_warns(rng):
    X = recordings(rng, 4)
    for groups, message in (
        ([0, 1], "each of the 4"),
        ("a", "each of"),
        ([0, None, 0, 0], "no value for 1"),
    ):
        with pytest.raises(ValueError, match=message):
            learning.recenter(X, groups)
    with pytest.warns(ag.SingularCovarianceWarning, match="2 of 3 directions"):
        moved = learning.recenter(np.dstack([X, -X.sum(axis=2)]), 4 * [0])
    assert_allclose(np.linalg.eigvalsh(mean_covariance(moved)), [0, 1, 1], atol=1e-6)
