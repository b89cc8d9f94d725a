"""Changing the units of the data changes no answer, under any public function.

Each case takes the unit ``u``, and returns processes in that unit or numbers that are free of it.
"""

import functools
import io

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import adaptedgeom as ag
from adaptedgeom import classical, entropic, geometry, learning, models, plotting, shapes, stats
from adaptedgeom import stationary as sta
from tests.helpers import random_process, random_stationary, random_system
from tests.test_released_api import public_api

RNG = np.random.default_rng(0)
DENSE = [random_process(RNG) for _ in range(6)]
SYSTEM = random_system(RNG, 6, r=3)
STATIONARY = [random_stationary(RNG, radius=0.6) for _ in range(6)]
CONTINUOUS = random_stationary(RNG, r=3, continuous=True, radius=0.5)
PATHS = DENSE[0].sample(20, RNG)
SERIES = models.var([[0.6, 0.2], [0.0, -0.3]], np.eye(2), 80, intercept=1.0).sample(8, RNG)
GAPPY = np.where(RNG.random((80, 2)) < 0.05, np.nan, SERIES[0])
TIMES, AGES, CLASSES = np.array([0.0, 0.4, 1.5, 2.0]), [20, 31, 38, 52, 60, 75], list("ababab")


def xs(u):
    return [each.transform(u) for each in DENSE]


def ss(u):
    return [each.transform(u) for each in STATIONARY]


def x(u, k=0):
    return DENSE[k].transform(u)


def s(u, k=0):
    return STATIONARY[k].transform(u)


def both(method):
    """A method on each storage of a process on a horizon."""
    return lambda u: [method(each.transform(u), u) for each in (DENSE[0], SYSTEM)]


def both_stationary(method):
    return lambda u: [method(each.transform(u), u) for each in (STATIONARY[0], CONTINUOUS)]


def with_gaps(process, u):
    path = u * np.sin(np.arange(process.mean.size)).reshape(process.mean.shape)
    path[1, 0] = np.nan
    return path


def solved(result, u):
    return [result.process, result.value / u**2, result.lower_bound / u**2, result.certified]


def fields(result, u, **degrees):
    return [np.divide(getattr(result, name), u**degree) for name, degree in degrees.items()]


def drawn(ax, unit):
    plt.close(ax.figure)
    return [line.get_ydata() / np.float64(unit) for line in ax.lines] + [
        image.get_array() / unit for image in ax.images
    ]


def reloaded(process):
    file = io.BytesIO()
    ag.save(file, process)
    return ag.load(io.BytesIO(file.getvalue()))


def regressor(u):
    kernel = u**2 * Matern(1.0, nu=1.5) + 0.5 * u**2 * Matern(3.0, nu=0.5)
    fit = GaussianProcessRegressor(kernel, alpha=0.1 * u**2, optimizer=None)
    return fit.fit(TIMES[:3, None], u * np.array([1.0, -1.0, 0.5]))


def sarimax(u):
    # statsmodels' own filter needs variances above 1e-10, but its matrices are right without.
    model = sm.tsa.SARIMAX(u * SERIES[0, :, 0], order=(1, 0, 1), tolerance=0)
    return model.filter([0.5, 0.3, u**2])


def regression(u):
    fit = stats.regress(ss(u), AGES, bandwidth="auto")
    summary = fit.summary(n_resamples=19, rng=0)
    lengths = [summary.effect.item() / u, fit.confidence_radius(45, rng=0) / u]
    return [fit.predict(45), fit.bandwidth, summary.share.item(), summary.pvalue.item(), *lengths]


def space_operations(space, u):
    a, b = space.to_point(xs(u)[:2])
    metric = space.metric
    return [
        metric.dist(a, b) / u,
        metric.exp(metric.log(b, a), a) / u,
        metric.injectivity_radius(a) / u,
        space.to_tangent(b, a) / u,
        space.belongs(a),
        space.to_process(space.projection(a)),
    ]


def horizon_space(u):
    space = geometry.FilteredGaussianSpace(3, 2)
    return [
        space_operations(space, u),
        space.from_paths(u * PATHS) / u,
        space.from_covariance(x(u).covariance(), nugget=u**2) / u,
        space.from_state_space(0.5 * np.eye(2), u * np.eye(2), np.eye(2)) / u,
        space.squared_dist_from_paths(u * PATHS, space.to_point(x(u, 1))) / u**2,
    ]


