"""Every public function of several processes, over every container that may hold them."""

import copy
import inspect
import io
import pickle
import re
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

import adaptedgeom as ag
from adaptedgeom import geometry, learning, plotting, shapes, stats
from adaptedgeom.inputs.labels._keys import KeyedList
from tests.test_released_api import public_api

KEYS = ["oslo", "lima", "rome", "bern", "kyiv", "doha"]
COEFS = [0.1, 0.3, 0.2, 0.7, 0.8, 0.6]
STATIONARY = [ag.stationary.ar(a, 1 + a * a) for a in COEFS]
ON_A_HORIZON = [ag.models.ar(a, 1 + a * a, 3) for a in COEFS]
WEIGHTS, AGES, CLASSES = [3.0, 1, 2, 5, 4, 7], [20.0, 35, 25, 60, 70, 45], list("aaabbb")


def objects(xs):
    return np.fromiter(xs, object)


PAIRS = [(key, 2000 + k) for k, key in enumerate(KEYS)]
NUMBERS, REPEATED = [0, 2, 3, 5, 8, 9], ["a", "a", "b", "c", "c", "c"]
# Each container, and the keys that it gives the processes.
CONTAINERS = {
    "tuple": (tuple, None),
    "iterator": (iter, None),
    "values of a dict": (lambda xs: dict(enumerate(xs)).values(), None),
    "array": (objects, None),
    "array of one column": (lambda xs: objects(xs)[:, None], None),
    "series with row numbers": (pd.Series, None),
    "polars series": (lambda xs: pl.Series(xs, dtype=pl.Object), None),
    "polars frame": (lambda xs: pl.Series("model", xs, pl.Object).to_frame(), None),
    "dict": (lambda xs: dict(zip(KEYS, xs)), KEYS),
    "dict by numbers": (lambda xs: dict(zip(NUMBERS, xs)), NUMBERS),
    "series": (lambda xs: pd.Series(xs, KEYS), KEYS),
    "series with repeated keys": (lambda xs: pd.Series(xs, REPEATED), REPEATED),
    "series by pairs": (lambda xs: pd.Series(xs, pd.MultiIndex.from_tuples(PAIRS)), PAIRS),
    "frame of one column": (lambda xs: pd.DataFrame({"model": xs}, KEYS), KEYS),
    "output of an estimator": (lambda xs: KeyedList(xs, KEYS), KEYS),
}


class Found(NamedTuple):
    """What a call gave: numbers that no container may change, and the keys that came back."""

    numbers: object
    keys: object = None


def rows(frame):
    return Found(frame.select_dtypes("number").to_numpy(), frame.index)


def average(result):
    return Found([result.value, *result.weights], result.coupling.to_frame().index)


def drawn(ax):
    plt.close(ax.figure)
    labels = [line.get_label() for line in ax.lines]
    return Found([line.get_ydata() for line in ax.lines], None if "_" in labels[0] else labels)


def saved(xs):
    file = io.BytesIO()
    ag.save(file, xs)
    return rows(ag.pairwise_distances(ag.load(io.BytesIO(file.getvalue())), as_frame=True))


def features(estimator, method, *arguments, **options):
    with config_context(transform_output="pandas"):
        return rows(getattr(estimator, method)(*arguments, **options))


def distances_of(xs):
    return ag.pairwise_distances(xs, STATIONARY[:1], as_frame=True)


def nearest():
    return learning.NearestBarycenter().fit(STATIONARY, CLASSES)


def k_means(**options):
    return learning.KMeans(2, random_state=0, **{"n_init": 2, **options})


def var_models():
    return learning.VARModels(1).fit(ON_A_HORIZON[0].sample(30, rng=0).reshape(3, 30))


