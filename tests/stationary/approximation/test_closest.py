import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.stationary.approximation import _closest
from tests.helpers import random_stationary
from tests.simulated import var_parameters


def turned(x, rng, width):
    f, g, h = x.state_space
    rotation = np.linalg.qr(rng.normal(size=(width, width)))[0][: x.noise_dim]
    return ag.StationaryGaussian(f, g @ rotation, h, x.mean)


@pytest.mark.parametrize(
    ("coefs", "ma_coefs"), [([], []), ([0.9995], []), ([], [0.4, -0.3]), ([1.2, -0.8], [0.5])]
)
def test_an_arma_is_recovered(rng, coefs, ma_coefs):
    s = turned(stationary.arma(coefs, ma_coefs, 3e-6, 5.0), rng, 3)
    found = stationary.closest_arma(s, len(coefs), len(ma_coefs))
    assert_allclose(
        [*found.coefs, *found.ma_coefs, found.cov.item() / 9e-12], [*coefs, *ma_coefs, 1]
    )
    assert found.distance < 1e-13 and found.status is ag.Status.CONVERGED
    assert stationary.closest_arma(s, len(coefs) + 1, len(ma_coefs) + 1).distance < 1e-12


def test_a_var_is_recovered(rng):
    [coefs], [cov] = var_parameters(1, 3, 0)
    found = stationary.closest_arma(turned(stationary.var(coefs, cov), rng, 5), 2)
    assert_allclose(found.coefs, coefs, atol=1e-9)
    assert_allclose(found.cov, cov, atol=1e-9)


@pytest.mark.parametrize(("p", "q"), [(1, 0), (0, 2), (1, 1), (2, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_no_optimiser_finds_a_nearer_arma(p, q, seed):
    rng = np.random.default_rng(seed)
    s = random_stationary(rng, 1, 6, 2, radius=0.8)
    target, impulse = s.impulse_response(range(400))[:, 0], np.eye(1, 400)[0]

    def cost(point):
        above, below = np.append(1, point[p:]), np.append(1, -point[:p])
        if np.abs([0, *np.roots(above), *np.roots(below) / 0.97]).max() >= 1:
            return 1e9
        response = lfilter(above, below, impulse)
        return np.sum(target**2) - np.sum((response @ target) ** 2) / (response @ response)

    best = min(
        minimize(cost, x, method="Nelder-Mead").fun for x in rng.uniform(-0.5, 0.5, (6, p + q))
    )
    found = stationary.closest_arma(s, p, q)
    assert found.distance**2 <= best * (1 + 1e-6)
    model = stationary.arma(found.coefs, found.ma_coefs, found.cov.item() ** 0.5, s.mean)
    assert found.distance == pytest.approx(ag.distance(model, s))
    assert np.abs([0, *np.roots(np.append(1, found.ma_coefs))]).max() < 1


def test_no_optimiser_finds_a_nearer_var(rng):
    s = ag.barycenter([stationary.var(*pair) for pair in zip(*var_parameters(3, 2, 1))]).process

    def cost(point):
        a, root = point[:4].reshape(2, 2), point[4:].reshape(2, 2)
        stable = np.abs(np.linalg.eigvals(a)).max() < 0.999
        return ag.distance(ag.StationaryGaussian(a, root, np.eye(2)), s) ** 2 if stable else 1e3

    best = min(minimize(cost, 0.3 * rng.normal(size=8), tol=1e-4).fun for _ in range(2))
    assert stationary.closest_arma(s, 1).distance ** 2 <= best * (1 + 1e-7)
    assert stationary.closest_arma(s, 0).coefs.shape == (0, 2, 2)
    with pytest.raises(ValueError, match="only a VAR"):
        stationary.closest_arma(s, 1, 1)


def test_continuous_time_has_no_nearest_arma():
    with pytest.raises(ValueError, match="an ARMA model"):
        stationary.closest_arma(stationary.ornstein_uhlenbeck(1.0, 1.0), 1)


def test_a_model_with_many_states_is_still_recovered(monkeypatch):
    monkeypatch.setattr(_closest, "_MOST_STATES", 1)
    [coefs], [cov] = var_parameters(1, 3, 0)
    assert stationary.closest_arma(stationary.var(coefs, cov), 2, n_init=1).distance < 1e-8
    assert stationary.closest_arma(stationary.arma(0.5, 0.4, 1.0), 1, 1, n_init=1).distance < 1e-8


def test_a_moving_average_may_be_longer_than_the_response():
    found = stationary.closest_arma(stationary.arma([], 0.5, 1.0), 0, 30, n_init=1)
    assert_allclose(found.ma_coefs, 0.5 * np.eye(30)[0], atol=1e-8)
