"""The lag walk and the backward pass give the cross products of the dense block columns."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term
from adaptedgeom.storage.columns import _backward_pass, _columns, _lag_walk, _time_invariant
from adaptedgeom.storage.columns._chunk import Chunk
from adaptedgeom.storage.columns._groups import group_terms
from adaptedgeom.storage.columns._lag_walk import LagWalk
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

N_TIMES = 150


def factor(rng, n_terms, changes=(), radius=0.8, d=2, scale=1.0):
    """A sum of terms with two states each, whose loadings change at the given times."""
    terms = []
    for _ in range(n_terms):
        transition = rng.normal(size=(1, 2, 2))
        transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
        loading = rng.normal(size=(len(changes) + 1, 2, 2))
        if len(changes):
            loading = loading[np.searchsorted(changes, np.arange(N_TIMES), "right")]
        terms.append(Term.of(transition, loading, scale * rng.normal(size=(1, d, 2))))
    return StateSpaceStorage(terms, N_TIMES)


FAMILIES = {
    "few states": lambda rng: [factor(rng, 1), factor(rng, 2, [5, 6, 40, 140])],
    "many factors": lambda rng: [factor(rng, 1, [3] * (k % 2)) for k in range(36)],
    "many terms": lambda rng: [factor(rng, 20, [130]), factor(rng, 18)],
    "twins": lambda rng: [*[factor(rng, 35, [60], scale=1e3)] * 2, factor(rng, 1, scale=1e-3)],
    "unit roots": lambda rng: [factor(rng, 2, range(1, N_TIMES), radius=1.0, d=1)] * 2,
}


def errors_and_bounds(storages, chunks):
    """For each time: the error of the Gram matrix, each factor's energy, and its promised loss."""
    true = np.concatenate([each.transposed_columns() for each in storages], axis=1)
    grams = true @ true.swapaxes(1, 2)
    errors, bounds = grams.copy(), np.zeros((N_TIMES, len(storages)))
    for times, columns, lost in chunks:
        rows = columns.reshape(len(columns), -1, columns.shape[-1])
        errors[times] -= rows @ rows.swapaxes(1, 2)
        bounds[times] = 0 if lost is None else lost
    return errors, np.einsum("tii->ti", grams), bounds


def assert_exact(storages, chunks):
    errors, energies, bounds = errors_and_bounds(storages, chunks)
    assert np.all(np.abs(errors) <= 1e-11 * np.sqrt(energies[:, None] * energies[:, :, None]))
    assert not bounds.any()


@pytest.mark.parametrize("entries", [1, 20_000, 2**19])
@pytest.mark.parametrize("name", FAMILIES)
def test_both_passes_are_exact_and_keep_to_the_size_of_a_chunk(rng, name, entries):
    storages = FAMILIES[name](rng)
    walked = list(LagWalk(TimeInvariant.of(storages), entries, 0.0).chunks())
    passed = [
        Chunk(slice(start, start + len(columns)), columns)
        for start, columns in _backward_pass.backward_pass(storages, 2, entries)
    ]
    for chunks in walked, passed:
        assert_exact(storages, chunks)
        assert all(len(c.columns) == 1 or c.columns.size <= 2 * entries for c in chunks)
        assert entries < 2**19 or len(chunks) < 12
        assert entries == 2**19 or max(c.columns.shape[-1] for c in chunks) < 200


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
@pytest.mark.parametrize("name", ["few states", "many factors", "many terms", "twins"])
def test_the_bounds_on_the_lost_energy_hold_and_are_near_the_tolerance(rng, name, tolerance):
    storages = FAMILIES[name](rng)
    chunks = list(LagWalk(TimeInvariant.of(storages), 20_000, tolerance).chunks())
    errors, energies, bounds = errors_and_bounds(storages, chunks)
    lost = np.einsum("tii->ti", errors).reshape(N_TIMES, -1, 2).sum(axis=2)
    energies = energies.reshape(N_TIMES, -1, 2).sum(axis=2)
    assert np.all(np.abs(lost) <= bounds + 1e-13 * energies)
    assert tolerance / 100 < (bounds / energies).max() < 100 * tolerance


