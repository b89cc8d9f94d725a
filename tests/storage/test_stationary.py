"""Distances and barycenters of stationary processes are exact, however slowly they forget."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stationary, stats
from tests.helpers import (
    SOLVERS,
    conic_gain,
    frechet_value,
    random_stationary,
    scipy_cross_product,
    scipy_distance,
    seeds,
)
from tests.simulated import var_models

AR = [stationary.arma(a, [], 1.0) for a in (0.9, 0.7, 0.8, -0.5)]


def assorted(rng, count, continuous=False, radii=(0.3, 0.9, 0.9999)):
    return [
        random_stationary(
            rng, 2, rng.integers(1, 5), rng.integers(1, 4), continuous, rng.choice(radii)
        )
        for _ in range(count)
    ]


def test_published_values():
    x, y = stationary.arma(0.9, [], 1.0), stationary.arma(-0.4, [], 2.0)
    assert ag.distance(x, y) ** 2 == pytest.approx(7.08388618605337, rel=1e-14)
    x, y = stationary.matern(1.5, 0.5), stationary.matern(1.5, 1.5)
    assert ag.distance(x, y) ** 2 == pytest.approx(0.700961894, abs=1e-9)


@given(seeds, st.booleans())
def test_distances_agree_with_scipy(seed, continuous):
    xs = assorted(np.random.default_rng(seed), 3, continuous)
    xs.append(ag.geodesic(xs[0], xs[1])(0.3))
    expected = [[scipy_distance(x, y) * (x is not y) for y in xs] for x in xs]
    assert_allclose(ag.pairwise_distances(xs) ** 2, expected, rtol=1e-7)
    assert_allclose(ag.pairwise_distances(xs[:1], xs) ** 2, expected[:1], rtol=1e-7)
    assert ag.distance(xs[0], xs[3]) == pytest.approx(0.3 * ag.distance(xs[0], xs[1]), rel=1e-10)
    assert ag.distance(xs[3], xs[3]) == 0


@pytest.mark.parametrize("continuous", [False, True])
def test_many_models_of_very_different_memory(rng, continuous):
    xs = assorted(rng, 130, continuous, (0.1, 0.5, 0.9, 0.9, 0.99, 0.99999))
    matrix = ag.pairwise_distances(xs)
    for i, j in rng.integers(130, size=(60, 2)):
        assert matrix[i, j] == pytest.approx(ag.distance(xs[i], xs[j]), rel=1e-10)
    assert_allclose(ag.pairwise_distances(xs[:60], xs[60:]), matrix[:60, 60:], rtol=1e-10)


@pytest.mark.parametrize(("continuous", "dt", "n_times"), [(False, 1, 4000), (True, 0.02, 20_000)])
def test_it_is_the_limit_of_the_finite_horizon(rng, continuous, dt, n_times):
    x, y = (random_stationary(rng, r=r, continuous=continuous, radius=0.6) for r in (2, 3))
    finite = ag.distance(x.on_horizon(n_times, dt), y.on_horizon(n_times, dt)) ** 2 / n_times
    assert finite == pytest.approx(ag.distance(x, y) ** 2, rel=5e-3)


def exact_product(x, y):
    """Of two AR(2) responses, in rational arithmetic."""
    (a1, a2), (b1, b2) = (map(Fraction, coefs) for coefs in (x, y))
    top = 1 - a2 * b2
    return top / (top**2 - a1 * b1 * (1 + a2 * b2) - a1**2 * b2 - b1**2 * a2)


@pytest.mark.parametrize(
    "coefs",
    [(0.5, 0), (0.99999, 0), (-0.99999, 0), (1.8, -0.81), (1.98, -0.9801), (1.0, -0.9999)],
)
def test_close_models_keep_four_digits(coefs):
    size, step = exact_product(coefs, coefs), 1e-9
    while True:  # until they differ by about 1e-9 of their size, or in the last place
        near = (coefs[0] - max(step, np.spacing(abs(coefs[0]))), coefs[1])
        squared = size + exact_product(near, near) - 2 * exact_product(coefs, near)
        if squared < 4e-18 * size or step < 1e-16:
            break
        step /= 2
    xs = [stationary.arma(c, [], 1.0) for c in (coefs, near)]
    for found in (
        ag.distance(*xs),
        ag.pairwise_distances(xs)[0, 1],
        2 * ag.barycenter(xs).value ** 0.5,
    ):
        assert found == pytest.approx(float(squared) ** 0.5, rel=1e-4, abs=0)


def test_moving_averages_delays_and_white_noise():
    white, late = stationary.arma([], [], 2.0), stationary.arma([], [0] * 99 + [3], 2.0)
    assert ag.distance(white, late) == pytest.approx(6)
    assert ag.distance(white, stationary.arma(0.5, [], 0.0)) == pytest.approx(2)
    assert_allclose(ag.pairwise_distances([white, late, white])[0], [0, 6, 0])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("continuous", [False, True])
def test_the_barycenter_agrees_with_a_conic_solver(rng, solver, continuous):
    xs, weights = assorted(rng, 5, continuous, (0.5, 0.9)), rng.dirichlet(np.ones(5))
    gram = np.block(
        [
            [u * w * scipy_cross_product(x, y) for y, w in zip(xs, weights)]
            for x, u in zip(xs, weights)
        ]
    )
    mean = weights @ [x.mean for x in xs]
    energy = weights @ [
        np.trace(scipy_cross_product(x, x)) + np.sum((x.mean - mean) ** 2) for x in xs
    ]
    result = ag.barycenter(xs, weights, solver=solver)
    assert result.certified and result.process.continuous == continuous
    assert result.value == pytest.approx(
        energy - conic_gain(gram, [x.noise_dim for x in xs]), rel=1e-6
    )
    assert frechet_value(result.process, xs, weights) == pytest.approx(result.value, rel=1e-10)
    assert ag.check_certificate(result.coupling).certified
    restricted = ag.barycenter(xs, weights, "restricted")
    assert restricted.process.noise_dim == 2
    assert frechet_value(restricted.process, xs, weights) == pytest.approx(
        restricted.value, rel=1e-10
    )


def test_cutting_far_lags_leaves_both_bounds_true():
    xs = [stationary.var(coefs, chol @ chol.T) for coefs, chol in var_models("diverse", 400, 3, 0)]
    result = ag.barycenter(xs)
    assert result.certified
    assert result.lower_bound <= result.coupling.cost <= result.value
    assert result.value == pytest.approx(result.coupling.cost, rel=1e-10)


def test_the_average_of_ornstein_uhlenbeck_kernels():
    xs = [stationary.ornstein_uhlenbeck(*pair) for pair in [(1e-3, 0.1), (1e3, 20.0)]]
    lags = np.array([0, 1e-3, 5.0])
    response = ag.barycenter(xs).process.impulse_response(lags).ravel()
    assert_allclose(np.abs(response), (0.1 * np.exp(-1e-3 * lags) + 20 * np.exp(-1e3 * lags)) / 2)


def test_statistics_and_splines_take_them():
    assert stats.frechet_variance(AR).dynamics == pytest.approx(ag.barycenter(AR).value)
    assert stats.permutation_test(AR[:3] * 2, AR[3:] * 6, rng=0).pvalue < 0.01
    found = stats.barycentric_coordinates(ag.barycenter(AR, [4, 3, 0, 3]).process, AR)
    assert_allclose(found.weights, [0.4, 0.3, 0, 0.3], atol=1e-6)
    scenarios = stats.reduce_scenarios(AR, 2, rng=0)
    assert list(scenarios.labels) == [0, 0, 0, 1]
    assert ag.distance(scenarios.processes[1], AR[3]) < 1e-12
    assert ag.distance(ag.spline(AR, [0, 1, 2, 4])(2), AR[2]) < 1e-12


@pytest.mark.parametrize(
    "call",
    [
        lambda: ag.distance(AR[0], ag.models.ar(0.5, 1.0, 1)),
        lambda: ag.barycenter([AR[0], stationary.matern(0.5, 1.0)]),
        lambda: ag.barycenter(AR, kind="martingale"),
        lambda: ag.barycenter(AR).coupling.sample(1),
        lambda: ag.check_ar1(AR[0]),
        lambda: ag.martingale_projection(AR[0]),
        lambda: ag.classical.wasserstein_barycenter(AR),
        lambda: stats.worst_case(AR[0], 1.0, 1.0),
        lambda: ag.plotting.plot_fan(AR[0]),
        lambda: ag.plotting.plot_variance(AR[0]),
        lambda: ag.geometry.FilteredGaussianSpace(2).to_point(AR[0]),
        lambda: AR[0].sample(3),
        lambda: AR[0].n_times,
    ],
)
def test_what_needs_a_horizon_says_so(call):
    with pytest.raises((TypeError, ValueError, AttributeError), match="on_horizon"):
        call()


def test_even_times_share_one_transition():
    [term] = stationary.matern(1.5, 1.0).at(np.arange(6) / 2)._storage.terms
    assert len(term.transition) == 1


def test_a_sampled_constant_keeps_one_noise():
    sampled = stationary.ornstein_uhlenbeck(1.0, 0.0, 3.0).on_horizon(3, 0.5)
    assert sampled.noise_dim == 1
    assert not sampled.covariance().any()
