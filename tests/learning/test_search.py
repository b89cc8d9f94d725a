import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.sparse import csr_matrix
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import adaptedgeom as ag
from adaptedgeom.estimation._yule_walker import Sample
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.tables._groups import read_groups
from adaptedgeom.learning import TangentSpace, VARModels, _search, _separation
from adaptedgeom.learning._preparation import Fits
from adaptedgeom.learning._separation import Targets
from adaptedgeom.learning._targets import as_routed, groups_of
from adaptedgeom.learning._validation import Validation, compared_series
from tests.simulated import band_passed


def subjects(n_people, seed):
    """The classes differ in a rhythm. Each person wears the sensors their own way in each class."""
    rng, X = np.random.default_rng(seed), []
    for k in range(2 * n_people):
        mixing, levels = np.eye(6) + 0.1 * rng.normal(size=(6, 6)), 0.1 * rng.normal(size=6)
        for frequency in rng.normal(0.8 + 0.1 * (k % 2), 0.05, 7):
            poles = [1, -1.6 * np.cos(frequency), 0.64]
            sources = lfilter([1], poles, rng.normal(size=(150, 6)), axis=0)[50:]
            X.append(sources / sources.std() @ mixing + levels)
    return np.array(X), np.arange(len(X)) // 7 % 2, np.arange(len(X)) // 14


@pytest.mark.parametrize("named", [False, True])
def test_the_order_serves_new_people_and_does_not_just_recognise_the_old(named):
    X, y, people = subjects(18, 3)
    seen = people < 9
    pipeline = make_pipeline(VARModels(), TangentSpace(), LogisticRegression())
    pipeline.fit(X[seen], y[seen], varmodels__groups=people[seen] if named else None)
    assert pipeline[0].order_ == 2
    assert pipeline.score(X[~seen], y[~seen]) > 0.6


def test_groups_are_left_out_whole(rng):
    # Each person has one class and a level of their own, which tells nothing of anyone else's.
    people = np.arange(80) // 20
    X = rng.normal(size=(80, 100, 8)) + 0.3 * rng.normal(size=(4, 1, 8))[people]
    fits, targets = Fits.of(Sample(list(X), 0), 0), Targets.of(people % 2)
    alone, whole = (Validation(targets, np.arange(80), each) for each in (np.arange(80), people))
    assert alone.scores(fits).mean() > 0.7 and whole.scores(fits).mean() < 0.3


def test_a_costly_order_is_tried_although_the_low_ones_have_peaked(rng):
    # The classes differ a little in their level, and clearly in an echo after nine steps.
    y = np.arange(60) % 2
    X = [
        lfilter([1], [1, *8 * [0], 0.6 - 1.2 * k], rng.normal(size=(300, 13)), axis=0) + 0.12 * k
        for k in y
    ]
    assert VARModels(whiten=False, scale=False, log_size=False).fit(X, y).order_ == 9


