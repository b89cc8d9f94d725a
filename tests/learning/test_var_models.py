import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sktime.datasets import load_basic_motions

import adaptedgeom as ag
from adaptedgeom.learning import TangentSpace, VARModels

X = ag.models.var([[[0.5, 0.2], [-0.1, 0.3]], 0.2 * np.eye(2)], np.eye(2), 300).sample(12, rng=0)
Y = np.tile(["a", "b"], 6)


def assert_same(xs, ys, atol=1e-9):
    assert (
        max(ag.distance(x, y.with_labels(names=x.names)) for x, y in zip(xs, ys, strict=True))
        < atol
    )


def test_each_model_is_that_of_fit_var():
    series = [x[: 100 + 15 * k, 0] for k, x in enumerate(X)]
    assert_same(VARModels(3).fit_transform(series), [ag.stationary.fit_var(x, 3) for x in series])


def test_the_order_is_chosen_from_all_series():
    assert VARModels().fit(X).order_ == 2


def test_all_layouts_agree():
    expected = VARModels().fit_transform(X, Y)
    frames = [pd.DataFrame(x, pd.date_range("2020", periods=300), ["u", "v"]) for x in X]
    padded = np.pad(X, [(0, 0), (2, 5), (0, 0)], constant_values=np.nan)
    nested = pd.DataFrame([{name: frame[name] for name in frame} for frame in frames])
    untidy = [frames[0], *(frame.iloc[::-1, ::-1] for frame in frames[1:])]
    for data in X.tolist(), padded, untidy, pd.concat(dict(enumerate(frames))), nested:
        assert_same(VARModels().fit_transform(data, Y), expected)
    for data in X.swapaxes(1, 2), [x.T for x in X], frames:
        assert_same(VARModels(channels_first=True).fit(data, Y).transform(data), expected)
    assert VARModels().fit(frames).transform(untidy[1:2])[0].names == ("u", "v")


def test_scaling_takes_out_the_units():
    assert_same(VARModels().fit_transform(X * [1e-6, 1e6]), VARModels().fit_transform(X))


def test_whitening_makes_the_average_spectrum_flat():
    models = VARModels(whiten=True).fit_transform(X * [1, 100])
    average = np.mean([x.autocovariance([0, 1, 2]) for x in models], axis=0)
    assert_allclose(average / average[0, 0, 0], [np.eye(2), *np.zeros((2, 2, 2))], atol=0.03)


def test_the_size_is_a_coordinate_of_its_own():
    fitted = VARModels(log_size=True, whiten=True).fit(X)
    quiet, loud = fitted.transform([X[0], 1000 * X[0]])
    assert ag.distance(quiet, loud) == pytest.approx(np.log(1000))
    assert ag.distance(quiet.select([0, 1]), loud.select([0, 1])) < 1e-9


def test_the_default_finds_classes_that_a_loud_frequency_hides(rng):
    labels = np.tile([0, 1], 40)
    series = [
        lfilter([1, 0, 0.15 * (2 * k - 1)], [1, -rng.uniform(0.9, 0.98)], rng.normal(size=500))
        * rng.lognormal()
        for k in labels
    ]
    pipeline = make_pipeline(VARModels(), TangentSpace(), LogisticRegression())
    assert pipeline.fit(series[:40], labels[:40]).score(series[40:], labels[40:]) > 0.9
    assert pipeline[0].whiten_


@pytest.mark.parametrize(
    "options", [{}, {"whiten": True, "log_size": True}, {"order": 0}, {"order": 9}]
)
def test_constant_collinear_and_short_series(options):
    series = [
        np.column_stack([x, x[:, 0] - x[:, 1], np.full(300, 7.0)])[: 2 + 9 * k]
        for k, x in enumerate(X)
    ]
    series[3] = np.ones((20, 4))
    for y in None, Y, np.linspace(0, 1, 12):
        assert np.isfinite(
            ag.pairwise_distances(VARModels(**options).fit_transform(series, y))
        ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VARModels().fit(X.swapaxes(1, 2)), "transposed, pass channels_first=True"),
        (lambda: VARModels(channels_first=True).fit(X), "channels_first=False"),
        (lambda: VARModels().fit([X[0].T, X[1, :99].T]), "channels_first=True"),
        (lambda: VARModels().fit(X).transform(X[..., 0]), "1 channels, but fit saw 2"),
        (lambda: VARModels().fit(X + [0, np.nan]), r"X\[0\] has 0 values of the channel"),
        (lambda: VARModels().fit(X[0, :, 0]), "X has shape"),
        (lambda: VARModels().fit([]), "empty"),
        (lambda: VARModels().fit(X, Y[:3]), "inconsistent numbers"),
        (lambda: VARModels(order=-1).fit(X), "order must be at least 0"),
        (lambda: VARModels(whiten="yes").fit(X), "unknown whiten"),
        (
            lambda: VARModels().fit(
                pd.DataFrame(X[0], pd.date_range("2020", periods=300), ["u", "v"])
            ),
            "transposed",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_real_recordings():
    train, labels = load_basic_motions("train", return_type="numpy3D")
    test, truth = load_basic_motions("test", return_type="numpy3D")
    pipeline = make_pipeline(VARModels(channels_first=True), TangentSpace(), LogisticRegression())
    assert pipeline.fit(train, labels).score(test, truth) >= 0.95
