"""The paths that large and slow models take, against those that small ones take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

import adaptedgeom as ag
from adaptedgeom import _limits
from adaptedgeom.learning import VARModels
from adaptedgeom.storage import _balancing, _stationary_operations
from adaptedgeom.systems import _exponentials
from tests.helpers import dense, random_stationary, scipy_distance
from tests.simulated import band_passed, var_models

EPOCHS = band_passed(7, 8, 0)[0]
MODELS = list(VARModels(8).fit_transform(EPOCHS))


def long_double_response(x, n_lags):
    transition, state, observation = (m.astype(np.longdouble) for m in x.state_space)
    rows, d = [], x.state_dim
    for _ in range(n_lags):
        rows.append(observation[:, :d] @ state[:d])
        state = np.vstack([transition[:d] @ state, state[:-d]])
    return np.vstack(rows).astype(float)


def test_large_autoregressions_beside_other_models(rng):
    collinear = VARModels(8).fit_transform(EPOCHS[:1] - EPOCHS[:1].mean(-1, keepdims=True))
    xs = [*MODELS[:3], *collinear, random_stationary(rng, 8, 5, r=9), random_stationary(rng, 8, 70)]
    expected = np.array([[scipy_distance(x, y) for y in xs] for x in xs])
    assert_allclose(ag.pairwise_distances(xs) ** 2, expected, atol=1e-9 * expected.max())
    assert_allclose(ag.pairwise_distances(xs[:2], xs[2:]) ** 2, expected[:2, 2:], rtol=1e-9)
    slow = random_stationary(rng, 8, 2, radius=0.99999)
    for y in xs[3], xs[4], slow:
        assert ag.distance(xs[0], y) ** 2 == pytest.approx(scipy_distance(xs[0], y), rel=1e-9)
    result = ag.barycenter(xs[:5])
    assert result.certified
    assert np.mean([scipy_distance(result.process, x) for x in xs[:5]]) == pytest.approx(
        result.value
    )


def test_band_passed_fits_keep_their_digits():
    x, y = (ag.stationary.fit_var(1e6 * epoch, 10) for epoch in EPOCHS[:2])
    a, b = (long_double_response(each, 6000) for each in (x, y))
    left, _, right = np.linalg.svd(b.T @ a)
    expected = np.sqrt(np.sum((a - b @ left @ right) ** 2) + np.sum((x.mean - y.mean) ** 2))
    assert_allclose([ag.distance(x, y), ag.pairwise_distances([x, y])[0, 1]], expected, rtol=1e-10)
    assert ag.distance(x, x) == 0
    size = np.sqrt(np.sum(a**2) + np.sum(x.mean**2))
    assert ag.distance(x, x.transform(1 + 1e-9)) == pytest.approx(1e-9 * size, rel=1e-4)


def test_a_nearly_predictable_recording_is_fitted_stably():
    for epoch in band_passed(40, 22, 0)[0][:6]:
        assert np.abs(np.linalg.eigvals(ag.stationary.fit_var(epoch, 10).state_space[0])).max() < 1


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("n_states", [6, 20])
def test_reducing_a_response_is_as_good_as_reducing_states(rng, monkeypatch, continuous, n_states):
    xs = [random_stationary(rng, n=10, continuous=continuous, radius=0.8) for _ in range(40)]
    center = ag.barycenter(xs).process
    found = ag.stationary.reduce(center, n_states)
    monkeypatch.setattr(_balancing, "_MANY_STATES", np.inf)
    assert found.distance == pytest.approx(
        ag.stationary.reduce(center, n_states).distance, rel=0.05
    )


def test_steps_that_hardly_differ():
    xs = [ag.models.var(a, c @ c.T, 150) for a, c in var_models("diverse", 120, 3, 0)]
    some = [dense(x) for x in xs[::10]]
    assert_allclose(ag.pairwise_distances(xs)[::10, ::10], ag.pairwise_distances(some), rtol=1e-11)
    assert_allclose(
        ag.pairwise_distances(xs[:1], xs)[0, ::10], ag.pairwise_distances(some)[0], rtol=1e-11
    )
    result = ag.barycenter(xs)  # whose steps start from their neighbours
    assert result.certified and ag.check_certificate(result.coupling).certified


@pytest.mark.parametrize(("p", "q"), [(0, 200), (30, 0), (3, 40)])
def test_long_filters_have_the_spectrum_of_freqz(rng, p, q):
    coefs, ma_coefs, grid = rng.normal(size=p) / 40, rng.normal(size=q), np.linspace(0, 0.5, 64)
    gains = signal.freqz(np.append(1, ma_coefs), np.append(1, -coefs), grid, fs=1)[1]
    found = ag.stationary.arma(coefs, ma_coefs, 1.0).spectral_density(grid)
    assert_allclose(found.ravel(), np.abs(gains) ** 2, rtol=1e-10)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_full_transition_has_the_spectrum_of_single_solves(rng, continuous):
    x, grid = random_stationary(rng, n=30, r=3, continuous=continuous), np.linspace(0, 0.5, 20)
    assert_allclose(x.spectral_density(grid), [x.spectral_density(f) for f in grid], rtol=1e-9)


def test_many_exponentials(rng):
    stiff = ag.StationaryGaussian(np.diag([-1e4, -1e-3]), np.ones((2, 1)), np.eye(2), 0, True)
    for x in stiff, ag.stationary.matern(3.5, 2.0), random_stationary(rng, n=5, continuous=True):
        (f, g, h), lags = x.state_space, np.append([0, 1e-9, 500], rng.exponential(size=20))
        assert_allclose(
            x.impulse_response(lags), h @ linalg.expm(lags[:, None, None] * f) @ g, atol=1e-10
        )
        [steps], roots = _exponentials.sampled([f], [g], lags)
        limit = linalg.solve_continuous_lyapunov(f, -g @ g.T)
        assert_allclose(
            roots @ roots.swapaxes(1, 2), limit - steps @ limit @ steps.swapaxes(1, 2), atol=1e-10
        )


def test_the_size_of_a_long_stretch_of_a_large_model_is_checked():
    with pytest.raises(ag.DenseSizeError, match="the loadings.*stationary.reduce"):
        ag.stationary.arma([], np.full(70, 0.01), 1.0).on_horizon(10**7)


@pytest.mark.parametrize(
    ("continuous", "method", "message"),
    [
        (False, "impulse_response", "the states.*Use fewer lags"),
        (True, "impulse_response", "the states.*Use fewer lags"),
        (True, "at_times", "the loadings.*Use fewer times"),
    ],
)
def test_too_many_lags_or_times_are_refused(monkeypatch, continuous, method, message):
    ones = np.ones((50, 1))
    s = ag.StationaryGaussian(-0.5 * np.eye(50), ones, ones.T, continuous=continuous)
    monkeypatch.setattr(_limits, "_dense_limit", 0)
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 10**7)
    with pytest.raises(MemoryError, match=message):
        getattr(_stationary_operations, method)(s._storage, np.arange(10**6))