def test_band_passed_recordings_still_leave_akaikes_order():
    X, y = band_passed(100, 6, 0)
    assert VARModels().fit(X).order_ > 8
    assert VARModels().fit(X, y, np.arange(100) // 20).order_ == 0


@pytest.mark.parametrize("named", [False, True])
def test_a_moderate_gain_replaces_an_order_that_predicts_moderately(named):
    X, y = band_passed(60, 6, 7)
    assert VARModels().fit(X, y, np.arange(60) // 12 if named else None).order_ <= 4


def test_a_filter_may_raise_akaikes_order(rng):
    series, taps = list(rng.normal(size=(5, 300, 1))), np.array([[[1.0]], [[0.9]]])
    signal = _search._Signal(series, taps, 12)
    assert signal.usual_order(1) == signal.akaike > 3
    assert _search._Signal(series, taps / 1e3 + [[[1]], [[0]]], 12).usual_order(3) == 3


@pytest.mark.parametrize("usual", [1, 0.5, 0.1])
@pytest.mark.parametrize(
    ("gain", "noise", "groups", "expected"),
    [
        (0.101, 0, None, True),
        (0.099, 0, None, False),
        (0.202, 1, np.arange(100) // 10, True),
        (0.200, 1, np.arange(100) // 10, False),
        (0.67, 1, np.arange(100) % 10 * 3, True),
        (0.66, 1, np.arange(100) % 10 * 3, False),
    ],
)
def test_a_clear_gain_is_two_standard_errors_times_the_score_at_stake(
    usual, gain, noise, groups, expected
):
    validation = Validation(Targets.of(np.arange(100) % 2), np.arange(100), groups)
    scores = usual * (1 + gain) + noise * np.tile([[1], [-1]], (50, 1))
    assert validation.is_clear_gain(scores, np.full((100, 1), usual)) is expected


@pytest.mark.parametrize(("gain", "expected"), [(0.01, True), (1e-16, False), (-0.01, False)])
def test_any_gain_replaces_an_order_that_only_guesses(gain, expected):
    validation = Validation(Targets.of(np.arange(100) % 2), np.arange(100), None)
    usual = np.full((100, 3), -0.2)
    assert validation.is_clear_gain(usual + gain, usual) is expected


@pytest.mark.parametrize("groups", [None, np.arange(100) // 10])
def test_a_gain_of_the_predictors_that_memorise_counts_only_at_new_groups(groups):
    validation = Validation(Targets.of(np.arange(100) % 2), np.arange(100), groups)
    usual = np.full((100, 3), 0.5)
    assert validation.is_clear_gain(usual + np.array([0, 0.4, 0.4]), usual) is (groups is not None)


@pytest.mark.parametrize("groups", [np.arange(40), np.arange(40) ** 2 // 300])
def test_the_scores_are_those_of_refitting_without_each_group(groups, rng):
    classes = np.r_[2, rng.integers(2, size=39)]
    features = rng.normal(size=(40, 5)) + 0.5 * classes[:, None] + 0.3 * groups[:, None] % 2
    values = features[:, 0] + rng.normal(size=40)
    points = (features - features.mean(axis=0)) / _separation.radius(features)
    design, standard = np.c_[points, np.ones(40)], (values - values.mean()) / values.std()
    right, errors = [], []
    for k, point in enumerate(points):
        rest = groups != groups[k]
        known, labels, rows = points[rest], classes[rest], design[rest]
        weights = design[k] @ np.linalg.solve(rows.T @ rows + 0.1 * np.eye(6), rows.T)
        guesses = [
            min(set(labels), key=lambda c: np.linalg.norm(known[labels == c].mean(axis=0) - point)),
            labels[np.linalg.norm(known - point, axis=1).argmin()],
            (weights @ np.eye(3)[labels]).argmax(),
        ]
        right.append(np.equal(guesses, classes[k]))
        errors.append([weights @ standard[rest] - standard[k]])
    chance, index = np.bincount(classes).max() / 40, np.arange(40)
    found = Targets.of(classes).scores(features, index, groups)
    assert_allclose(found, (np.array(right) - chance) / (1 - chance), atol=1e-12)
    assert_allclose(Targets.of(values).scores(features, index, groups), 1 - np.square(errors))


def test_the_features_are_the_means_and_the_first_responses():
    X = subjects(1, 0)[0][:3, :, :4]
    fits = Fits.of(Sample(list(X), 3), 3)
    transition, loading, observation = (each[2] for each in fits[:3])
    lags = [observation @ np.linalg.matrix_power(transition, k) @ loading for k in range(16)]
    assert_allclose(fits.features(np.array([2]))[0], np.r_[fits.means[2], np.ravel(lags[::-1])])


def test_the_compared_series_hold_each_class_and_group_in_its_share(rng):
    series, y = list(rng.normal(size=(600, 20, 2))), np.arange(600) % 2
    people = np.arange(600) // 200
    index, groups = compared_series(series, Targets.of(y), people)
    assert len(set(index)) == 300
    assert_array_equal(groups[:, None] == groups, index[:, None] // 200 == index // 200)
    assert_allclose(np.bincount(2 * groups + y[index]), 50, atol=1)
    moved = [each * [1e-6, 1e9] + [0, 1e9] for each in series]
    assert_array_equal(compared_series(moved, Targets.of(y), people)[0], index)


@pytest.mark.parametrize(("n_people", "n_values"), [(3, 300), (2, 300), (20, 60), (4, 225)])
def test_each_group_spans_the_targets_of_a_crossed_design(n_people, n_values, rng):
    people, y = np.divmod(np.arange(n_people * n_values), n_values)
    index, _ = compared_series(list(rng.normal(size=(len(y), 5, 1))), Targets.of(y), people)
    assert len(set(index)) == 300
    thirds = np.bincount(3 * people[index] + 3 * y[index] // n_values)
    assert_allclose(thirds, 100 / n_people, atol=1.5)


@pytest.mark.parametrize(("n_classes", "n_sessions", "kept"), [(300, 2, 2), (200, 8, 4)])
def test_each_of_many_classes_keeps_several_series(n_classes, n_sessions, kept, rng):
    y, sessions = np.divmod(np.arange(n_classes * n_sessions), n_sessions)
    targets = Targets.of(y.astype(str))
    index, groups = compared_series(list(rng.normal(size=(len(y), 5, 1))), targets, sessions)
    assert_allclose(np.unique(y[index], return_counts=True)[1], kept, atol=kept // 4)
    Validation(targets, index, groups)  # It would warn if no class were in several groups.


def test_large_classes_stay_among_many_small_ones(rng):
    y = np.repeat(np.arange(156), [170] * 6 + [2] * 150)
    index, _ = compared_series(
        list(rng.normal(size=(len(y), 5, 1))), Targets.of(y.astype(str)), None
    )
    assert np.bincount(y[index])[:6].min() >= 300 * 170 // len(y)


def test_the_compared_series_depend_on_no_name_and_no_position(rng):
    X, y, people = (
        rng.normal(size=(457, 20, 2)),
        rng.integers(3, size=457),
        rng.integers(4, size=457),
    )

    def compared(rows, classes, names):
        groups = read_groups(np.array(list(names))[people[rows]], None, 457)
        targets = Targets.of(np.array(list(classes))[y[rows]])
        return rows[compared_series(list(X[rows]), targets, groups.codes)[0]]

    expected = compared(np.arange(457), "abc", "pqrs")
    assert_array_equal(compared(np.arange(457), "cab", "pqrs"), expected)
    assert_array_equal(compared(np.arange(457), "abc", "sqpr"), expected)
    assert_array_equal(compared(rng.permutation(457), [7, 2, 5], "rspq"), expected)


def test_ties_among_the_compared_series_do_not_go_by_position(rng):
    series = np.arange(400.0)[:, None, None] * np.ones((5, 1))
    first, second = (
        rows[compared_series(list(rows), None, None)[0]] for rows in (series, series[::-1])
    )
    assert_array_equal(first, second)


@pytest.mark.parametrize("kind", ["classes", "groups", "quantities"])
def test_the_order_of_the_rows_does_not_matter(kind, rng):
    y = rng.random(400) if kind == "quantities" else np.arange(400) % 2
    X = np.array([lfilter([1], [1, -0.2, -0.3 * k], rng.normal(size=60)) for k in y])
    groups, fits = rng.choice(list("abcde"), 400), []
    for rows in np.arange(400), rng.permutation(400):
        fits.append(VARModels().fit(X[rows], y[rows], groups[rows] if kind == "groups" else None))
    assert fits[0].order_ == fits[1].order_
    assert ag.distance(*(fit.transform(X[:1])[0] for fit in fits)) < 1e-9


def test_groups_are_matched_by_key_and_routed(monkeypatch):
    X, y, people = subjects(3, 0)
    seen = []
    monkeypatch.setattr(
        "adaptedgeom.learning._var_models.Validation",
        lambda *parts: seen.append(parts[1:]) or Validation(*parts),
    )
    keyed = {f"take {k}": x for k, x in enumerate(X)}
    VARModels(1).fit(keyed, y, pd.Series(people, list(keyed)).iloc[::-1])
    index, groups = seen[0]
    assert_array_equal(groups[:, None] == groups, people[index, None] == people[index])
    pipeline = make_pipeline(VARModels(1), TangentSpace(), LogisticRegression())
    assert len(set(seen[0][1])) == 3
    pytest.importorskip("sklearn", minversion="1.4", reason="Earlier pipelines route nothing.")
    with sklearn.config_context(enable_metadata_routing=True):
        cross_val_score(pipeline, X, y, cv=GroupKFold(3), params={"groups": people})
        pipeline.fit(X, y, groups=people)
        pipeline[0].set_fit_request(groups=False)
        cross_val_score(pipeline, X, y, cv=GroupKFold(2), params={"groups": people})
    assert [len(set(groups)) for _, groups in seen[:5]] == [3, 2, 2, 2, 3]
    assert [groups for _, groups in seen[5:]] == [None, None]


@pytest.mark.parametrize("keys", [[f"take {k}" for k in range(42)], range(1, 43)])
def test_routed_groups_may_have_a_default_index_beside_keyed_recordings(keys):
    pytest.importorskip("sklearn", minversion="1.4", reason="Earlier pipelines route nothing.")
    X, y, people = subjects(3, 0)
    pipeline = make_pipeline(VARModels(1), TangentSpace(), LogisticRegression())

    def scores(groups):
        keyed = pd.Series(list(X), keys)
        return cross_val_score(pipeline, keyed, y, cv=GroupKFold(3), params={"groups": groups})

    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(scores(pd.Series(people)), scores(people))
        with pytest.warns(UserWarning, match="not the keys of X, so it goes by position"):
            scores(pd.Series(people, [f"row {k}" for k in range(42)]))
    with pytest.raises(ValueError, match="groups"):
        VARModels(1).fit(pd.Series(list(X), keys), y, pd.Series(people, range(100, 142)))


@pytest.mark.parametrize("labels", [[101, 102, 104], [4, 2, 1]])
def test_routed_groups_with_other_numbers_than_the_keys_are_reported(labels):
    with (
        sklearn.config_context(enable_metadata_routing=True),
        pytest.warns(UserWarning, match="not the keys of X, so it goes by position"),
    ):
        as_routed(pd.Series([1, 2, 3], labels), [101, 102, 103])


def test_routed_groups_are_still_matched_by_key():
    keys = list("abc")
    groups = pd.Series([1, 2, 3], keys[::-1])
    with sklearn.config_context(enable_metadata_routing=True):
        assert as_routed(groups, keys) is groups


@pytest.mark.parametrize("use", [ag.learning.recenter, lambda X, g: VARModels().fit(X, None, g)])
def test_a_column_of_a_long_frame_is_not_looked_up_by_its_row_numbers(use, rng):
    ids, times = np.divmod(np.arange(240), 30)
    long = pd.DataFrame({"id": ids + 1, "time": times, "value": rng.normal(size=240)})
    long = long.assign(subject=ids // 2).sample(frac=1, random_state=0)
    X = long.drop(columns="subject")
    with pytest.raises(ValueError, match="From a long frame, take one row for each"):
        use(X, long.subject)
    use(X[X.id > 2], long.groupby("id").subject.first())


def test_a_dict_of_columns_names_the_groups_together():
    found = groups_of({"subject": [1, 1, 2, 2, 1], "day": list("abaaa")}, KeyedList(range(5)))
    assert_array_equal(found.codes, [0, 1, 2, 2, 0])


@pytest.mark.parametrize("method", ["fit", "fit_transform"])
def test_targets_and_groups_in_different_orders_are_refused(method):
    X, y, people = subjects(2, 0)
    with pytest.raises(ValueError, match="y and groups have the same labels .* X has no keys"):
        getattr(VARModels(), method)(X, pd.Series(y), pd.Series(people)[::-1])


def test_sparse_targets_are_read_and_infinite_ones_refused():
    X, y, people = subjects(2, 0)
    labels = np.column_stack([y, people])
    fits = [VARModels().fit(X, each) for each in (labels, csr_matrix(labels))]
    assert ag.distance(*(fit.transform(X[:1])[0] for fit in fits)) < 1e-9
    with pytest.raises(ValueError, match=r"y is infinite for X\[27\]"):
        VARModels().fit(X, [*y[1:], np.inf])


@pytest.mark.parametrize("settings", [{"whiten": False, "scale": True}, {"whiten": True}])
def test_a_single_group_is_no_fault_where_nothing_is_searched(settings):
    X, y, people = subjects(1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        VARModels(2, log_size=False, **settings).fit(X, y, people)
    with pytest.warns(UserWarning, match="one group"):
        VARModels(2, **settings).fit(X, y, people)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_groups_that_hold_whole_classes_are_not_left_out(n_groups):
    X, y, people = subjects(2, 0)
    with pytest.warns(UserWarning, match="each class of y, or all but one, in a single group"):
        found = VARModels().fit(X, y, y * (1 + people * (n_groups - 2)))
    assert ag.distance(*(fit.transform(X[:1])[0] for fit in (found, VARModels().fit(X, y)))) < 1e-9


def test_bad_groups_are_named():
    X, y, people = subjects(1, 0)
    with pytest.warns(UserWarning, match="one group, which cannot be left out"):
        assert VARModels().fit(X, y, people).order_ == VARModels().fit(X, y).order_
    with pytest.raises(ValueError, match="groups must name the group of each of the 14"):
        VARModels().fit(X, y, people[1:])
    with pytest.raises(ValueError, match=r"groups has no value for 13"):
        VARModels().fit(X, y, [*people[1:], None])