def test_what_the_svd_drops_is_counted(rng):
    """With scalar loadings and no decayed lags, the bound is the loss itself."""
    roots = np.linspace(0.97, 1, 80)[:, None, None, None]
    one = np.ones((1, 1, 1))
    storages = [StateSpaceStorage([Term.of(root, 3 * one, one)], N_TIMES) for root in roots]
    chunks = list(LagWalk(TimeInvariant.of(storages), 1, 1e-6).chunks())
    errors, energies, bounds = errors_and_bounds(storages, chunks)
    assert_allclose(bounds, np.einsum("tii->ti", errors), atol=1e-10)
    assert 1e-10 < bounds.sum() / energies.sum() < 1e-6
    assert chunks[-1].columns.shape[-1] < 60


def test_equal_factors_stay_equal_once_the_loadings_are_absorbed(rng):
    storages = FAMILIES["twins"](rng)
    walk = LagWalk(TimeInvariant.of(storages), 20_000, 0.0)
    *_, last = walk.chunks()
    assert len(walk._root) == 4
    assert np.array_equal(last.columns[:, 0], last.columns[:, 1])


def test_a_truncated_svd_ignores_the_units_of_the_rows(rng):
    root = rng.normal(size=(6, 2)) @ rng.normal(size=(2, 9)) + 1e-4 * rng.normal(size=(6, 9))
    root *= np.array([1e-6, 1, 1e6, 0, 1, 1])[:, None]
    narrow, lost = _lag_walk._truncated_svd(root, 1e-2)
    assert narrow.shape == (6, 2)
    assert_allclose(lost, np.sum(root**2, axis=1) - np.sum(narrow**2, axis=1), rtol=1e-4)


def test_only_long_runs_come_whole():
    changes = np.isin(np.arange(90), [1, 2, 30, *range(32, 82)])
    found = [(p.start, p.stop, equal) for p, equal in _lag_walk._split_into_runs(changes, 32)]
    assert found == [(0, 2, False), (2, 30, True), (30, 62, False), (62, 81, False), (81, 90, True)]


def test_the_significant_lags_of_a_geometric_response():
    invariant = TimeInvariant.of([ag.models.ar(0.5, 2.0, 60)._storage])
    n_lags, ignored = invariant.significant_lags(0.25**10 * 3)
    assert n_lags == 10
    assert_allclose(ignored, 0.25**10 / 0.75)
    assert_allclose(invariant.responses(0.25**10 * 3), [[2 * 0.5 ** np.arange(10)]])


def test_the_walk_is_chosen_only_where_it_can_serve_and_pays(rng, monkeypatch):
    monkeypatch.setattr(_columns, "_LEAST_WORK_FOR_A_WALK", 2**12)
    for n_times, d, count, reused in [(400, 1, 1, 0), (400, 2, 1, 1), (200, 1, 5, 1)]:
        xs = [ag.models.var(0.1 * np.eye(d), np.eye(d), n_times)] * count
        assert _columns._is_little_work([x._storage for x in xs]) != reused
    chunks = _columns.distinct_chunks([ag.models.ar(0.1, 1.0, 1000)._storage])
    assert max(chunk.repeats for chunk in chunks) > 900
    assert TimeInvariant.of([ag.models.ar(0.5, 1.0, 47)._storage]) is None
    assert TimeInvariant.of([ag.models.var(np.eye(2), np.eye(2), 24)._storage])
    storages = FAMILIES["unit roots"](rng)
    monkeypatch.setattr(_time_invariant, "_MOST_ENTRIES", 100)
    assert TimeInvariant.of(storages) is None
    assert_exact(storages, _columns.distinct_chunks(storages))


@pytest.mark.parametrize("n_terms", [1, 40])
def test_loadings_that_overflow_are_refused(rng, n_terms):
    terms = [t._replace(loading=1e300 * t.loading) for t in factor(rng, n_terms).terms]
    walk = LagWalk(TimeInvariant.of([StateSpaceStorage(terms, N_TIMES)]), 2**19, 0.0)
    with pytest.raises(ag.ProcessOverflowError):
        list(walk.chunks())


