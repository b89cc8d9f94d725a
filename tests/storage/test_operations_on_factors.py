"""The operations of the storages, against dense algebra, and their refusals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.processes import _factor
from adaptedgeom.storage import _dense, _evidence, _operations, _state_space, _terms
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term
from tests.helpers import dense, random_system


def matrix(storage):
    return storage.transposed_columns().reshape(storage.n_times * storage.noise_dim, -1).T


@pytest.mark.parametrize("most_states", [0, 24])
def test_forward_substitution_in_several_stretches(rng, monkeypatch, most_states):
    monkeypatch.setattr(_state_space, "_MOST_STATES_FOR_A_SCAN", most_states)
    monkeypatch.setattr(_state_space, "_SCAN_ENTRIES", 60)
    storage = random_system(rng, 11, varying=True).in_own_filtration()._storage
    noise = rng.normal(size=(11, 2, 2))
    found = storage.solve(np.linalg.inv(storage.diagonal()), storage.apply(noise))
    assert_allclose(found, noise, atol=1e-7)


@pytest.mark.parametrize("kind", ["constant", "varying", "too large"])
def test_the_columns_of_many_terms(rng, monkeypatch, kind):
    xs = [random_system(rng, 9, varying=kind == "varying" and k == 5) for k in range(10)]
    expected = sum(x.factor for x in xs)
    monkeypatch.setattr(_state_space, "_IMPULSE_ENTRIES", 9 * 3 * 4)
    if kind == "too large":
        monkeypatch.setattr(_state_space, "_OBSERVABILITY_ENTRIES", 1)
    storage = StateSpaceStorage([x._storage.terms[0] for x in xs], 9)
    assert (storage._by_observability() is None) == (kind != "constant")
    assert_allclose(matrix(storage), expected, atol=1e-12)


def test_columns_come_in_batches(rng, monkeypatch):
    monkeypatch.setattr(_factor, "_WORTH_SPLITTING", 0)
    x = random_system(rng, 11)
    expected = x._storage.transposed_columns()
    sizes, apply = [], StateSpaceStorage.apply
    monkeypatch.setattr(
        StateSpaceStorage, "apply", lambda s, noise: sizes.append(noise.shape[2]) or apply(s, noise)
    )
    assert_allclose(list(_factor.iterate_columns(x, 4 * 2 * 11 * 7)), expected)
    assert sizes == [8, 8, 6]


@pytest.mark.parametrize("scale", [1e-30, 3.0, 1e30])
def test_terms_merge_only_if_their_outputs_are_multiples(rng, scale):
    transition, loading, output = random_system(rng, 5)._storage.terms[0][:3]
    term = Term.of(transition, loading, output)
    [found] = _terms.merged([term, Term.of(transition, loading, scale * output)])
    assert_allclose(found.loading, (1 + scale) * loading)
    for other in output * [1, 1, 1 + 1e-12], np.repeat(output, 5, axis=0) * rng.random((5, 1, 1)):
        assert len(_terms.merged([term, Term.of(transition, loading, scale * other)])) == 2
    assert len(_terms.merged([Term.of(transition, loading, 0 * output), term])) == 2


def test_hashes_see_shapes_and_values_but_not_the_sign_of_zero():
    zeros = np.zeros((1, 2, 2))
    assert _terms._digest(zeros) == _terms._digest(-zeros)
    assert _terms._digest(zeros) not in map(_terms._digest, [zeros + 1, zeros.reshape(4, 1, 1)])


def test_the_blocks_of_a_transition():
    transition = np.eye(5)[None].repeat(2, axis=0)
    transition[1, 3, 1] = 1
    assert _operations._diagonal_blocks(transition) == [slice(0, 1), slice(1, 4), slice(4, 5)]


def test_a_window_after_several_spans(rng, monkeypatch):
    monkeypatch.setattr(_operations, "_LONGEST_SPAN", 4)
    x = ag.geodesic(random_system(rng, 20, varying=True), random_system(rng, 20))(0.5)
    assert_allclose(x.window(14, 18).covariance(), x.covariance()[28:36, 28:36], atol=1e-12)


@pytest.mark.parametrize(
    ("module", "check", "call", "what"),
    [
        (_operations, "check_memory", lambda x: dense(x).transform(np.ones((3, 2))), (18, 12)),
        (_operations, "check_memory", lambda x: x.window(2), (4, 3, 3)),
        (_operations, "check_dense_size", lambda x: dense(x).window(2), (8, 12)),
        (_terms, "check_dense_size", lambda x: x.state_space, (1, 3, 3)),
        (_evidence, "check_memory", lambda x: x.condition([[np.nan, 1.0]]), (2, 6, 3, 3)),
    ],
)
def test_large_arrays_are_announced_with_their_shape(rng, monkeypatch, module, check, call, what):
    x, shapes = random_system(rng, 6), []
    monkeypatch.setattr(module, check, lambda name, shape, remedy: shapes.append(shape))
    call(x)
    assert what in shapes


def test_the_mask_of_a_long_horizon_is_not_cached():
    _dense._small_future_mask.cache_clear()
    with pytest.raises(ValueError, match=r"entry \(7, 299\)"):
        ag.FilteredGaussian(np.eye(300) + np.eye(300, k=292) * (np.arange(300) == 299))
    assert _dense._small_future_mask.cache_info().currsize == 0


@pytest.mark.parametrize("store", [dense, lambda x: x])
def test_independent_errors_add_to_the_diagonal(rng, store):
    x, deviations = random_system(rng, 5, r=3), rng.random((5, 2))
    factor = matrix(_operations.with_errors(store(x)._storage, deviations))
    assert_allclose(factor @ factor.T, x.covariance() + np.diag(deviations.ravel() ** 2))


def test_independent_errors_keep_a_system_in_state_space_form(rng):
    storage = _operations.with_errors(random_system(rng, 5)._storage, np.ones((5, 2)))
    assert storage.state_size == 3 + 2


def test_a_cholesky_factor_is_its_own_innovations_form(rng):
    storage = ag.FilteredGaussian(np.tri(6), state_dim=2)._storage
    assert _operations.innovations(storage) is storage


def test_states_that_do_not_split_are_not_hashed_again(rng, monkeypatch):
    storage = random_system(rng, 5)._storage
    monkeypatch.delattr(_terms, "_digest")
    assert _operations.split_states(storage) is storage


def test_many_terms_are_neither_scanned_nor_run_one_by_one(rng, monkeypatch):
    xs = [random_system(rng, 4) for _ in range(10)]
    storage = StateSpaceStorage([x._storage.terms[0] for x in xs], 4)
    expected, noise = sum(x.factor for x in xs), rng.normal(size=(4, 2, 1))
    paths, inverses = storage.apply(noise), np.linalg.inv(storage.diagonal())
    for name in "apply", "_solve_by_scan":
        monkeypatch.setattr(StateSpaceStorage, name, None)
    assert_allclose(matrix(storage), expected, atol=1e-12)
    assert_allclose(storage.solve(inverses, paths), noise)
