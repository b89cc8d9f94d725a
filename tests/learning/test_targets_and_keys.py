import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import adaptedgeom as ag
from adaptedgeom.learning import Distances, NearestBarycenter, TangentSpace, VARModels

KEYS = [f"s{k:02}" for k in range(20)][::-1]
Y = pd.Series(["slow"] * 10 + ["fast"] * 10, KEYS)
X = np.vstack([ag.models.ar(a, 1.0, 100).sample(10, rng=0)[..., 0] for a in (0.8, -0.5)])
WIDE = pd.DataFrame(X, pd.Index(KEYS, name="id")).rename_axis(columns="t")
PANEL = WIDE.stack().to_frame("y")
LONG = PANEL.reset_index()
LAYOUTS = [dict(zip(KEYS, X)), WIDE, PANEL, LONG]


@pytest.mark.parametrize("data", LAYOUTS)
@pytest.mark.parametrize(
    "steps",
    [
        [TangentSpace(), LogisticRegression()],
        [Distances(), KNeighborsClassifier(1, metric="precomputed")],
        [NearestBarycenter()],
    ],
)
def test_a_pipeline_is_right_or_stops(data, steps):
    pipeline = make_pipeline(VARModels(1), *steps)
    assert pipeline.fit(data, Y).score(data, Y) == 1
    with pytest.raises(ValueError, match="another order"):
        pipeline.fit(data, Y.sort_index())
    with pytest.raises(ValueError, match="do not match"):
        pipeline.fit(data, Y.add_prefix("other "))


def test_the_score_matches_by_key():
    pipeline = make_pipeline(VARModels(1), NearestBarycenter()).fit(PANEL, Y)
    models = pd.Series(pipeline[0].transform(X), KEYS)
    assert pipeline.score(PANEL, Y[::-1]) == pipeline[1].score(models, Y[::-1]) == 1
    with pytest.raises(ValueError, match="another order"):
        make_pipeline(TangentSpace(), LogisticRegression()).fit(models, Y[::-1])


def test_a_default_index_beside_its_permutation_warns():
    frame = pd.DataFrame({"model": VARModels(1).fit_transform(X), "y": Y.to_numpy(), "w": 1.0})
    frame = frame.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="default 0, 1, 2"):
        NearestBarycenter().fit(frame.model, frame.y.reset_index(drop=True))
    with pytest.warns(UserWarning, match="default 0, 1, 2"):
        ag.barycenter(frame.model.reset_index(drop=True), frame.w)
    assert NearestBarycenter().fit(frame.model, frame.y).score(frame.model, frame.y) == 1


def test_long_frames_are_read_as_from_paths_reads_them():
    dates = pd.Timestamp("2020") + pd.to_timedelta(LONG.t + 100 * (LONG.index // 100), "D")
    shuffled = LONG.sort_values("t", ascending=False, kind="stable")
    for data, options in [
        (shuffled, {}),
        (pd.DataFrame({"unique_id": LONG.id, "ds": dates, "y": LONG.y}), {}),
        (LONG.assign(site="a").set_index(["site", "id", "t"]), {}),
        (LONG.set_axis(["who", "when", "y"], axis=1), {"path": "who", "time": "when"}),
    ]:
        models = VARModels(1, **options).fit_transform(data)
        assert max(map(ag.distance, models, VARModels(1).fit_transform(X))) < 1e-9
        assert len(models) == 20


def test_regression_depends_neither_on_units_nor_on_whole_numbers(rng):
    ages = rng.integers(20, 80, 120)
    series = np.vstack([ag.models.ar(a / 100, 1.0, 1000).sample(1, rng) for a in ages])
    pipeline = make_pipeline(VARModels(), TangentSpace(), Ridge())
    guesses = [
        pipeline.fit(unit * series[:80], ages[:80] + shift).predict(unit * series[80:]) - shift
        for unit, shift in [(1, 0), (1e-6, 0), (1, 0.5)]
    ]
    assert_allclose(guesses[1:], [guesses[0]] * 2, rtol=1e-6)
    assert np.std(guesses[0] - ages[80:]) < 0.3 * ages.std()


@pytest.mark.parametrize("whiten", [False, True])
def test_a_channel_that_was_flat_has_no_units(whiten):
    found = []
    for units in [1, 1], [1e-6, 1e3]:
        models = VARModels(1, whiten=whiten).fit(np.stack([X, 0 * X + 3], -1) * units)
        with pytest.warns(UserWarning, match="flat in training"):
            found.append(
                ag.pairwise_distances(models.transform(np.stack([X, X[::-1]], -1) * units))
            )
    assert_allclose(*found, atol=1e-9)


def test_pandas_output():
    pipeline = clone(make_pipeline(VARModels(1), TangentSpace()).set_output(transform="pandas"))
    features = pipeline.fit_transform(LONG, Y)
    assert list(features.index) == KEYS
    assert list(features.columns) == list(pipeline.get_feature_names_out())


def test_in_a_pipeline_a_permuted_default_index_goes_by_position():
    wide, y = pd.DataFrame(X), pd.Series(Y.to_numpy(), np.roll(range(20), 5))
    with pytest.warns(UserWarning, match="matched by position") as caught:
        pipeline = make_pipeline(VARModels(1), NearestBarycenter()).fit(wide, y)
    assert len(caught) == 2 and pipeline.score(X, Y.to_numpy()) == 1


@pytest.mark.parametrize("y", [["a"] * 20, KEYS, np.ones((20, 2))])
def test_targets_that_tell_nothing_apart_are_not_used(y):
    found, expected = (VARModels().fit(X, each).transform(X[:1]) for each in (y, None))
    assert ag.distance(*found, *expected) == 0
