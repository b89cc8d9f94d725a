import numpy as np
import ot
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import _limits, classical
from tests import helpers
from tests.helpers import families, random_process, rotated


def test_wasserstein_agrees_with_pot(rng):
    xs = [ag.FilteredGaussian.from_paths(rng.normal(size=(12, 3, 2))) for _ in range(4)]
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    means, covs = np.array([x.mean.ravel() for x in xs]), np.array([x.covariance() for x in xs])
    expected = ot.gaussian.bures_wasserstein_distance(*means[:2], *covs[:2])
    assert classical.wasserstein_distance(*xs[:2]) == pytest.approx(expected)
    mean, covariance = ot.gaussian.bures_wasserstein_barycenter(means, covs, weights, eps=1e-12)
    result = classical.wasserstein_barycenter(xs, weights)
    assert result.certified
    assert_allclose(result.process.mean.ravel(), mean)
    assert_allclose(result.process.factor, np.linalg.cholesky(covariance), atol=1e-7)
    paths = result.coupling.sample(20_000, rng)
    helpers.assert_has_law(np.average(paths, axis=0, weights=weights), result.process)
    assert paths.shape == (4, 20_000, 3, 2)
    assert len(result.to_frame()) == 1


def test_the_papers_classical_barycenters():
    x = classical.wasserstein_barycenter(helpers.case_inputs("paper: opposite AR(1)")[0]).process
    assert_allclose(x.covariance(), np.diag([0.934, 1.199]), atol=5e-4)
    covariance = classical.wasserstein_barycenter(helpers.ten_ar1()).process.covariance()
    assert covariance[0, 0] == pytest.approx(1.1529, abs=5e-5)
    assert np.abs(covariance[::2, 1::2]).max() < 1e-6
    adapted = ag.barycenter(helpers.ten_ar1()).process.covariance()
    assert np.all(np.diag(adapted)[1:] < np.diag(covariance)[1:])


def test_singular_covariances():
    result = classical.wasserstein_barycenter(helpers.three_directions())
    assert result.certified
    assert_allclose(result.process.covariance(), np.eye(2) / 4, atol=1e-7)


@given(families(2, 4, ensembles=True))
def test_barycenters_attain_their_values(xs):
    for barycenter, distance in (
        (classical.wasserstein_barycenter, classical.wasserstein_distance),
        (classical.knothe_rosenblatt_barycenter, classical.knothe_rosenblatt_distance),
    ):
        result = barycenter(xs)
        assert result.certified
        if result.kind == "wasserstein" or all(
            x.noise_dim == x.state_dim and x.is_regular() for x in xs
        ):
            found = np.mean([distance(result.process, x) ** 2 for x in xs])
            assert found == pytest.approx(result.value, abs=1e-7)


def test_each_time_step_is_a_classical_barycenter_of_column_covariances(rng):
    xs = [random_process(rng, centered=True) for _ in range(5)]
    first = [ag.FilteredGaussian(helpers.columns(x)[0], state_dim=6) for x in xs]
    local, result = classical.wasserstein_barycenter(first), ag.barycenter(xs)
    assert local.value == pytest.approx(result.values[0])
    energy = np.mean([np.sum(x.factor**2) for x in xs])
    assert result.value == pytest.approx(energy - np.trace(result.process.covariance()))


@given(families(2, 2, ensembles=True))
def test_the_three_distances_are_ordered(xs):
    adapted, largest = ag.distance(*xs), classical.knothe_rosenblatt_distance(*xs)
    assert classical.wasserstein_distance(*xs) - 1e-10 <= adapted <= largest + 1e-10
    other = rotated(xs[1], np.random.default_rng(0))
    assert classical.knothe_rosenblatt_distance(xs[0], other) == pytest.approx(largest)


def test_knothe_rosenblatt_compares_cholesky_factors(rng):
    x, y = random_process(rng), random_process(rng)
    offset = np.linalg.cholesky(x.covariance()) - np.linalg.cholesky(y.covariance())
    expected = np.sqrt(np.sum(offset**2) + np.sum((x.mean - y.mean) ** 2))
    assert classical.knothe_rosenblatt_distance(x, y) == pytest.approx(expected)


def test_positive_autoregressions_have_the_knothe_rosenblatt_barycenter(rng):
    xs = [ag.models.ar(2 * rng.random((8, 1)), rng.random(8), 8) for _ in range(5)]
    adapted, synchronous = ag.barycenter(xs), classical.knothe_rosenblatt_barycenter(xs)
    assert ag.distance(adapted.process, synchronous.process) < 1e-10
    assert adapted.value == pytest.approx(synchronous.value)


def test_regular_processes_are_oriented_without_a_dense_factor(monkeypatch):
    x, y = ag.models.ar(0.5, 1.0, 200), ag.models.ar(-0.5, 2.0, 200)
    expected = np.linalg.norm(x.factor - y.factor)
    monkeypatch.setattr(_limits, "_dense_limit", 10**5)
    x, y = ag.models.ar(0.5, 1.0, 200), ag.models.ar(-0.5, 2.0, 200)
    assert ag.classical.knothe_rosenblatt_distance(x, y) == pytest.approx(expected)


@pytest.mark.parametrize("factor", [[[0, 0], [-2, -1]], [[0, 0, 0, 0], [1.2, -1.6, 0, -1]]])
def test_a_column_without_a_diagonal_is_oriented_by_its_first_response(factor):
    x, y = ag.FilteredGaussian(factor), ag.FilteredGaussian(np.tri(2))
    expected = np.linalg.norm([[0, 0], [2, 1]] - np.tri(2))
    assert ag.classical.knothe_rosenblatt_distance(x, y) == pytest.approx(expected)