def martingale_space(u):
    space = geometry.MartingaleSpace(3, 2)
    point = space.to_point(ag.martingale_projection(x(u)))
    other = geometry.FilteredGaussianSpace(3, 2).to_point(x(u))
    return [space.belongs(point), space.projection(other) / u]


def frechet_mean(u):
    space = geometry.FilteredGaussianSpace(3, 2)
    return solved(geometry.AdaptedFrechetMean(space).fit(space.to_point(xs(u)[:3])).result_, u)


def energy(u):
    return lambda mean, factor: anp.sum((mean - u) ** 2) + anp.sum(factor**2)


CASES = {
    "FilteredGaussian": lambda u: ag.FilteredGaussian(u * DENSE[0].factor, u, 2),
    "FilteredGaussian.condition": both(
        lambda y, u: [y.condition(with_gaps(y, u)[:2], noise) for noise in (0.0, u**2)]
    ),
    "FilteredGaussian.covariance": both(lambda y, u: y.covariance() / u**2),
    "FilteredGaussian.crps": both(lambda y, u: y.crps(y.mean + u) / u),
    "FilteredGaussian.cumsum": both(lambda y, u: y.cumsum()),
    "FilteredGaussian.from_covariance": lambda u: ag.FilteredGaussian.from_covariance(
        x(u).covariance(), u, 2
    ),
    "FilteredGaussian.from_paths": lambda u: ag.FilteredGaussian.from_paths(
        u * PATHS, shrinkage=0.1
    ),
    "FilteredGaussian.from_state_space": lambda u: ag.FilteredGaussian.from_state_space(
        0.5, u, 1.0, 5, observation_cov=u**2, initial_mean=u, initial_cov=u**2
    ),
    "FilteredGaussian.in_own_filtration": both(lambda y, u: y.select(0).in_own_filtration()),
    "FilteredGaussian.is_martingale": both(
        lambda y, u: [y.is_martingale(), ag.martingale_projection(y).is_martingale()]
    ),
    "FilteredGaussian.is_regular": both(
        lambda y, u: [y.is_regular(), y.condition(y.mean[:1]).is_regular()]
    ),
    "FilteredGaussian.logpdf": both(
        lambda y, u: y.logpdf(with_gaps(y, u)) + (y.mean.size - 1) * np.log(u)
    ),
    "FilteredGaussian.marginal_covariances": both(lambda y, u: y.marginal_covariances() / u**2),
    "FilteredGaussian.quantile": both(lambda y, u: y.quantile(0.9) / u),
    "FilteredGaussian.sample": both(lambda y, u: y.sample(2, rng=0) / u),
    "FilteredGaussian.select": both(lambda y, u: y.select(1)),
    "FilteredGaussian.to_frame": both(lambda y, u: y.to_frame().to_numpy() / u),
    "FilteredGaussian.transform": both(lambda y, u: y.transform([[1, 2], [0, 1]], u)),
    "FilteredGaussian.window": both(lambda y, u: y.window(1, 3)),
    "FilteredGaussian.with_labels": both(lambda y, u: y.with_labels(names=["a", "b"])),
    "StationaryGaussian": lambda u: ag.StationaryGaussian(0.5, u, 1.0, u),
    "StationaryGaussian.predict": lambda u: [
        sta.matern(2.5, 2.0, u**2, u).predict({0.4: u, 3.0: -u, 1.0: 0.0}, TIMES, noise * u**2)
        for noise in (0.0, 0.1)
    ],
    "StationaryGaussian.at": lambda u: CONTINUOUS.transform(u).at(TIMES),
    "StationaryGaussian.autocovariance": both_stationary(
        lambda y, u: y.autocovariance([0, 3]) / u**2
    ),
    "StationaryGaussian.impulse_response": both_stationary(
        lambda y, u: y.impulse_response([0, 3]) / u
    ),
    "StationaryGaussian.in_own_filtration": both_stationary(
        lambda y, u: y.select(0).in_own_filtration()
    ),
    "StationaryGaussian.on_horizon": both_stationary(lambda y, u: y.on_horizon(3)),
    "StationaryGaussian.select": both_stationary(lambda y, u: y.select(1)),
    "StationaryGaussian.spectral_density": both_stationary(
        lambda y, u: abs(y.spectral_density([0, 0.3])) / u**2
    ),
    "StationaryGaussian.transform": both_stationary(lambda y, u: y.transform([[1, 2]], u)),
    "StationaryGaussian.with_labels": both_stationary(lambda y, u: y.with_labels(names=["a", "b"])),
    "barycenter": lambda u: [
        solved(ag.barycenter(ss(u)), u),
        solved(ag.barycenter(xs(u)[:2], kind="restricted"), u),
        solved(ag.barycenter(xs(u), kind="martingale"), u),
    ],
    "check_ar1": lambda u: [
        ag.check_ar1(models.ar(0.5, u, 4)).coefs,
        ag.check_ar1(models.ar([0.5, 1e-5], u, 4)).is_ar1,
    ],
    "check_certificate": lambda u: [
        fields(ag.check_certificate(each), u, certified=0, value=2, lower_bound=2)
        for each in (ag.barycenter(xs(u)).coupling, ag.multicausal_coupling(xs(u), np.eye(12)))
    ],
    "couple": lambda u: ag.couple(x(u), x(u, 1)).transport(u * PATHS) / u,
    "diagnose": lambda u: fields(ag.diagnose(xs(u)[:2]), u, regular=0, common_noise=0, unique=0),
    "distance": lambda u: [ag.distance(x(u), x(u, 1)) / u, ag.distance(s(u), s(u, 1)) / u],
    "fixed_point_residual": lambda u: ag.fixed_point_residual(x(u), xs(u)) / u,
    "geodesic": lambda u: [
        (path := ag.geodesic(x(u), x(u, 1)))(0.3),
        path.limits,
        path.is_unique,
    ],
    "martingale_projection": both(lambda y, u: ag.martingale_projection(y)),
    "multicausal_coupling": lambda u: ag.multicausal_coupling(xs(u), np.eye(12)).cost / u**2,
    "pairwise_distances": lambda u: [
        ag.pairwise_distances(ss(u)) / u,
        ag.pairwise_distances([x(u), x(u * (1 + 1e-6))]) / u * 1e6,
    ],
    "spline": lambda u: ag.spline(xs(u), AGES)(45),
    "save": both(lambda y, u: reloaded(y)),
    "load": both_stationary(lambda y, u: reloaded(y)),
    "classical.wasserstein_distance": lambda u: classical.wasserstein_distance(x(u), x(u, 1)) / u,
    "classical.wasserstein_barycenter": lambda u: solved(
        classical.wasserstein_barycenter(xs(u)), u
    ),
    "classical.knothe_rosenblatt_distance": lambda u: (
        classical.knothe_rosenblatt_distance(x(u), x(u, 1)) / u
    ),
    "classical.knothe_rosenblatt_barycenter": lambda u: solved(
        classical.knothe_rosenblatt_barycenter(xs(u)), u
    ),
    "entropic.cost": lambda u: entropic.cost(x(u), x(u, 1), u**2) / u**2,
    "entropic.divergence": lambda u: entropic.divergence(s(u), s(u, 1), u**2) / u**2,
    "entropic.couple": lambda u: fields(
        entropic.couple(x(u), x(u, 1), u**2), u, cost=2, information=0
    ),
    "entropic.barycenter": lambda u: solved(entropic.barycenter(xs(u), epsilon=u**2), u),
    "geometry.FilteredGaussianSpace": horizon_space,
    "geometry.MartingaleSpace": martingale_space,
    "geometry.StationarySpace": lambda u: geometry.StationarySpace(30, 2).to_point(ss(u)) / u,
    "geometry.AdaptedFrechetMean": frechet_mean,
    "learning.VARModels": lambda u: [
        learning.VARModels(scale=False).fit_transform(u * SERIES),
        ag.pairwise_distances(learning.VARModels().fit_transform(u * SERIES, 4 * [0, 1])),
    ],
    "learning.Distances": lambda u: learning.Distances().fit_transform(ss(u)) / u,
    "learning.TangentSpace": lambda u: np.linalg.norm(
        learning.TangentSpace().fit_transform(ss(u)) / u, axis=1
    ),
    "learning.NearestBarycenter": lambda u: (
        learning.NearestBarycenter().fit(ss(u), CLASSES).predict_proba(ss(u))
    ),
    "learning.KMeans": lambda u: fields(
        learning.KMeans(2, 0, n_init=2).fit(ss(u)), u, labels_=0, inertia_=2
    ),
    "learning.recenter": lambda u: learning.recenter(u * SERIES, 4 * [0, 1]),
    "models.from_statsmodels": lambda u: models.from_statsmodels(sarimax(u), 3),
    "models.from_sklearn": lambda u: models.from_sklearn(regressor(u), TIMES),
    "models.from_kernel": lambda u: models.from_kernel(u**2 * Matern(), TIMES, mean=u),
    "models.ar": lambda u: models.ar(0.5, u, 4, intercept=u, start="stationary"),
    "models.arma": lambda u: models.arma(0.5, 2.0, u, 4, start="stationary"),
    "models.var": lambda u: models.var(0.5 * np.eye(2), u**2 * np.ones((2, 2)), 3, start=u),
    "models.ornstein_uhlenbeck": lambda u: models.ornstein_uhlenbeck(1.0, u, 3, level=u),
    "models.brownian_motion": lambda u: models.brownian_motion(u, 3, drift=u),
    "plotting.plot_paths": lambda u: drawn(plotting.plot_paths(x(u), 2, rng=0), u),
    "plotting.plot_fan": lambda u: drawn(plotting.plot_fan(x(u), realised=u * PATHS[0]), u),
    "plotting.plot_variance": lambda u: drawn(plotting.plot_variance(xs(u)), u**2),
    "plotting.plot_covariance_with_start": lambda u: drawn(
        plotting.plot_covariance_with_start(xs(u)), u**2
    ),
    "plotting.plot_geodesic": lambda u: drawn(
        plotting.plot_geodesic(ag.geodesic(s(u), s(u, 1))), u
    ),
    "plotting.plot_impulse_response": lambda u: drawn(
        plotting.plot_impulse_response(CONTINUOUS.transform(u)), u
    ),
    "plotting.plot_autocorrelation": lambda u: drawn(plotting.plot_autocorrelation(ss(u)), 1),
    "plotting.plot_spectrum": lambda u: drawn(plotting.plot_spectrum(ss(u)), u**2),
    "plotting.plot_covariance": lambda u: drawn(plotting.plot_covariance(x(u), x(u, 1)), u**2),
    "plotting.plot_factor": lambda u: drawn(plotting.plot_factor(x(u), x(u, 1)), u),
    "plotting.plot_distances": lambda u: drawn(
        plotting.plot_distances(ag.pairwise_distances(xs(u))), u
    ),
    "plotting.plot_convergence": lambda u: [
        line[-1] for line in drawn(plotting.plot_convergence(ag.barycenter(xs(u))), u**2)
    ],
    "plotting.plot_gaps": lambda u: drawn(plotting.plot_gaps(ag.barycenter(xs(u))), u**2),
    "plotting.plot_ranks": lambda u: drawn(plotting.plot_ranks(ag.barycenter(xs(u))), 1),
    "shapes.align": lambda u: fields(
        shapes.align(x(u), x(u, 1)), u, distance=1, lower_bound=1, matrix=0
    ),
    "shapes.pairwise_distances": lambda u: shapes.pairwise_distances(ss(u)[:3]) / u,
    "shapes.barycenter": lambda u: shapes.barycenter(xs(u)[:3], n_init=8).value / u**2,
    "stationary.fit_var": lambda u: [sta.fit_var(u * SERIES[0]), sta.fit_var(u * GAPPY, 1)],
    "stationary.from_statsmodels": lambda u: sta.from_statsmodels(sarimax(u)),
    "stationary.ar": lambda u: sta.ar(0.5, u, u),
    "stationary.arma": lambda u: sta.arma(0.5, 2.0, u, u),
    "stationary.var": lambda u: sta.var(0.5 * np.eye(2), u**2 * np.ones((2, 2)), u),
    "stationary.ornstein_uhlenbeck": lambda u: sta.ornstein_uhlenbeck(1.0, u, u),
    "stationary.cycle": lambda u: sta.cycle(3.0, 1.5, 8.0, u**2, u),
    "stationary.matern": lambda u: sta.matern(2.5, 2.0, u**2, u),
    "stationary.from_sklearn": lambda u: [
        (read := sta.from_sklearn(regressor(u))).process,
        read.noise / u**2,
    ],
    "stationary.independent_sum": lambda u: sta.independent_sum(s(u), s(u, 1)),
    "stationary.closest_arma": lambda u: fields(
        sta.closest_arma(s(u).select(0), 1, 1, n_init=1), u, distance=1, coefs=0
    ),
    "stationary.to_statsmodels": lambda u: sta.to_statsmodels(s(u), u * SERIES[0]).forecast(2) / u,
    "stationary.to_sklearn": lambda u: sta.to_sklearn(sta.matern(1.5, 1.0, u**2))([[0.0]]) / u**2,
    "stationary.reduce": both_stationary(lambda y, u: sta.reduce(y, 2).distance / u),
    "stats.frechet_variance": lambda u: fields(
        stats.frechet_variance(xs(u)), u, means=2, dynamics_by_outcome=2
    ),
    "stats.median": lambda u: stats.median(xs(u)).distances / u,
    "stats.regress": regression,
    "stats.principal_components": lambda u: fields(
        stats.principal_components(ss(u), 2), u, scores=1, variance_ratio=0, limits=0
    ),
    "stats.change_points": lambda u: fields(
        stats.change_points(5 * ss(u)[:1] + ss(u), min_size=3, n_resamples=49, rng=0),
        u,
        positions=0,
        pvalues=0,
    ),
    "stats.permutation_test": lambda u: fields(
        stats.permutation_test(xs(u)[:3], xs(u)[3:], n_resamples=49, rng=0),
        u,
        statistic=1,
        pvalue=0,
    ),
    "stats.bootstrap_barycenter": lambda u: fields(
        stats.bootstrap_barycenter(ss(u), confidence_level=0.5, n_resamples=3, rng=0),
        u,
        radius=1,
        std_band=1,
    ),
    "stats.compare_recordings": lambda u: fields(
        stats.compare_recordings(u * SERIES[0], u * SERIES[1], 1, n_resamples=19, rng=0),
        u,
        distance=1,
        squared=2,
        interval=1,
        pvalue=0,
    ),
    "stats.barycentric_coordinates": lambda u: fields(
        stats.barycentric_coordinates(s(u), ss(u)[1:3]), u, residual=1
    ),
    "stats.reduce_scenarios": lambda u: fields(
        stats.reduce_scenarios(ss(u), 2, n_init=2, rng=0), u, labels=0, error=1
    ),
    "stats.scenario_tree": both(
        lambda x, u: fields(stats.scenario_tree(x, 60), u, paths=1, distance=1, lower_bound=1)
    ),
    "stats.worst_case": lambda u: stats.worst_case(x(u), 1.0, 0.5 * u).process,
    "stats.local_worst_case": lambda u: (
        stats.local_worst_case(x(u), energy(u), 0.5 * u, n_init=1, rng=0).value / u**2
    ),
}
# These compute nothing in the units of the data.
WITHOUT_UNITS = {"set_dense_limit", "geometry.stable", "stats.Band", "StateSpace"}
# statsmodels' filter takes smaller variances for zero, and to_statsmodels says so.
LEAST_EXPONENT = {"stationary.to_statsmodels": -4, "models.from_statsmodels": -4}