# Each call takes the container, and a function that gives other values the container's keys.
ON_HORIZONS = {
    "classical.wasserstein_barycenter": lambda xs, by_key: average(
        ag.classical.wasserstein_barycenter(xs, by_key(WEIGHTS))
    ),
    "classical.knothe_rosenblatt_barycenter": lambda xs, by_key: average(
        ag.classical.knothe_rosenblatt_barycenter(xs, by_key(WEIGHTS))
    ),
    "barycenter": lambda xs, by_key: average(ag.barycenter(xs, by_key(WEIGHTS), "martingale")),
    "geometry.FilteredGaussianSpace.to_point": lambda xs, _: Found(
        geometry.FilteredGaussianSpace(3).to_point(xs)
    ),
    "plotting.plot_variance": lambda xs, _: drawn(plotting.plot_variance(xs)),
    "plotting.plot_covariance_with_start": lambda xs, _: drawn(
        plotting.plot_covariance_with_start(xs)
    ),
}
ON_MARTINGALES = {
    "geometry.MartingaleSpace.to_point": lambda xs, _: Found(
        geometry.MartingaleSpace(3).to_point(xs)
    ),
}
ON_STATIONARY = {
    "diagnose": lambda xs, by_key: Found(ag.diagnose(xs, by_key(WEIGHTS)).price_of_restricting),
    "fixed_point_residual": lambda xs, by_key: Found(
        ag.fixed_point_residual(STATIONARY[0], xs, by_key(WEIGHTS))
    ),
    "multicausal_coupling": lambda xs, by_key: rows(
        ag.multicausal_coupling(xs, np.eye(6), by_key(WEIGHTS)).to_frame()
    ),
    "pairwise_distances": lambda xs, _: rows(
        ag.pairwise_distances(STATIONARY, xs, as_frame=True).T
    ),
    "spline": lambda xs, by_key: Found(ag.spline(xs, by_key(sorted(AGES)))(30).autocovariance(1)),
    "save": lambda xs, _: saved(xs),
    "entropic.barycenter": lambda xs, by_key: average(
        ag.entropic.barycenter(xs, by_key(WEIGHTS), 0.1)
    ),
    "geometry.StationarySpace.to_point": lambda xs, _: Found(
        geometry.StationarySpace(40).to_point(xs)
    ),
    "plotting.plot_impulse_response": lambda xs, _: drawn(plotting.plot_impulse_response(xs)),
    "plotting.plot_autocorrelation": lambda xs, _: drawn(plotting.plot_autocorrelation(xs)),
    "plotting.plot_spectrum": lambda xs, _: drawn(plotting.plot_spectrum(xs)),
    "shapes.pairwise_distances": lambda xs, _: rows(shapes.pairwise_distances(xs, as_frame=True)),
    "shapes.barycenter": lambda xs, by_key: rows(shapes.barycenter(xs, by_key(WEIGHTS)).to_frame()),
    "stats.frechet_variance": lambda xs, by_key: average(
        stats.frechet_variance(xs, by_key(WEIGHTS)).barycenter
    ),
    "stats.median": lambda xs, by_key: rows(stats.median(xs, by_key(WEIGHTS)).to_frame()),
    "stats.regress": lambda xs, by_key: rows(
        stats.regress(xs, by_key(AGES), by_key(WEIGHTS)).to_frame()
    ),
    "stats.principal_components": lambda xs, by_key: rows(
        stats.principal_components(xs, 1, by_key(WEIGHTS)).to_frame()
    ),
    "stats.PrincipalComponents.transform": lambda xs, _: Found(
        stats.principal_components(STATIONARY, 1).transform(xs)
    ),
    "stats.change_points": lambda xs, _: Found(
        stats.change_points(xs, 0.5, 2, n_resamples=49, rng=0).positions
    ),
    "stats.permutation_test": lambda xs, _: Found(
        stats.permutation_test(STATIONARY[:2], STATIONARY[3:], xs, n_resamples=9, rng=0).statistic
    ),
    "stats.bootstrap_barycenter": lambda xs, _: average(
        stats.bootstrap_barycenter(xs, confidence_level=0.5, n_resamples=3, rng=0).barycenter
    ),
    "stats.barycentric_coordinates": lambda xs, _: rows(
        stats.barycentric_coordinates(STATIONARY[4], xs).to_frame()
    ),
    "stats.reduce_scenarios": lambda xs, by_key: rows(
        stats.reduce_scenarios(xs, 2, by_key(WEIGHTS), n_init=2, rng=0).to_frame()
    ),
    "learning.VARModels.inverse_transform": lambda xs, _: rows(
        distances_of(var_models().inverse_transform(xs))
    ),
    "learning.Distances.fit": lambda xs, _: Found(
        learning.Distances().fit(xs).transform(STATIONARY)
    ),
    "learning.Distances.fit_transform": lambda xs, _: features(
        learning.Distances(), "fit_transform", xs
    ),
    "learning.Distances.transform": lambda xs, _: features(
        learning.Distances().fit(STATIONARY), "transform", xs
    ),
    "learning.TangentSpace.fit": lambda xs, by_key: Found(
        learning.TangentSpace().fit(xs, sample_weight=by_key(WEIGHTS)).transform(STATIONARY)
    ),
    "learning.TangentSpace.fit_transform": lambda xs, by_key: features(
        learning.TangentSpace(), "fit_transform", xs, sample_weight=by_key(WEIGHTS)
    ),
    "learning.TangentSpace.transform": lambda xs, _: features(
        learning.TangentSpace().fit(STATIONARY), "transform", xs
    ),
    "learning.NearestBarycenter.fit": lambda xs, by_key: Found(
        learning.NearestBarycenter().fit(xs, by_key(CLASSES), by_key(WEIGHTS)).transform(STATIONARY)
    ),
    "learning.NearestBarycenter.fit_transform": lambda xs, by_key: features(
        learning.NearestBarycenter(), "fit_transform", xs, CLASSES, sample_weight=by_key(WEIGHTS)
    ),
    "learning.NearestBarycenter.predict": lambda xs, _: Found(nearest().predict(xs) == "a"),
    "learning.NearestBarycenter.predict_proba": lambda xs, _: Found(nearest().predict_proba(xs)),
    "learning.NearestBarycenter.score": lambda xs, by_key: Found(
        nearest().score(xs, by_key(list("aabbbb")), by_key(WEIGHTS))
    ),
    "learning.NearestBarycenter.transform": lambda xs, _: features(nearest(), "transform", xs),
    "learning.KMeans": lambda xs, _: Found(learning.KMeans(6, init=xs).fit(STATIONARY).labels_),
    "learning.KMeans.fit": lambda xs, by_key: Found(
        k_means().fit(xs, sample_weight=by_key(WEIGHTS)).inertia_
    ),
    "learning.KMeans.fit_transform": lambda xs, by_key: features(
        k_means(), "fit_transform", xs, sample_weight=by_key(WEIGHTS)
    ),
    "learning.KMeans.predict": lambda xs, _: Found(k_means().fit(STATIONARY).predict(xs)),
    "learning.KMeans.score": lambda xs, by_key: Found(
        k_means().fit(STATIONARY).score(xs, sample_weight=by_key(WEIGHTS))
    ),
    "learning.KMeans.transform": lambda xs, _: features(k_means().fit(STATIONARY), "transform", xs),
}
MARTINGALES = [ag.martingale_projection(x) for x in ON_A_HORIZON]
CALLS = {
    name: (call, xs)
    for calls, xs in [
        (ON_HORIZONS, ON_A_HORIZON),
        (ON_MARTINGALES, MARTINGALES),
        (ON_STATIONARY, STATIONARY),
    ]
    for name, call in calls.items()
}
# Their arguments are named alike, but hold recordings, points or separate processes.
NOT_COLLECTIONS = {
    "geometry.AdaptedFrechetMean.fit",
    "learning.VARModels.fit",
    "learning.VARModels.fit_transform",
    "learning.VARModels.transform",
    "learning.TangentSpace.inverse_transform",
    "learning.recenter",
    "stationary.independent_sum",
}
ARGUMENTS = {"xs", "ys", "x_or_xs", "X", "init", "models", "processes", "others"}
READERS = re.compile(r"Several\[|check_lists\(|Family\.checked\(|read_(collection|family|alike)\(")


