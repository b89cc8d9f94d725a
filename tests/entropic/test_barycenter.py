import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import adaptedgeom as ag
from adaptedgeom import entropic
from adaptedgeom.entropic import _solve
from tests.helpers import dense, families, random_process, random_stationary, ten_ar1, workload

ANGLES = 2 * np.pi * np.arange(3) / 3
THREE = [ag.FilteredGaussian([[np.cos(a)], [np.sin(a)]], state_dim=2) for a in ANGLES]


def objective(x, xs, epsilon, weights=None):
    return np.average([entropic.cost(each, x, epsilon) for each in xs], weights=weights)


@pytest.mark.parametrize(("epsilon", "value"), [(0.1, 0.66512925), (0.5, 0.92328680), (1e-11, 0.5)])
def test_three_directions(epsilon, value):
    result = entropic.barycenter(THREE, epsilon=epsilon)
    assert (result.certified, result.process.noise_dim, result.collapsed) == (True, 2, False)
    assert result.value == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("epsilon", [1.0, 7.0, 1e300])
def test_a_collapse_is_reported(epsilon):
    with pytest.warns(UserWarning, match="collapsed.*below epsilon=1\\."):
        result = entropic.barycenter(THREE, epsilon=epsilon)
    assert result.certified and result.collapsed
    assert result.value == pytest.approx(1)
    assert not result.process.factor.any()


@pytest.mark.parametrize("epsilon", [1e-8, 0.01, 1.0, 1.9999, 3.0, 7.9999])
def test_each_direction_shrinks_until_it_is_dropped(epsilon):
    result = entropic.barycenter(
        [ag.FilteredGaussian(np.diag([2.0, 1.0, 0]), state_dim=3)], epsilon=epsilon
    )
    expected = np.maximum(np.array([4, 1, 0]) - epsilon / 2, 0)
    assert_allclose(result.process.covariance(), np.diag(expected), atol=1e-6)
    assert result.process.noise_dim == np.count_nonzero(expected)


@given(families(ensembles=True), st.floats(-8, 1))
def test_it_is_certified_for_any_epsilon(xs, power):
    energy = np.mean([np.sum(x.factor**2) for x in xs]) / xs[0].n_times or 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*collapsed")
        result = entropic.barycenter(xs, epsilon=energy * 10**power)
    assert result.certified
    assert result.value == pytest.approx(
        objective(result.process, xs, result.epsilon), rel=1e-7, abs=1e-13
    )
    assert np.array_equal(result.ranks == 0, result.epsilon >= result.thresholds * (1 - 1e-12))


@pytest.mark.parametrize("epsilon", [0.05, 2.0])
def test_a_general_optimiser_does_no_better(rng, epsilon):
    xs, weights = [random_process(rng, 1, 3, r, centered=True) for r in (1, 2, 1, 3)], [1, 2, 3, 4]
    found = minimize(
        lambda y: objective(
            ag.FilteredGaussian(y.reshape(3, 3), state_dim=3), xs, epsilon, weights
        ),
        rng.normal(size=9),
    )
    result = entropic.barycenter(xs, weights, epsilon)
    assert result.lower_bound <= found.fun == pytest.approx(result.value, rel=1e-7)


def test_the_bound_holds_before_convergence():
    xs = workload("random", 8, 5, 2)
    best = entropic.barycenter(xs, epsilon=0.1)
    for max_iter in 1, 3, 9:
        with pytest.warns(ag.ConvergenceWarning):
            early = entropic.barycenter(xs, epsilon=0.1, max_iter=max_iter)
        assert not early.certified
        assert early.lower_bound <= best.value <= objective(early.process, xs, 0.1) <= early.value


def test_it_tends_to_the_unrestricted_barycenter():
    xs = workload("diverse", 6, 5, 2)
    limit = ag.barycenter(xs)
    results = [entropic.barycenter(xs, epsilon=epsilon) for epsilon in (1e-2, 1e-4, 1e-8)]
    assert np.all(np.diff([ag.distance(r.process, limit.process) for r in results]) < 0)
    assert results[-1].value == pytest.approx(limit.value, rel=1e-6)


def test_every_storage(rng):
    xs = ten_ar1(150)
    result = entropic.barycenter(xs, epsilon=3.0)
    assert result.value == pytest.approx(
        entropic.barycenter(map(dense, xs), epsilon=3.0).value, rel=1e-9
    )
    assert "collapsed at 2 of 150 times" in repr(result)
    long = entropic.barycenter(ten_ar1(100_000), epsilon=0.5)
    assert long.certified and long.process.state_space is not None
    for continuous in False, True:
        models = {key: random_stationary(rng, continuous=continuous) for key in "abc"}
        result = entropic.barycenter(models, {"c": 3, "a": 0, "b": 1}, 0.5)
        assert result.certified
        assert result.value == pytest.approx(
            objective(result.process, models.values(), 0.5, [0, 1, 3])
        )


def test_the_frame_has_each_times_threshold():
    result = ag.entropic.barycenter([ag.FilteredGaussian(np.diag([1.0, 3.0]))], epsilon=0.5)
    assert list(result.to_frame().threshold) == pytest.approx([2, 18])


def test_a_result_without_a_collapse_mentions_none():
    assert "collapsed" not in repr(entropic.barycenter(THREE, epsilon=0.01))


def test_the_history_lies_between_the_value_and_the_cost_of_a_constant(rng):
    xs = [random_process(rng, centered=True) for _ in range(4)]
    result = entropic.barycenter(xs, epsilon=0.1)
    assert len(result.history) > 2
    assert result.value - 1e-9 <= result.history.min()
    assert result.history.max() <= np.mean([np.sum(x.factor**2) for x in xs])


def test_one_scalar_input_is_solved_by_the_start():
    assert entropic.barycenter([ag.models.ar(0.5, 1.0, 3)], epsilon=1.0).n_iter <= 1


def test_an_epsilon_far_below_the_threshold_needs_no_eigenvalue(monkeypatch):
    threshold = entropic.barycenter(THREE, epsilon=0.01).collapse_epsilon
    monkeypatch.delattr(_solve, "thresholds")
    assert entropic.barycenter(THREE, epsilon=0.4 * threshold).certified
