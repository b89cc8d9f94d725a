import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

import adaptedgeom as ag
from adaptedgeom import stationary
from tests.helpers import random_stationary, seeds


def any_stationary(rng, continuous):
    d, r = rng.integers(1, 4, size=2)
    x, y = (random_stationary(rng, d, rng.integers(1, 5), r, continuous) for _ in range(2))
    return ag.geodesic(x, y)(0.4) if rng.random() < 0.5 else x


@given(seeds, st.booleans())
def test_moments_agree_with_scipy(seed, continuous):
    s = any_stationary(np.random.default_rng(seed), continuous)
    f, g, h = s.state_space
    state = (
        solve_continuous_lyapunov(f, -g @ g.T)
        if continuous
        else solve_discrete_lyapunov(f, g @ g.T)
    )
    steps = np.array(
        [expm(f * j) if continuous else np.linalg.matrix_power(f, j) for j in (0, 2, 37)]
    )
    assert_allclose(s.impulse_response([0, 2, 37]), h @ steps @ g, atol=1e-10)
    assert_allclose(s.autocovariance([0, 2, 37]), h @ steps @ state @ h.T, atol=1e-8)
    assert_allclose(s.autocovariance(-2), s.autocovariance(2).T)
    dt = 0.7 if continuous else 1
    x = s.on_horizon(4, dt)
    blocks = s.autocovariance(dt * np.subtract.outer(range(4), range(4)))
    assert_allclose(x.covariance(), blocks.swapaxes(1, 2).reshape(x.mean.size, -1), atol=1e-8)
    assert_array_equal(x.mean[3], s.mean)


def test_the_spectrum_is_the_fourier_transform_of_the_autocovariance(rng):
    s = random_stationary(rng, radius=0.5)
    integral = quad_vec(lambda f: s.spectral_density(f) * np.exp(2j * np.pi * f), -0.5, 0.5)[0]
    assert_allclose(integral, s.autocovariance(1), atol=1e-9)
    s = stationary.matern(1.5, 2.0, 3.0)
    assert quad_vec(s.spectral_density, -np.inf, np.inf)[0] == pytest.approx(3)


@given(seeds, st.booleans())
def test_the_own_filtration_keeps_the_law(seed, continuous):
    s = any_stationary(np.random.default_rng(seed), continuous)
    own, expected = s.in_own_filtration(), s.autocovariance(range(5))
    assert own.noise_dim == s.state_dim
    assert_allclose(own.autocovariance(range(5)), expected, atol=1e-8 * expected.max())
    assert ag.distance(own.in_own_filtration(), own) < 1e-7 * expected.max() ** 0.5


@pytest.mark.parametrize("r", [1, 2, 3])
def test_the_own_filtration_is_the_limit_of_the_cholesky_factor(rng, r):
    s = random_stationary(rng, r=r, radius=0.6)
    factor = s.on_horizon(400).in_own_filtration().factor
    assert_allclose(
        s.in_own_filtration().impulse_response(range(5)).reshape(10, 2),
        factor[-10:, -10:-8],
        atol=1e-8,
    )


def test_delays_and_zeros_are_factored_out():
    delayed = ag.StationaryGaussian(np.eye(3, k=-1), np.eye(3, 1), [[0, 1, 3]])
    assert ag.distance(delayed.in_own_filtration(), stationary.arma([], 1 / 3, 3.0)) < 1e-12
    both = stationary.arma(0.5, [3, 2], 1.0)  # zeros on and inside the unit circle
    assert ag.distance(both.in_own_filtration(), stationary.arma(0.5, [1.5, 0.5], 2.0)) < 1e-6
    f, g, h = stationary.matern(1.5, 1.0).state_space
    wrong, right = (
        ag.StationaryGaussian(f, g, h + sign * h @ f, continuous=True) for sign in (-1, 1)
    )
    assert ag.distance(wrong.in_own_filtration(), right) < 1e-10
    for s in stationary.arma([], 1.0, 1.0), stationary.matern(2.5, 1.0):
        assert ag.distance(s.in_own_filtration(), s) < 1e-13


@pytest.mark.parametrize("continuous", [False, True])
def test_files_pickles_and_maps(rng, continuous):
    s = ag.barycenter([random_stationary(rng, continuous=continuous) for _ in range(3)]).process
    s, file = s.with_labels(names=["a", "b"]), io.BytesIO()
    ag.save(file, s)
    for copy in ag.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(s)):
        assert (repr(copy), ag.distance(copy, s)) == (repr(s), 0)
    mapped = s.transform([2, 3], 1.0).select("b")
    assert_allclose(mapped.autocovariance(1), 9 * s.autocovariance(1)[1:, 1:])
    assert_allclose(mapped.mean, 3 * s.mean[1] + 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stationary.arma([2, -1], [], 1.0), "unit root.*differences"),
        (lambda: stationary.var(1.1 * np.eye(2), np.eye(2)), "unstable"),
        (lambda: ag.StationaryGaussian(0.5, 1, 1, continuous=True), "unstable.*real part"),
        (
            lambda: ag.StationaryGaussian([[0, 1], [-1, 0]], np.eye(2), np.eye(2), 0, True),
            "unit root",
        ),
        (lambda: stationary.ornstein_uhlenbeck(0, 1), "positive rate"),
        (lambda: stationary.matern(2, 1), "choose 0.5"),
        (lambda: stationary.var(np.eye(2) / 2, np.eye(3)), "cov has shape"),
        (lambda: ag.StationaryGaussian(np.zeros((4, 1, 1)), 1, 1), "axis of time"),
        (lambda: stationary.arma(0.5, [], 1).impulse_response([0.5]), "whole numbers"),
        (lambda: stationary.arma(0.5, [], 1).impulse_response([-1]), "negative"),
        (lambda: stationary.arma(0.5, [], 1).on_horizon(3, dt=0.1), "discrete time"),
        (lambda: ag.distance(*[stationary.arma(0.5, [], 1e160)] * 2), "overflows"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