def test_no_public_function_is_left_out():
    def is_covered_here(name):
        owner = name.rpartition(".")[0]
        return owner.islower() or owner in ("", "FilteredGaussian", "StationaryGaussian")

    names = {name for name, parameters in public_api().items() if parameters is not None}
    assert set(filter(is_covered_here, names)) == set(CASES) | WITHOUT_UNITS


def assert_same(found, expected, u):
    if isinstance(expected, list):
        assert len(found) == len(expected)
        for pair in zip(found, expected):
            assert_same(*pair, u)
    elif isinstance(expected, ag.FilteredGaussian | ag.StationaryGaussian):
        assert ag.distance(found.transform(1 / u), expected) < 1e-6
    else:
        assert_allclose(np.asarray(found, float), np.asarray(expected, float), 1e-6, 1e-7)


@functools.cache
def in_unit_one(name):
    return CASES[name](1.0)


@pytest.mark.filterwarnings("ignore:.*of the values of series are missing")
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=2)
@given(exponent=st.floats(-12, 12))
@example(exponent=-12)
@example(exponent=12)
def test_the_units_change_no_answer(name, exponent):
    u = 10.0 ** max(exponent, LEAST_EXPONENT.get(name, -np.inf))
    assert_same(CASES[name](u), in_unit_one(name), u)