def takes_several(name, parameters):
    value = ag
    for part in name.split("."):
        value = getattr(value, part)
    source = inspect.getsource(value) if inspect.isfunction(value) else ""
    return bool(ARGUMENTS & {p[0] for p in parameters} or READERS.search(source))


def test_no_function_of_several_processes_is_left_out():
    found = {name for name, found in public_api().items() if found and takes_several(name, found)}
    assert found == set(CALLS) | NOT_COLLECTIONS


def keyed_by(keys):
    """Other values under these keys, in another order wherever the keys can restore it."""
    if keys is None:
        return list
    order = [3, 0, 5, 1, 2, 4] if len(set(keys)) == len(keys) else range(6)
    return lambda values: pd.Series(values, pd.Index(keys)).iloc[order]


@pytest.mark.parametrize("name", CALLS)
def test_every_container_gives_the_result_of_a_list_and_its_keys_back(name):
    call, xs = CALLS[name]
    expected = call(xs, list)
    for container, (build, keys) in CONTAINERS.items():
        if name == "save" and keys is REPEATED:
            continue  # it would come back as a dict, and is refused
        found = call(build(xs), keyed_by(keys))
        assert_allclose(found.numbers, expected.numbers, atol=1e-9, err_msg=container)
        if keys is not None and (expected.keys is not None or name.startswith("plotting")):
            assert list(map(str, found.keys)) == list(map(str, keys)), container


