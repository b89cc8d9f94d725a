"""Refusals of the upper layers that no test of a single feature provokes."""

import autograd
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom import classical, entropic, learning, models, plotting, shapes, stationary, stats
from adaptedgeom._checks import number, real_array

X, Y, LONGER = models.ar(0.5, 1.0, 3), models.ar(-0.2, 2.0, 3), models.ar(0.5, 1.0, 4)
S, T = stationary.ar(0.5, 1.0), stationary.ar(0.1, 2.0)
NAMED = stationary.var(0.5 * np.eye(2), np.eye(2), names=["a", "b"])
FRAMES = [pd.DataFrame(path, columns=["u", "v"]) for path in NAMED.on_horizon(20).sample(3, 0)]
UNSTABLE_INVERSE = models.arma([], [30.0], 1.0, 300)

REFUSALS = [
    (lambda: ag.geodesic(X, Y)([[0.5]]), "give a number or a vector"),
    (lambda: ag.geodesic(X, Y, extrapolate="yes"), "must be True or False"),
    (lambda: number(3, "u", high=2), "of at most 2"),
    (lambda: number(np.array(2.0), "u", high=2, strict=True), "below 2"),
    (lambda: classical.wasserstein_barycenter([X, Y]).coupling.sample(1, df=5), "df needs one"),
    (lambda: entropic.cost(np.ones(3), np.ones(3), 1.0), "for points of a space"),
    (lambda: entropic.cost(X, Y, 1.0, space="flat"), "space must be a space"),
    (lambda: learning.NearestBarycenter().fit([S, T], None), "requires y"),
    (lambda: learning.NearestBarycenter().fit([S, T], [0.5, 1.5]), "Unknown label type"),
    (lambda: learning.KMeans(1, max_states=0).fit([S, T]), "max_states must be at least 1"),
    (lambda: learning.KMeans(1, init="random").fit([S, T]), "unknown init"),
    (lambda: learning.VARModels(1).fit(FRAMES).inverse_transform(NAMED), "transform returns"),
    (lambda: learning.VARModels(1).fit(FRAMES, [0, 1]), "inconsistent numbers"),
    (lambda: learning.Distances().fit([S]).transform([NAMED]), "what fit saw"),
    (lambda: stats.local_worst_case(X, lambda m, f: anp.sqrt(0 * anp.sum(m)), 1.0), "gradient"),
    (lambda: stats.principal_components([S, T], 1).mode(1, 0.5), "position of a component"),
    (lambda: stats.principal_components([S, T], 1).transform([NAMED]), "state_dim"),
    (lambda: stats.principal_components([S, T], 2), "too few for n_components=2"),
    (lambda: plotting.plot_spectrum(ag.barycenter([X, Y])), "the process of xs"),
    (lambda: stats.frechet_variance([S]), "too few for a variance"),
    (lambda: stats.reduce_scenarios([S, T], 3), "too few for n_scenarios=3"),
    (lambda: ag.couple(S, T).transport([0.0]), "stationary processes"),
    (lambda: ag.couple(UNSTABLE_INVERSE, UNSTABLE_INVERSE).transport(np.ones(300)), "float64"),
    (lambda: models.from_kernel(lambda s, t: np.ones((2, 3)), [0, 1]), "must be a number or a"),
    (lambda: plotting.plot_impulse_response(S, shock=1), "position of a noise"),
    (lambda: plotting.plot_autocorrelation(S.transform(0.0), lags=3), "no autocorrelation"),
    (lambda: plotting.plot_distances([0.0, 1.0]), "give a matrix"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("call", "message"), REFUSALS)
def test_the_cause_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
    plt.close("all")


@pytest.mark.parametrize(
    "call",
    [
        ag.distance,
        ag.couple,
        ag.geodesic,
        classical.wasserstein_distance,
        classical.knothe_rosenblatt_distance,
        shapes.align,
        plotting.plot_covariance,
        plotting.plot_factor,
        lambda x, y: entropic.cost(x, y, 1.0),
        lambda x, y: entropic.divergence(x, y, 1.0),
        lambda x, y: entropic.couple(x, y, 1.0),
        lambda x, y: ag.fixed_point_residual(y, [x]),
        lambda x, y: stats.barycentric_coordinates(y, [x]),
        lambda x, y: shapes.barycenter([x, y]),
    ],
)
def test_two_arguments_must_be_comparable_processes(call):
    with pytest.raises(ValueError, match="has horizon n_times=4"):
        call(X, LONGER)
    with pytest.raises(TypeError, match="must be a FilteredGaussian"):
        call(X, Y.factor)


@pytest.mark.parametrize(
    "call",
    [
        ag.check_ar1,
        ag.martingale_projection,
        plotting.plot_fan,
        plotting.plot_paths,
        lambda x: stats.worst_case(x, 1.0, 1.0),
        lambda x: stats.local_worst_case(x, lambda mean, factor: 0.0, 1.0),
    ],
)
def test_one_argument_must_be_on_a_horizon(call):
    with pytest.raises(TypeError, match="needs a finite horizon"):
        call(S)


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (learning.VARModels(), "transform"),
        (learning.VARModels(), "inverse_transform"),
        (learning.VARModels(), "get_feature_names_out"),
        (learning.TangentSpace(), "transform"),
        (learning.TangentSpace(), "inverse_transform"),
        (learning.Distances(), "transform"),
        (learning.NearestBarycenter(), "predict"),
        (learning.KMeans(), "predict"),
    ],
)
def test_an_estimator_must_be_fitted(estimator, method):
    with pytest.raises(ValueError, match="not fitted"):
        getattr(estimator, method)([S])