def full_rank_factor(rng, n_states, n_times):
    """Its transition is orthogonal, so no compression can drop a direction of the state."""
    transition = np.linalg.qr(rng.normal(size=(1, n_states, n_states)))[0]
    loading, observation = (
        rng.normal(size=(n_times, n_states, 2)),
        rng.normal(size=(1, 2, n_states)),
    )
    return StateSpaceStorage([Term.of(transition, loading, observation)], n_times)


@pytest.mark.parametrize(
    ("n_states", "n_times", "method", "count"),
    [(6, 10, "shorten", 0), (200, 130, "fewest_columns", 1)],
)
def test_a_root_is_compressed_only_once_it_has_doubled(rng, n_states, n_times, method, count):
    with mock.patch.object(_backward_pass, method, wraps=getattr(_backward_pass, method)) as spy:
        list(_backward_pass.backward_pass([full_rank_factor(rng, n_states, n_times)], 2, 1))
    assert spy.call_count == count


def test_a_horizon_of_two_blocks_is_taken_as_one():
    assert [_backward_pass._block_length(4, 1, n_times) for n_times in (32, 33)] == [32, 16]


@pytest.mark.parametrize(("n_times", "pays"), [(150, False), (800, True)])
def test_the_walk_takes_an_svd_only_if_many_times_are_left(rng, n_times, pays):
    walk = LagWalk(TimeInvariant.of([full_rank_factor(rng, 200, n_times)]), 2**19, 0.0)
    with mock.patch.object(_lag_walk, "_truncated_svd", wraps=_lag_walk._truncated_svd) as svd:
        list(walk.chunks())
    assert svd.called == pays


def test_a_single_root_is_not_copied():
    root = np.ones((3, 2))
    assert np.shares_memory(_lag_walk._stacked_flush_right([root]), root)


@pytest.mark.parametrize(("n_terms", "is_one_product"), [(1, False), (8, True)])
def test_many_terms_of_a_factor_are_summed_by_one_product(rng, n_terms, is_one_product):
    [group] = group_terms([factor(rng, n_terms) for _ in range(4)], 2)
    left, right = (
        rng.normal(size=(4 * n_terms, 1, 1, 2, 2)),
        rng.normal(size=(4 * n_terms, 1, 2, 3)),
    )
    columns = np.zeros((1, 1, 4, 2, 3))
    with mock.patch.object(group, "add_terms", wraps=group.add_terms) as by_term:
        group.add_by_owner(left, right, columns)
    assert by_term.called != is_one_product
    assert_allclose(columns[0, 0], (left[:, 0] @ right).reshape(4, n_terms, 2, 3).sum(axis=1))


def test_the_svds_of_a_walk_are_spread_out(rng):
    def widths(storages, entries, tolerance):
        with mock.patch.object(_lag_walk, "_truncated_svd", wraps=_lag_walk._truncated_svd) as svd:
            list(LagWalk(TimeInvariant.of(storages), entries, tolerance).chunks())
        return [call.args[0].shape[1] for call in svd.call_args_list]

    first, second, *_ = widths([full_rank_factor(rng, 200, 2000)], 2**19, 0.0)
    assert second > 2 * first
    low_rank = [ag.models.ar(a, 1.0, 400)._storage for a in np.linspace(0.97, 1, 80)]
    assert 1 < len(widths(low_rank, 1, 1e-6)) <= 400 / 48


def test_the_groups_share_the_room_for_their_lags(monkeypatch):
    """Two of the three states have 100 lags that do not decay, and get two thirds of the room."""
    storages = [ag.models.ar(coefs, 1.0, 100)._storage for coefs in (1e-9, [0.0, 1.0])]
    for most, fits in (250, False), (400, True):
        monkeypatch.setattr(_time_invariant, "_MOST_ENTRIES", most)
        assert (TimeInvariant.of(storages) is not None) == fits