@pytest.mark.parametrize("name", CALLS)
def test_every_function_names_the_key_of_what_is_no_process(name):
    call, xs = CALLS[name]
    for container in "dict", "series", "frame of one column", "output of an estimator":
        with pytest.raises(TypeError, match=r"\['rome'\] must be a"):
            call(CONTAINERS[container][0]([*xs[:2], 1.5, *xs[3:]]), list)


def test_models_from_recordings_keep_their_keys():
    series = {key: x.on_horizon(300).sample(1, rng=0)[0] for key, x in zip(KEYS, STATIONARY)}
    models = learning.VARModels(1).fit_transform(series)
    by_key = stats.regress(models, pd.Series(AGES, KEYS).sort_index())
    assert by_key.r_squared == pytest.approx(stats.regress(list(models), AGES).r_squared)
    assert by_key.r_squared > 0.8


def test_keys_follow_the_models_through_changes_of_the_list():
    def keys_of(xs):
        return list(distances_of(xs).index)

    models = KeyedList(STATIONARY, pd.Index(KEYS))
    assert keys_of(models[::-2]) == KEYS[::-2]
    assert keys_of(models[4:] + models[:1]) == ["kyiv", "doha", "oslo"]
    assert keys_of(models[:2] + STATIONARY[5:]) == [0, 1, 2]
    assert keys_of(pickle.loads(pickle.dumps(models))) == keys_of(copy.deepcopy(models)) == KEYS
    models.pop(0)
    models.sort(key=lambda x: -x.autocovariance(0).item())
    assert keys_of(models.copy()) == ["kyiv", "bern", "doha", "lima", "rome"]
    models[0] = ag.stationary.ar(0.5, 1.0)
    models += KeyedList(STATIONARY[:1], ["riga"])
    assert keys_of(models) == ["kyiv", "bern", "doha", "lima", "rome", "riga"]
    models.append(ag.stationary.ar(0.1, 1.0))
    assert keys_of(models) == list(range(7))


def test_the_keys_of_a_list_are_times_only_if_they_are_dates_or_numbers():
    def changes(keys):
        return stats.change_points(KeyedList(STATIONARY, keys), 0.5, 2, rng=0).keys

    dates = pd.date_range("2020", periods=6)
    assert changes([9, 8, 5, 3, 2, 1]) == [5] and changes(dates[::-1]) == [dates[3]]
    assert changes(["w9", "w8", "w5", "w3", "w2", "w1"]) == ["w3"]
    with pytest.raises(ValueError, match="knots is missing"):
        ag.spline(KeyedList(STATIONARY, KEYS))