@pytest.mark.parametrize(
    "estimator",
    [
        learning.Distances(),
        learning.TangentSpace(),
        learning.NearestBarycenter(),
        learning.KMeans(2),
    ],
)
def test_each_step_refuses_targets_in_another_order(estimator):
    with pytest.raises(ValueError, match="another order"):
        estimator.fit_transform({"s": S, "t": T}, pd.Series({"t": 0, "s": 1}))


@pytest.mark.parametrize("owner", [ag, S])
def test_an_unknown_attribute_is_an_attribute_error(owner):
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = owner.nothing


def test_a_traced_number_is_told_where_to_go():
    with pytest.raises(TypeError, match="carries a gradient"):
        autograd.grad(lambda rate: models.ornstein_uhlenbeck(rate, 1.0, 3).mean.sum())(1.0)


def test_results_too_large_for_the_limit(monkeypatch):
    monkeypatch.setattr("adaptedgeom._limits._physical_memory", lambda: 0)
    monkeypatch.setattr("adaptedgeom._limits._dense_limit", 2000)
    many, wide = 20 * [X], ag.FilteredGaussian(np.eye(5), state_dim=5)
    calls = {
        "matrix of distances": lambda: ag.pairwise_distances(many),
        "the matrix of distances": lambda: shapes.pairwise_distances(many, n_init=1),
        "Gram matrix": lambda: stats.principal_components(many, 1),
        "correlation matrices": lambda: ag.barycenter(many).coupling.correlations,
        "tangent vectors": lambda: learning.TangentSpace().fit(40 * [X]),
        "variables' columns": lambda: shapes.barycenter(20 * [wide], n_init=1),
        "all pairs of variables": lambda: shapes.align(wide, wide, n_init=1),
    }
    for message, call in calls.items():
        with pytest.raises(ag.DenseSizeError, match=message):
            call()


def test_a_gradient_is_found_inside_an_array_of_objects():
    def read(value):
        cells = np.zeros(2, dtype=object)
        cells[1] = value
        return real_array(cells, "mean")

    with pytest.raises(TypeError, match="mean carries a gradient"):
        autograd.grad(read)(1.0)


@pytest.mark.parametrize(("strict", "words"), [(False, "of at least 0"), (True, "above 0")])
def test_a_number_that_is_too_small_is_told_its_limit(strict, words):
    with pytest.raises(ValueError, match=f"dt must be a finite number {words}, got -1"):
        number(-1, "dt", 0, strict=strict)
