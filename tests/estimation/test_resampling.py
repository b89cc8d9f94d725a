import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.estimation._resampling import ResidualBootstrap
from adaptedgeom.estimation._yule_walker import Completions, Sample

COEFS = [[[0.5, 0.4], [-0.2, 0.3]], [[0.2, 0.0], [0.1, -0.3]]]
X = ag.models.var(COEFS, [[1, 0.5], [0.5, 2]], 300).sample(1, rng=0)[0] * [1, 30] + [5, -70]


def autocovariances(x, n_lags):
    x = x - x.mean(axis=0)
    return np.array([x[lag:].T @ x[: len(x) - lag] for lag in range(n_lags + 1)]) / len(x)


def test_pooled_moments_are_weighted_by_length():
    short, long = 3 * X[:50] + 1, X[50:]
    sample = Sample([Completions(np.array([short, 2 * short]), 40), long], 2, pool=True)
    expected = (40 * 2.5 * autocovariances(short, 2) + 250 * autocovariances(long, 2)) / 290
    assert_allclose(sample.correlations[0] * np.outer(*2 * [sample.deviations]), expected)
    assert_allclose(sample.means[0], (60 * short.mean(axis=0) + 250 * long.mean(axis=0)) / 290)
    assert sample.lengths.tolist() == [290]


def test_the_residuals_and_the_root_are_those_of_the_fit():
    x = X[:, :1]
    g0, g1, g2 = autocovariances(x, 2).ravel()
    a, b = np.linalg.solve([[g0, g1], [g1, g0]], [g1, g2])
    shocks = x[2:] - a * x[1:-1] - b * x[:-2]
    fit = ResidualBootstrap([x], 2)
    assert_allclose(fit.residuals, (shocks - shocks.mean()) / shocks.std(), atol=1e-8)
    assert fit.spectral_radius == pytest.approx(np.abs(np.roots([1, -a, -b])).max())


def test_pooled_residuals_leave_out_the_levels_and_the_seam():
    fit = ResidualBootstrap([X, X + 1000], 2)
    assert_allclose(fit.residuals, np.tile(ResidualBootstrap([X], 2).residuals, (2, 1)), atol=1e-8)


@pytest.mark.parametrize("order", [0, 2])
def test_paths_have_the_moments_of_the_fit_from_their_start(order, rng):
    paths = ResidualBootstrap([X], order).paths(8000, 35, rng)
    assert paths.shape == (8000, 35, 2)
    standard = (paths - X.mean(axis=0)) / X.std(axis=0)
    expected = autocovariances(X / X.std(axis=0), order)
    for start in 0, 31:  # The second stretch spans two blocks.
        assert_allclose(standard[:, start].mean(axis=0), 0, atol=0.05)
        found = [standard[:, start + lag].T @ standard[:, start] / 8000 for lag in range(order + 1)]
        assert_allclose(found, expected, atol=0.06)


def test_the_noise_keeps_its_shape(rng):
    x = rng.choice([0.0, 1.0], (200, 1), p=[0.9, 0.1])
    assert len(np.unique(ResidualBootstrap([x], 0).paths(5, 100, rng).round(8))) == 2


def test_constant_and_collinear_channels_stay_so(rng):
    x = np.column_stack([X, X[:, 0] - X[:, 1], np.full(300, 7.0)])
    fit = ResidualBootstrap([x], 1)
    paths = fit.paths(3, 50, rng)
    assert_allclose(paths[..., 2], paths[..., 0] - paths[..., 1], atol=1e-8)
    assert (paths[..., 3] == 7).all()
    assert np.sum(fit.residuals**2) == pytest.approx(2 * 299)
