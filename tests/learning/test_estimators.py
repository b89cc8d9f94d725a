import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import adaptedgeom as ag
from adaptedgeom.learning import Distances, KMeans, NearestBarycenter, TangentSpace, VARModels
from tests.helpers import random_process, random_stationary, random_system

KINDS = {
    "dense": lambda rng: random_process(rng, r=rng.integers(1, 4)),
    "state space": lambda rng: random_system(rng, 9),
    "discrete": lambda rng: random_stationary(rng, r=rng.integers(2, 4), radius=0.7),
    "continuous": lambda rng: random_stationary(rng, continuous=True, radius=0.5),
}
LABELS = np.repeat(["slow", "fast"], 12)
SERIES = np.vstack([ag.models.ar(a, 1.0, 200).sample(12, rng=k) for k, a in enumerate((0.7, -0.2))])
MODELS = VARModels(1).fit_transform(SERIES)


@pytest.fixture(params=KINDS)
def xs(request, rng):
    return [KINDS[request.param](rng) for _ in range(8)]


def test_distances(xs):
    assert_allclose(Distances().fit(xs[:5]).transform(xs[5:]), ag.pairwise_distances(xs)[5:, :5])


def test_tangent_vectors_are_logarithms_at_the_barycenter(xs):
    weights = np.arange(1, 9)
    tangent, center = TangentSpace(), ag.barycenter(xs, weights).process
    vectors = tangent.fit_transform(xs, sample_weight=weights)
    assert_allclose(tangent.transform(xs), vectors, atol=1e-12)
    assert_allclose(weights @ vectors, 0, atol=1e-5)
    assert_allclose(
        np.linalg.norm(vectors, axis=1), ag.pairwise_distances([center], xs)[0], rtol=1e-6
    )
    assert ag.distance(tangent.reference_, center) < 1e-4
    assert max(map(ag.distance, tangent.inverse_transform(vectors[:3]), xs)) < 1e-4


def test_centres_are_weighted_barycenters(xs):
    weights, labels = np.arange(1, 9), np.tile(["b", "a"], 4)
    nearest = NearestBarycenter().fit(xs, labels, weights)
    assert (
        ag.distance(nearest.barycenters_[0], ag.barycenter(xs[1::2], weights[1::2]).process) < 1e-9
    )
    chances = nearest.predict_proba(xs)
    assert_array_equal(nearest.classes_[chances.argmax(axis=1)], nearest.predict(xs))
    larger = [x.transform(1e6) for x in xs]
    assert_allclose(
        clone(nearest).fit(larger, labels, weights).predict_proba(larger), chances, rtol=1e-5
    )


def test_k_means_is_reduce_scenarios(xs):
    weights = np.arange(1, 9)
    means = KMeans(3, random_state=0).fit(xs, sample_weight=weights)
    scenarios = ag.stats.reduce_scenarios(xs, 3, weights, rng=0)
    assert_array_equal(means.labels_, scenarios.labels)
    assert_array_equal(means.predict(xs), means.labels_)
    assert means.inertia_ == pytest.approx(weights.sum() * scenarios.error**2)
    assert means.score(xs, sample_weight=weights) == pytest.approx(-means.inertia_)


@pytest.mark.parametrize(
    "build",
    [
        lambda a: ag.stationary.arma([a, 0.05], [], 1.0),
        lambda a: ag.models.ar([a, 0.05], 1.0, 900),
        lambda a: ag.models.ar([1 + a, -a], 1.0, 900),
    ],
)
def test_centres_keep_few_states(build):
    xs = [build(a) for a in np.linspace(0.1, 0.9, 60)]
    exact = ag.barycenter(xs).process
    for [center] in (
        KMeans(1, n_init=1).fit(xs).cluster_centers_,
        NearestBarycenter().fit(xs, [0] * 60).barycenters_,
    ):
        assert center.state_space.transition.shape[-1] <= 32
        assert ag.distance(center, exact) < 1e-5 * ag.distance(xs[0], exact)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("most", "kept"), [(1, 8), (6, 6)])
