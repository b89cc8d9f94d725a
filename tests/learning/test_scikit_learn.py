"""The estimators under scikit-learn's other tools, and with its other forms of input and output."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score, permutation_test_score
from sklearn.pipeline import make_pipeline

import adaptedgeom as ag
from adaptedgeom.learning import NearestBarycenter, TangentSpace, VARModels, recenter

KEYS = [f"s{k:02}" for k in range(16)]
X = np.vstack(
    [ag.models.ar(a, 1.0, 60).sample(1, rng=k)[..., 0] for k, a in enumerate(8 * [0.8, 0])]
)
WIDE, Y = pd.DataFrame(X, KEYS), pd.Series(8 * ["slow", "fast"], KEYS)
AGES = np.linspace(20, 70, 16) + 30 * (Y == "slow").to_numpy()
needs_polars_output = pytest.mark.skipif(
    sklearn.__version__.startswith("1.3"), reason="scikit-learn has polars output from 1.4 on"
)


def pipeline():
    return make_pipeline(VARModels(1), TangentSpace(), LogisticRegression())


@pytest.mark.parametrize("groups", [None, np.arange(16) // 8])
@pytest.mark.parametrize("takes_models", [False, True])
def test_a_permutation_test_on_tables_is_that_on_arrays(groups, takes_models):
    # Within groups, a fold keeps its keys, so matching by key would silently undo the shuffle.
    options = {"cv": 2 if groups is None else GroupKFold(2), "groups": groups, "n_permutations": 3}
    estimator = NearestBarycenter() if takes_models else pipeline()
    data = pd.Series(VARModels(1).fit_transform(X), KEYS) if takes_models else WIDE
    score, null, _ = permutation_test_score(estimator, data, Y, **options)
    expected = permutation_test_score(estimator, data.to_numpy(), Y.to_numpy(), **options)
    assert_allclose([score, *null], [expected[0], *expected[1]])
    assert null.max() < score


def test_targets_in_the_wrong_order_are_still_refused():
    with pytest.raises(ValueError, match="keys of X"):
        permutation_test_score(pipeline(), WIDE, Y[::-1], cv=2, n_permutations=1)
    with pytest.raises(ValueError, match="keys of X"):
        cross_val_score(pipeline(), WIDE, Y[::-1], cv=2, error_score="raise")


@pytest.mark.parametrize(
    ("stored", "plain"),
    [
        (AGES.astype(object), AGES),
        (pd.Series(AGES, KEYS, object), AGES),
        (pd.Series(AGES, KEYS, "Float64"), AGES),
        ([Decimal(age) for age in AGES], AGES),
        (AGES.astype(str), AGES),
        (np.c_[AGES, -AGES].astype(object), np.c_[AGES, -AGES]),
        (pd.DataFrame({"a": AGES, "b": -AGES}, KEYS, dtype=object)[::-1], np.c_[AGES, -AGES]),
    ],
)
def test_numeric_targets_count_whatever_holds_them(stored, plain):
    found, expected, unlabelled = (
        ag.pairwise_distances(VARModels().fit(WIDE, y).transform(X)) for y in (stored, plain, None)
    )
    assert_allclose(found, expected)
    assert not np.allclose(found, unlabelled)


def test_whole_numbers_of_object_dtype_are_classes():
    models, y = VARModels(1).fit_transform(X), np.array(8 * [3, 7], object)
    assert NearestBarycenter().fit(models, y).classes_.tolist() == [3, 7]


def test_a_missing_target_or_group_is_named():
    with pytest.raises(ValueError, match=r"y has no value for X\['s03'\]"):
        VARModels().fit(WIDE, pd.Series(AGES, KEYS).drop("s03").reindex(KEYS))
    with pytest.raises(ValueError, match="groups has no value for s03"):
        recenter(WIDE, Y.drop("s03").reindex(KEYS))


def test_recentring_keeps_recordings_with_one_key():
    moved = recenter(pd.Series(list(X[:3]), ["a", "a", "b"]), 3 * [0])
    frame = VARModels(1).set_output(transform="pandas").fit_transform(moved)
    assert list(frame.index) == ["a", "a", "b"]


@needs_polars_output
def test_polars_output_passes_through_a_pipeline():
    steps = pipeline().set_output(transform="polars").fit(WIDE, Y)
    models = steps[0].transform(WIDE)
    assert isinstance(models, pl.DataFrame) and models.columns == ["model"]
    assert isinstance(steps[:2].transform(WIDE), pl.DataFrame)
    assert_allclose(steps.predict_proba(WIDE), pipeline().fit(X, Y).predict_proba(X))
    with sklearn.config_context(transform_output="polars"):
        assert isinstance(VARModels(1).fit_transform(X), pl.DataFrame)


def test_polars_frames_are_read_as_those_of_pandas():
    long = WIDE.stack().rename_axis(["id", "t"]).reset_index(name="y")
    expected = ag.pairwise_distances(VARModels(1).fit_transform(X))
    for data in [
        pl.DataFrame(X, orient="row"),
        pl.DataFrame(long.to_dict("list")),
        [pl.DataFrame({"t": np.arange(60), "y": row}) for row in X],
    ]:
        assert_allclose(ag.pairwise_distances(VARModels(1).fit_transform(data)), expected)
