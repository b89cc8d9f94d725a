import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import assert_has_law, dense, random_system

from_state_space = ag.FilteredGaussian.from_state_space


def unrolled(transition, loading, observation, start):
    """The map from (start, noises) to the path, by a plain loop."""
    n_times, _, width = loading.shape
    state, rows = np.hstack([start, np.zeros((len(start), n_times * width))]), []
    for t in range(n_times):
        state = transition[t] @ state
        state[:, start.shape[1] + t * width :][:, :width] = loading[t]
        rows.append(observation[t] @ state)
    return np.vstack(rows)


@pytest.mark.parametrize("varying", [False, True])
def test_a_system_acts_like_its_dense_factor(rng, varying):
    x = random_system(rng, n_times=70, r=3, varying=varying)
    assert_allclose(x.factor, unrolled(*x.state_space, np.zeros((3, 0))), atol=1e-12)
    assert_allclose(x.marginal_covariances(), dense(x).marginal_covariances(), atol=1e-11)
    assert_allclose(x.sample(3, rng=1), dense(x).sample(3, rng=1), atol=1e-11)
    assert x.is_regular()
    assert not x.is_martingale()


@pytest.mark.parametrize("varying", [False, True])
def test_hidden_states_give_the_cholesky_factor_of_the_observations(rng, varying):
    n_times = 60
    system = random_system(rng, n_times, d=2, n=3, r=4, varying=varying).state_space
    start, noise = rng.normal(size=(3, 2)), np.array([[0.5, 0.1], [0.1, 0.2]])
    x = from_state_space(*system, observation_cov=noise, initial_cov=start @ start.T)
    root = unrolled(*system, start)
    expected = np.linalg.cholesky(root @ root.T + np.kron(np.eye(n_times), noise))
    assert_allclose(x.factor, expected, atol=1e-10)


def test_the_mean_follows_the_state_equation():
    x = from_state_space(0.5, 1, 2, 3, initial_mean=8, state_intercept=1, mean=[10, 20, 30])
    assert_allclose(x.mean.ravel(), [20, 27, 35.5])
    assert_has_law(x.sample(5000, rng=0), x)


def test_nothing_is_learnt_once_a_deterministic_state_is_known():
    cos, sin = np.cos(0.7), np.sin(0.7)
    x = from_state_space(
        [[cos, sin], [-sin, cos]], np.zeros((2, 1)), [[1, 0.3]], 50, initial_cov=np.eye(2)
    )
    assert list(np.flatnonzero(x.factor.any(axis=0))) == [0, 1]
    assert_allclose(x.factor, ag.FilteredGaussian.from_covariance(x.covariance()).factor, atol=1e-9)


def test_a_repeated_observation_adds_no_noise():
    x = from_state_space(0.9, 1, [[1], [2]], 6)
    assert list(x.factor.any(axis=0)) == [True, False] * 6


def test_a_non_invertible_average_from_a_known_start_keeps_its_noise():
    expected = ag.models.arma([], [2.1], 1.3, 200)
    assert ag.distance(from_state_space(*expected.state_space), expected) < 1e-11


def test_the_matrices_rebuild_a_barycenter(rng):
    x = ag.barycenter([random_system(rng, 12, d=1, varying=True) for _ in range(8)]).process
    assert x.noise_dim > 1
    rebuilt = from_state_space(*x.state_space, mean=x.mean, own_filtration=False)
    assert ag.distance(x, rebuilt) < 1e-12


def test_dense_arrays_are_refused_with_their_size():
    x = ag.models.ar(0.5, 1.0, 100_000)
    with pytest.raises(ag.DenseSizeError, match=r"74.5 GiB.*marginal_covariances.*set_dense_limit"):
        _ = x.factor
    with pytest.raises(ag.DenseSizeError, match="covariance would have shape"):
        x.covariance()


def test_the_dense_limit_is_adjustable():
    x, previous = ag.models.ar(0.5, 1.0, 10), ag.set_dense_limit(799)
    try:
        with pytest.raises(ag.DenseSizeError, match="800 bytes"):
            _ = x.factor
    finally:
        assert ag.set_dense_limit(previous) == 799
    assert x.factor.shape == (10, 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_times": None}, "n_times is needed"),
        ({"transition": np.ones((2, 3))}, "transition has shape.*be square"),
        ({"transition": np.ones((4, 2, 2))}, "transition has 4 times"),
        ({"loading": np.ones((3, 1))}, "loading has shape"),
        ({"observation": [1, 0]}, "observation has shape"),
        ({"observation_cov": np.eye(2)}, "observation_cov has shape"),
        ({"observation_cov": -1}, "observation_cov is not positive semidefinite"),
        ({"initial_cov": 1}, "initial_cov has shape"),
        ({"initial_mean": [1, 2, 3]}, "initial_mean has shape"),
        ({"initial_cov": np.eye(2), "own_filtration": False}, "own_filtration=False allows"),
    ],
)
def test_bad_systems_are_refused(arguments, message):
    valid = {"transition": np.eye(2), "loading": np.eye(2), "observation": [[1, 0]], "n_times": 5}
    with pytest.raises(ValueError, match=message):
        from_state_space(**valid | arguments)
