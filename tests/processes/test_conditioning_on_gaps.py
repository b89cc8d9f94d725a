"""Conditioning state-space models on any entries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import dense, random_system, seeds


def awkward_system(rng):
    """Ordinary, an ensemble or singular; with delays, repeated variables and odd units."""
    n_times, d, n, r = rng.integers(2, 14), *rng.integers(1, 4, 3)
    if rng.random() < 0.5:
        x = random_system(rng, n_times, d, n, r, rng.random() < 0.5)
        return ag.geodesic(x, random_system(rng, n_times, d))(0.4) if rng.random() < 0.3 else x
    f, g, h = (
        rng.integers(-1, 2, shape) * (rng.random(shape) < 0.7) for shape in ((n, n), (n, r), (d, n))
    )
    units = 10.0 ** rng.integers(-3, 4, (d, 1))
    return ag.FilteredGaussian.from_state_space(
        0.6 * f, g, units * h, n_times, own_filtration=False
    )


@given(seeds)
@settings(max_examples=150)
def test_any_pattern_agrees_with_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    x = awkward_system(rng)
    scales = np.sqrt(np.einsum("tii->i", x.marginal_covariances()))
    assume(scales.min() > 1e-12)
    noise = rng.choice([0, 0, 0.3]) * rng.integers(0, 2, x.mean.shape) * scales**2
    values = x.sample(1, rng)[0] + np.sqrt(noise) * rng.normal(size=x.mean.shape)
    values[rng.random(values.shape) < rng.random()] = np.nan
    found, expected = (
        each.condition(values, noise).transform(1 / scales) for each in (x, dense(x))
    )
    assert found.state_space is not None
    assert_allclose(found.mean, expected.mean, atol=1e-7)
    assert_allclose(found.covariance(), expected.covariance(), atol=1e-9)
    pivots = np.abs(np.diag(expected.factor))
    if pivots[pivots > 0].min(initial=1) > 1e-3:  # else rounding decides the filtration
        assert ag.distance(found, expected) < 1e-6


@pytest.mark.parametrize("store", [lambda x: x, dense])
def test_noise_against_the_textbook_formula(rng, store):
    x = store(random_system(rng, 6).with_labels(names=["a", "b"]))
    x, values = x.with_labels(names=["a", "b"]), rng.normal(size=(6, 2))
    values[[1, 4], [0, 1]] = np.nan
    seen, cov = ~np.isnan(values.ravel()), x.covariance()
    joint = (cov + np.diag(np.tile([0.2, 0.7], 6)))[np.ix_(seen, seen)]
    gain, errors = np.linalg.solve(joint, cov[seen]).T, (values - x.mean).ravel()[seen]
    density = (
        -(errors @ np.linalg.solve(joint, errors) + np.linalg.slogdet(2 * np.pi * joint)[1]) / 2
    )
    by_entry = pd.DataFrame({"b": [0.7] * 6, "a": 0.2})
    for noise in [0.2, 0.7], {"b": 0.7, "a": 0.2}, by_entry:
        found = x.condition(values, noise=noise)
        assert_allclose(found.mean.ravel(), x.mean.ravel() + gain @ errors)
        assert_allclose(found.covariance(), cov - gain @ cov[seen], atol=1e-12)
        assert x.logpdf(values, noise=noise) == pytest.approx(density)
    with pytest.raises(ValueError, match="noise is negative"):
        x.condition(values, noise=-1)


def test_against_the_smoother_of_statsmodels(rng):
    x = ag.models.arma([0.5, 0.3], [1.8], 1.0, 3000, start="stationary")
    values = x.sample(1, rng)[0, :, 0]
    values[rng.random(3000) < 0.3] = np.nan
    smoothed = sm.tsa.SARIMAX(values, order=(2, 0, 1), enforce_invertibility=False)
    smoothed = smoothed.smooth([0.5, 0.3, 1.8, 1.0])
    found = x.condition(values)
    assert_allclose(found.mean[:, 0], smoothed.smoothed_state[0], atol=1e-6)
    assert_allclose(
        found.marginal_covariances()[:, 0, 0], smoothed.smoothed_state_cov[0, 0], atol=1e-6
    )


def test_a_long_bridge():
    times = np.arange(1, 5001)
    bridge = ag.models.ar(1.0, 1.0, 5000).condition(np.where(times == 5000, 50.0, np.nan))
    assert_allclose(bridge.mean[:, 0], times / 100)
    assert_allclose(bridge.marginal_covariances()[:, 0, 0], times * (1 - times / 5000), atol=1e-8)
