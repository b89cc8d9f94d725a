"""Impulse responses in blocks, the bounds on their tails, and their shortened rows."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.systems import _hankel, _resolvent
from adaptedgeom.systems._hankel import balanced_realization, leading_triplets
from adaptedgeom.systems._resolvent import transfer
from adaptedgeom.systems._responses import BLOCK, ExplicitResponse, Systems
from adaptedgeom.systems._shortening import short_responses

N_BLOCKS = 64


def batch_and_lags(rng, size, radii, which, unit=1.0):
    """Systems of two outputs and noises, and their lags ``(k, 2, lags * 2)`` by a plain loop."""
    transitions = np.linalg.qr(rng.normal(size=(len(radii), size, size)))[0]
    transitions *= np.reshape(radii, (-1, 1, 1))
    observations = rng.normal(size=(len(radii), 2, size))
    states = loadings = unit * rng.normal(size=(len(which), size, 2))
    lags = []
    for _ in range(N_BLOCKS * BLOCK):
        lags.append(observations[which] @ states)
        states = transitions[which] @ states
    batch = Systems(transitions, loadings, observations, np.array(which))
    return batch, np.concatenate(lags, axis=1).swapaxes(1, 2)


def tails_of(lags):
    energies = (lags.reshape(len(lags), 2, N_BLOCKS, -1) ** 2).sum(axis=(1, 3))
    return np.sqrt(energies[:, ::-1].cumsum(axis=1)[:, ::-1])


def gram(batches):
    rows = np.vstack([part.reshape(-1, part.shape[-1]) for part in batches])
    return rows @ rows.T


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_blocks_norms_and_tight_bounds_on_the_tails(rng, unit):
    batch, lags = batch_and_lags(rng, 5, [0.9, 0.95], [1, 0, 1], unit)
    tails = tails_of(lags)
    assert_allclose(batch.start(2) @ batch.for_each(batch.outputs), lags[..., 64:96], rtol=1e-9)
    assert_allclose(batch.head(5, np.array([1, 2]), 2), lags[1:, :, 64:160], rtol=1e-9)
    assert_allclose(batch.norms, tails[:, 0], rtol=1e-10)
    ratios = batch.tails(20) / tails[:, :20]
    assert ratios.min() > 1 + 1e-5 and ratios.max() < 1.001
    significant = batch.significant(N_BLOCKS)
    assert significant[tails > 1e-16 * tails[:, :1]].all()
    assert not significant[tails < 1e-17 * tails[:, :1]].any()
    assert list(batch.states_in_use(significant)[[0, -1]]) == [10, 0]


@pytest.mark.parametrize("unit", [1.0, 1e40])
def test_a_written_response_has_the_same_methods(rng, unit):
    _, lags = batch_and_lags(rng, 3, [0.9], [0], unit)
    written = ExplicitResponse(lags.reshape(2, -1, 2), 1e-30)
    assert_allclose(written.tails(N_BLOCKS + 1)[0], np.append(tails_of(lags), 0) + 1e-30)
    assert_allclose(written.head(5, first=2), lags[..., 64:160])
    assert written.head(N_BLOCKS + 2, first=1).shape == (1, 2, (N_BLOCKS + 1) * 2 * BLOCK)
    assert list(written.states_in_use(written.significant(N_BLOCKS))[[0, -1]]) == [np.inf, 0]


@pytest.mark.parametrize(("size", "longest"), [(3, 50), (40, 600)])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_short_rows_keep_all_inner_products(rng, size, longest, unit):
    batches, lags = zip(
        batch_and_lags(rng, size, [0.95, 0.01, 0.9], [2, 0, 1, 2], unit),
        batch_and_lags(rng, 2, [0.96], [0], unit),
    )
    rows, losses = short_responses(batches)
    expected = gram(lags)
    assert_allclose(gram(rows), expected, atol=1e-13 * expected.max())
    assert rows[0].shape[-1] < longest and not np.concatenate(losses).any()


def test_a_written_response_beside_a_slower_system(rng):
    _, fast = batch_and_lags(rng, 3, [0.5], [0])
    batch, slow = batch_and_lags(rng, 3, [0.96], [0])
    rows, losses = short_responses([ExplicitResponse(fast.reshape(2, -1, 2), 1e-20), batch])
    assert_allclose(gram(rows), gram([fast, slow]), atol=1e-11)
    assert 1e-20 <= losses[0] < 1e-15 and losses[1] == 0


def test_a_budget_cuts_at_the_first_block_that_meets_it(rng):
    batch, lags = batch_and_lags(rng, 60, [0.8, 0.7], [0, 1])
    weights, tails = np.array([1e-3, 5.0]), tails_of(lags)
    [rows], [losses] = short_responses([batch], [weights], 2 * weights @ tails[:, 3] ** 2)
    assert_allclose(rows, lags[..., : 6 * BLOCK], atol=1e-12)
    assert_allclose(losses, tails[:, 3], rtol=0.01)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_a_realization_has_the_response_and_the_hankel_singular_values(rng, unit):
    lags = batch_and_lags(rng, 6, [0.7], [0], unit)[1][0, :, :240].T.reshape(120, 2, 2)
    f, g, h, dropped = balanced_realization(lags, 10)
    found = [h @ np.linalg.matrix_power(f, j) @ g for j in range(20)]
    assert_allclose(found, lags[:20], atol=1e-12 * unit)
    assert len(f) == 6 and dropped < 1e-14
    hankel = np.block([[lags[i + j] for j in range(60)] for i in range(60)])
    values = np.linalg.svd(hankel, compute_uv=False)
    assert balanced_realization(lags, 3)[3] == pytest.approx(values[3] / values[0], rel=1e-6)


@pytest.mark.parametrize("decay", [0.8, 0.1])
def test_leading_triplets_of_a_matrix_of_full_rank(rng, decay):
    (left, right), values = np.linalg.qr(rng.normal(size=(2, 60, 60)))[0], decay ** np.arange(60)
    matrix = left * values @ right
    u, s, vt = leading_triplets(lambda x: matrix @ x, lambda x: matrix.T @ x, 60, 4)
    assert_allclose(s[:4], values[:4], rtol=1e-10)
    assert_allclose(u.T @ u, np.eye(len(s)), atol=1e-13)
    assert_allclose(u.T @ matrix, s[:, None] * vt, atol=1e-13)


@pytest.mark.parametrize("n_points", [3, 30])
def test_the_transfer_function_of_badly_scaled_states(rng, n_points):
    f, g, h = rng.normal(size=(15, 15)), rng.normal(size=(15, 2)), rng.normal(size=(3, 15))
    points, units = np.exp(1j * np.arange(n_points)), 2.0 ** rng.integers(-12, 12, size=(15, 1))
    expected = [h @ np.linalg.solve(z * np.eye(15) - f, g) for z in points]
    assert_allclose(transfer(units * f / units.T, units * g, h / units.T, points), expected, 1e-9)


def test_a_system_without_memory_fills_a_whole_block():
    batch = Systems(np.zeros((1, 1, 1)), np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.zeros(1, int))
    assert_allclose(batch.head(2)[0], np.eye(1, 2 * BLOCK))


def test_a_well_conditioned_basis_needs_no_householder_qr(rng, monkeypatch):
    monkeypatch.delattr(np.linalg, "qr")
    tall = rng.normal(size=(50, 4))
    basis, triangle = _hankel._thin_qr(tall)
    assert_allclose(basis.T @ basis, np.eye(4), atol=1e-14)
    assert_allclose(basis @ triangle, tall)


@pytest.mark.parametrize(
    ("size", "method", "entries"), [(4, "_by_solving", 16), (20, "_by_substitution", 60)]
)
def test_the_points_of_a_transfer_function_come_in_batches(rng, monkeypatch, size, method, entries):
    monkeypatch.setattr(_resolvent, "_BATCH_ENTRIES", 10 * entries)
    f, g, h = (rng.normal(size=shape) for shape in [(size, size), (size, 3), (1, size)])
    with mock.patch.object(_resolvent, method, wraps=getattr(_resolvent, method)) as solver:
        transfer(f, g, h, 1j * np.arange(45))
    assert [len(call.args[0]) for call in solver.call_args_list] == [9] * 5
