"""Reusing steps and cutting decayed lags leaves every bound true."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import adaptedgeom as ag
from adaptedgeom.processes._family import Family
from adaptedgeom.storage.columns._time_invariant import TimeInvariant
from tests.helpers import dense, random_system, seeds


@pytest.fixture(scope="module", autouse=True)
def reuse_steps_in_small_problems_too():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("adaptedgeom.storage.columns._columns._LEAST_WORK_FOR_A_WALK", 0)
        yield


def invariant_family(rng):
    """Some have a stationary start, a unit root, a change of volatility or several terms."""
    n_times, d, count = rng.integers(50, 130), rng.integers(1, 3), rng.choice([2, 4, 30])
    xs = [
        random_system(rng, n_times, d, rng.integers(1, 5), rng.integers(1, 4), radius=0.5)
        for _ in range(count)
    ]
    changing = np.eye(d) * (1 + (np.arange(n_times) > 20))[:, None, None]
    extras = [
        ag.models.var(0.4 * np.eye(d), np.eye(d), n_times, start="stationary"),
        ag.models.var(np.eye(d), np.eye(d), n_times),
        ag.models.var(0.3 * np.eye(d), changing, n_times),
        ag.barycenter(xs).process,
    ]
    return xs + [x for x in extras if rng.random() < 0.3]


@settings(max_examples=15)
@given(seeds)
def test_every_step_agrees_with_the_dense_factors(seed):
    xs = invariant_family(np.random.default_rng(seed))
    ys = [dense(x) for x in xs]
    result, expected = ag.barycenter(xs), ag.barycenter(ys)
    true = result.coupling.cost_by_time
    assert result.certified
    assert_allclose(result.values, expected.values, rtol=1e-7, atol=1e-8)
    assert np.all(result.values - result.gaps <= expected.values + 1e-12)
    assert np.all(true <= result.values * (1 + 1e-13) + 1e-13)
    assert_allclose(ag.pairwise_distances(xs), ag.pairwise_distances(ys), rtol=1e-11)
    assert_allclose(
        ag.pairwise_distances(xs[:1], xs[1:]), ag.pairwise_distances(ys[:1], ys[1:]), rtol=1e-11
    )
    assert_allclose(ag.couple(xs[0], xs[-1]).cost_by_time, ag.couple(ys[0], ys[-1]).cost_by_time)
    assert_allclose(
        result.process.marginal_covariances(),
        dense(result.process).marginal_covariances(),
        atol=1e-11,
    )


@pytest.mark.parametrize("count", [3, 90])
def test_the_loss_of_a_cut_is_bounded(rng, count):
    xs = [ag.models.ar(coefs, 1.0, 300) for coefs in rng.uniform(-0.45, 0.45, (count, 2))]
    energies = np.array([np.sum(x.factor**2, axis=0) for x in xs]).T
    chunks = list(Family(xs).distinct_columns(1e-6))
    assert sum(len(chunk.columns) for chunk in chunks) < 150
    assert sorted(t for chunk in chunks for t in range(300)[chunk.times]) == list(range(300))
    for times, columns, lost in chunks:
        missing = energies[times] - np.sum(columns**2, axis=(2, 3))
        assert np.all(np.abs(missing) <= (0 if lost is None else lost) + 1e-13)
    assert missing.max() > 1e-10


def test_close_models_are_solved_again_without_the_cut():
    xs = [ag.models.ar(a, 1.0, 3000) for a in (0.9, 0.9 + 1e-9)]
    assert ag.barycenter(xs).value == pytest.approx(ag.distance(*xs) ** 2 / 4, rel=1e-4, abs=0)


def test_the_general_pass_agrees_where_the_state_is_large(rng, monkeypatch):
    xs = [ag.models.ar(coefs, 1.0, 400) for coefs in rng.uniform(-0.45, 0.45, (60, 2))]
    expected = ag.barycenter(xs)
    monkeypatch.setattr(TimeInvariant, "of", lambda storages: None)
    assert_allclose(ag.barycenter(xs).values, expected.values, atol=1e-10)


def test_an_online_average_does_not_grow_without_news():
    models = [ag.models.ar(coefs, 1.0, 60) for coefs in (0.9, [0.5, 0.3], 0.2)]
    average = ag.barycenter(models).process
    stacked = ag.FilteredGaussian.from_state_space(*average.state_space, own_filtration=False)
    for x in *models * 3, stacked, models[1].transform(3.0):
        expected = ag.geodesic(dense(average), dense(x))(0.3)
        average = ag.geodesic(average, x)(0.3)
        assert ag.distance(average, expected) < 1e-12
        assert average.state_space.transition.shape[-1] == 4
    assert ag.geodesic(average, models[0])(1).state_space.transition.shape[-1] == 1


def test_the_factor_of_many_terms_is_their_sum(rng):
    xs = [random_system(rng, 30, r=2) for _ in range(12)]
    result = ag.barycenter(xs)
    rotations = [block_diag(*each) for each in result.coupling.loadings.swapaxes(0, 1)]
    expected = np.mean([x.factor @ rotation for x, rotation in zip(xs, rotations)], axis=0)
    assert_allclose(result.process.factor, expected, atol=1e-13)
