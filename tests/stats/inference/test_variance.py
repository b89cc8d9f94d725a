import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import frechet_value, random_process


def test_the_splits_add_up_and_match_coupled_paths(rng):
    xs, weights = [random_process(rng, 4, 2) for _ in range(5)], rng.dirichlet(np.ones(5))
    spread = ag.stats.frechet_variance(xs, weights)
    assert spread.variance == pytest.approx(frechet_value(spread.barycenter.process, xs, weights))
    assert spread.means + spread.dynamics == pytest.approx(spread.variance)
    assert_allclose(spread.to_frame().sum(), [spread.means, spread.dynamics, spread.dynamics])
    paths = spread.barycenter.coupling.sample(50_000, rng)
    squares = (paths - np.average(paths, axis=0, weights=weights)) ** 2
    by_time = weights @ squares.mean(axis=1).sum(axis=-1)
    assert_allclose(by_time, spread.means_by_time + spread.dynamics_by_outcome, rtol=0.03)


def test_it_finds_when_models_disagree():
    sigmas = np.ones((2, 6))
    sigmas[1, 3] = 3
    spread = ag.stats.frechet_variance([ag.models.ar(0.5, sigma, 6) for sigma in sigmas])
    assert spread.means == 0
    assert_allclose(spread.dynamics_by_time, [0, 0, 0, 1 + 1 / 4 + 1 / 16, 0, 0], atol=1e-12)
    assert_allclose(spread.dynamics_by_outcome, [0, 0, 0, 1, 1 / 4, 1 / 16], atol=1e-12)


def test_one_model_is_too_few(rng):
    with pytest.raises(ValueError, match="xs has 1 model, too few"):
        ag.stats.frechet_variance([random_process(rng)])