def test_a_long_centre_is_reduced_only_where_that_does_little_harm(unit, most, kept):
    xs = [ag.models.ar(a, unit, 900) for a in np.linspace(-0.9, 0.9, 8)]
    [center] = NearestBarycenter(max_states=most).fit(xs, [0] * 8).barycenters_
    assert center.state_space.transition.shape[-1] == kept


def test_labels_and_weights_are_matched_by_key():
    keys = [f"s{i}" for i in range(24)]
    xs, y, weights = (pd.Series(values, keys) for values in (MODELS, LABELS, np.arange(1, 25)))
    shuffled = NearestBarycenter().fit(xs, y[::-1], weights[::-1])
    assert_allclose(
        shuffled.transform(xs), NearestBarycenter().fit(MODELS, LABELS, weights).transform(xs)
    )


@pytest.mark.parametrize(
    "steps",
    [
        [Distances(), KNeighborsClassifier(1, metric="precomputed")],
        [TangentSpace(), LogisticRegression()],
        [NearestBarycenter()],
        [KMeans(2, np.random.RandomState(0), n_init=2), LogisticRegression()],
    ],
)
def test_pipelines_searches_and_pickles(steps):
    pipeline, state = make_pipeline(VARModels(), *steps), np.random.get_state()[1].copy()
    assert cross_val_score(pipeline, SERIES, LABELS, cv=2, n_jobs=2).min() == 1
    assert cross_val_score(make_pipeline(*steps), MODELS, LABELS, cv=2).min() == 1
    search = GridSearchCV(pipeline, {"varmodels__order": [1, 2]}, cv=2).fit(list(SERIES), LABELS)
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(SERIES), LABELS)
    assert_array_equal(np.random.get_state()[1], state)


@pytest.mark.parametrize(
    "estimator", [VARModels(), Distances(), TangentSpace(), NearestBarycenter(), KMeans(2)]
)
def test_the_estimator_checks_that_need_no_table(estimator):
    for name in [
        "estimator_cloneable",
        "estimator_repr",
        "no_attributes_set_in_init",
        "get_params_invariance",
        "set_params",
        "parameters_default_constructible",
        "do_not_raise_errors_in_init_or_set_params",
        "mixin_order",
        "valid_tag_types",
        "estimator_tags_renamed",
    ]:
        if hasattr(estimator_checks, f"check_{name}"):  # scikit-learn 1.3 has fewer
            getattr(estimator_checks, f"check_{name}")(type(estimator).__name__, estimator)
    data, before = SERIES if isinstance(estimator, VARModels) else MODELS, estimator.get_params()
    with pytest.raises(NotFittedError):
        estimator.transform(data)
    fitted = clone(estimator)
    assert fitted.fit(data, LABELS) is fitted
    assert fitted.get_params() == before
    if not isinstance(estimator, VARModels):
        assert fitted.set_output(transform="pandas").transform(data).shape[0] == 24


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TangentSpace().fit(SERIES), "put VARModels before it"),
        (
            lambda: Distances().fit(MODELS).transform([ag.models.ar(0.5, 1, 3)]),
            "X.0. is on a finite",
        ),
        (lambda: TangentSpace().fit(MODELS).inverse_transform(np.ones((1, 2))), "features"),
        (lambda: KMeans(30).fit(MODELS), "too few for n_clusters=30"),
        (lambda: KMeans(2).fit(MODELS[:1] * 3), "only 1 distinct.*n_clusters"),
        (
            lambda: NearestBarycenter().fit(MODELS, LABELS, LABELS == "slow"),
            "zero for all of class 'fast'",
        ),
        (lambda: NearestBarycenter().fit(MODELS, np.linspace(0, 1, 24)), "continuous"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_noises_that_fit_never_saw_are_left_out_with_a_warning(rng):
    tangent = TangentSpace().fit(MODELS)
    padded = ag.StationaryGaussian(0.5, [[0.0, -1.0]], 1.0)
    assert_allclose(
        tangent.transform([padded]), tangent.transform([ag.stationary.arma(0.5, [], 1.0)])
    )
    with pytest.warns(UserWarning, match="more noises than the 1"):
        tangent.transform([ag.StationaryGaussian(np.diag([0.8, -0.8]), np.eye(2), [[1, 1]])])
