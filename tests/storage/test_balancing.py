"""Balanced truncation, against its textbook definition and its error bound."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import adaptedgeom as ag
from adaptedgeom.processes import _factor
from adaptedgeom.stationary.approximation import _reduction
from adaptedgeom.storage import _balancing
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term, stack
from tests.helpers import random_stationary, random_system


def gramians(transition, loading, observation):
    return (
        solve_discrete_lyapunov(transition, loading @ loading.T),
        solve_discrete_lyapunov(transition.T, observation.T @ observation),
    )


def test_both_gramians_are_the_hankel_singular_values(rng):
    s = random_stationary(rng, 2, 5)
    values = np.sqrt(np.sort(np.linalg.eigvals(np.matmul(*gramians(*s.state_space))).real)[::-1])
    for gramian in gramians(*_balancing.balanced_truncations(s._storage, 5)):
        assert_allclose(gramian, np.diag(values), atol=1e-9)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_realising_the_response_is_as_good_as_balancing(rng, monkeypatch, continuous, scale):
    xs = [random_stationary(rng, 1, 2, 1, continuous, 0.8) for _ in range(20)]
    s = ag.barycenter(xs).process.transform(scale)
    expected = ag.stationary.reduce(s, 12).distance
    monkeypatch.setattr(_balancing, "_MANY_STATES", 0)
    monkeypatch.setattr(_balancing, "_balance", None)
    assert_allclose(ag.stationary.reduce(s, 12).distance, expected, rtol=0.05)


def test_a_slow_response_is_balanced_instead(monkeypatch):
    s = ag.barycenter([ag.stationary.ar(a, 1.0) for a in (0.5, 0.6, 0.9999)]).process
    expected = ag.stationary.reduce(s, 2).distance
    monkeypatch.setattr(_balancing, "_MANY_STATES", 0)
    assert ag.stationary.reduce(s, 2).distance == expected


@pytest.mark.parametrize("continuous", [False, True])
def test_a_process_without_noise_keeps_one_stable_state(continuous):
    transition = np.diag([-0.5, -0.2])
    s = ag.StationaryGaussian(transition, [[1.0], [0.0]], [[0.0, 1.0]], 2.0, continuous)
    small = ag.stationary.reduce(s, 1)
    assert small.distance == 0
    assert small.process.state_space.transition == -continuous


@pytest.mark.parametrize("continuous", [False, True])
def test_unstable_truncations_are_passed_over(rng, monkeypatch, continuous):
    s = random_stationary(rng, 1, 3, 1, continuous)
    for poles, expected in ([-0.5, 2.0], [-0.5, 1]), ([2.0, 2.0], [-continuous, 0]):
        system = np.diag(poles), np.ones((2, 1)), np.ones((1, 2))
        monkeypatch.setattr(_reduction, "balanced_system", lambda *_, system=system: system)
        transition, loading, _ = _reduction.truncated(s, 2).state_space
        assert [transition.item(), loading.item()] == expected


@pytest.mark.parametrize("largest", [0.9, 1.02])
def test_a_long_average_keeps_its_factor_with_a_few_states(monkeypatch, largest):
    xs = [ag.models.ar(a, 1.0, 80) for a in np.linspace(0.1, largest, 30)]
    x = ag.barycenter(xs).process
    assert _factor.with_fewer_states(x, 8).state_space is None
    monkeypatch.setattr(_factor, "_SMALL_FACTOR", 80 * 80 - 1)
    small = _factor.with_fewer_states(x, 8)
    assert _factor.n_states(small) == 8
    assert_allclose(small.factor, x.factor, atol=1e-4)


def test_the_pooled_loading(rng, monkeypatch):
    monkeypatch.setattr(_balancing, "_TIMES_AT_ONCE", 7)
    terms = [random_system(rng, 20, varying=flag)._storage.terms[0] for flag in (True, False)]
    loading = stack(terms)[1]
    root = _balancing._pooled_loading(StateSpaceStorage(terms, 20))
    assert_allclose(root @ root.T, np.einsum("tir,tjr->ij", loading, loading))


def test_what_cannot_be_truncated_on_a_horizon(rng):
    one, half = np.ones((1, 1, 1)), np.full((1, 1, 1), 0.5)
    late = np.arange(9.0)[:, None, None]
    for storage in (
        random_system(rng, 9, varying=True)._storage,
        StateSpaceStorage([Term.of(half, one, 0 * one)], 9),
        StateSpaceStorage([Term.of(half, 1e-200 * one, one), Term.of(-half, late, one)], 9),
    ):
        assert _balancing.with_fewer_states(storage, 1) is None


@pytest.mark.parametrize("n_times", [1, 2])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_short_horizon_in_any_units_is_kept_by_all_its_states(rng, n_times, unit):
    one = np.ones((1, 1, 1))
    terms = [Term.of(a * one, unit * rng.normal(size=(n_times, 1, 1)), one) for a in (0.5, -0.5)]
    storage = StateSpaceStorage(terms, n_times)
    found = _balancing.with_fewer_states(storage, 2)
    assert_allclose(found.transposed_columns(), storage.transposed_columns(), atol=1e-12 * unit)


@pytest.mark.parametrize(
    ("size", "count", "is_full"), [(50, 2, True), (250, 90, True), (250, 2, False)]
)
def test_subspace_iteration_serves_only_few_triplets_of_a_large_product(rng, size, count, is_full):
    a = rng.normal(size=(size, size)) * 0.7 ** np.arange(size)
    values = _balancing._leading_triplets(a, a, count)[1]
    assert (len(values) == size) == is_full
    assert_allclose(values[:2], np.linalg.svd(a, compute_uv=False)[:2] ** 2)


def test_the_first_cut_of_a_response_shows_how_much_of_it_is_needed():
    s = ag.barycenter([ag.stationary.ar(a, 1.0) for a in np.linspace(0.1, 0.9, 20)]).process
    with mock.patch.object(_balancing, "Responses", wraps=_balancing.Responses) as cuts:
        assert _balancing._from_response(s._storage, 4) is not None
    assert cuts.call_count == 2