def test_keys_are_dropped_where_they_cannot_follow():
    twins, numbered = KeyedList(2 * STATIONARY[:1], ["a", "b"]), KeyedList(KEYS, pd.RangeIndex(6))
    twins.pop()
    assert twins.labels is None and numbered[::-1].labels is None


def test_tuples_of_unequal_lengths_stay_the_keys():
    keys = [("a",), ("a", "b")]
    assert list(distances_of(dict(zip(keys, STATIONARY))).index) == keys


@pytest.mark.parametrize(
    ("xs", "message"),
    [
        (pd.DataFrame({"model": STATIONARY, "age": AGES}), r"columns \['model', 'age'\].*the one"),
        (np.ones((6, 3)), r"shape \(6, 3\).*fit_var"),
        (STATIONARY[0], "single process in a list"),
        ("model", "got str"),
    ],
)
def test_what_is_no_collection_is_refused(xs, message):
    with pytest.raises(TypeError, match=message):
        ag.barycenter(xs)


def test_a_mismatch_names_the_keys_at_fault():
    weights = pd.Series(WEIGHTS, [*KEYS[:4], "oslo", "riga"])
    message = r"Missing: \['kyiv', 'doha'\]. Unknown: \['riga'\]. Repeated: \['oslo'\]"
    with pytest.raises(ValueError, match=message):
        ag.barycenter(dict(zip(KEYS, STATIONARY)), weights)


def test_chosen_keys_from_zero_are_no_row_numbers():
    with pytest.raises(ValueError, match=r"Missing: \[0\]. Unknown: \[6\]"):
        ag.barycenter(dict(enumerate(STATIONARY)), pd.Series(WEIGHTS, range(1, 7)))
    result = ag.barycenter(dict(enumerate(STATIONARY)), pd.Series(WEIGHTS, KEYS))
    assert_allclose(result.weights, np.divide(WEIGHTS, sum(WEIGHTS)))


def test_the_frames_hold_each_models_distance():
    scenarios = stats.reduce_scenarios(STATIONARY, 2, WEIGHTS, rng=0)
    frame, mean = scenarios.to_frame(), shapes.barycenter(STATIONARY, WEIGHTS)
    assert frame.weight @ frame.distance**2 == pytest.approx(scenarios.error**2)
    assert list(frame.scenario) == [1, 1, 1, 0, 0, 0]
    frame = mean.to_frame()
    assert frame.weight @ frame.distance**2 == pytest.approx(mean.value)
    assert frame.matrix[3] is mean.matrices[3]


def test_a_legend_is_left_out_where_it_would_not_fit():
    few, many = (plotting.plot_spectrum(dict(enumerate(n * STATIONARY))) for n in (1, 4))
    assert few.get_legend() and not many.get_legend()
    plt.close("all")


@pytest.mark.parametrize(
    "call",
    [
        lambda xs: geometry.StationarySpace(3).to_point(xs),
        lambda xs: learning.TangentSpace(2).fit(xs),
    ],
)
def test_a_warning_about_lags_names_the_key(call):
    with pytest.warns(UserWarning, match="'kyiv'"):
        call(dict(zip(KEYS, STATIONARY)))


def test_the_tangent_space_names_keys_on_the_way_there_and_back():
    tangent = learning.TangentSpace().fit(STATIONARY)
    wide = ag.stationary.independent_sum(STATIONARY[4], ag.stationary.ar(-0.8, 1.5))
    with pytest.warns(UserWarning, match=r"more noises.*X\['sum'\]"):
        tangent.transform({"plain": STATIONARY[0], "sum": wide})
    vectors = pd.DataFrame(tangent.transform(STATIONARY[:1]) * [[1], [50]], ["near", "far"])
    with pytest.warns(UserWarning, match="Row 'far'"):
        assert list(distances_of(tangent.inverse_transform(vectors)).index) == ["near", "far"]
