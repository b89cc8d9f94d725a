"""The impulse responses of stationary storages, their truncations and the bounds on those."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.storage import _stationary
from adaptedgeom.storage._stationary import (
    Responses,
    _compress_late_rows,
    finite_responses,
    typical_rate,
)
from tests.helpers import random_stationary, scipy_cross_product


def energies(xs):
    return np.array([np.trace(scipy_cross_product(x, x)) for x in xs])


def with_sums(rng, continuous=False):
    xs = [random_stationary(rng, 2, n, 2, continuous, 0.9) for n in (2, 3, 2, 2)]
    return [*xs, ag.barycenter(xs).process, ag.barycenter(xs[1:]).process]


def test_lags_and_tails_against_the_impulse_response(rng):
    xs = with_sums(rng)
    responses = Responses([x._storage for x in xs])
    true = np.array([x.impulse_response(np.arange(64))[..., :2] for x in xs])
    true = true.transpose(0, 3, 1, 2).reshape(6, 2, -1)
    assert_allclose(responses.head(20, np.array([1, 4]))[:, :2], true[[1, 4], :, :40], atol=1e-12)
    assert_allclose(responses.between(1, 3)[:, :2], true[..., 32:96], atol=1e-12)
    late = np.array([np.sum(responses.head(400)[..., 32 * b :] ** 2, (1, 2)) for b in range(4)])
    ratios = responses.tails(4) / np.sqrt(late.T)
    assert np.all(ratios >= 1)
    assert ratios[:4].max() < 1.1
    with pytest.raises(MemoryError, match="the impulse responses"):
        responses.head(10**13)


@pytest.mark.parametrize("scale", [1e-5, 1e5])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_lost_energy_is_bounded_in_any_units(rng, scale, tolerance):
    xs = [ag.stationary.ar(a, scale) for a in np.linspace(0.1, 0.8, 70)]
    xs += [ag.barycenter(xs[-20:]).process, ag.stationary.ar([0.5, *[0] * 130, 0.1], scale)]
    columns, bounds = Responses([x._storage for x in xs], energy_tolerance=tolerance).columns()
    true = np.array([x.autocovariance(0).item() for x in xs])
    lost = true - np.sum(columns**2, axis=(1, 2))
    assert np.all(np.abs(lost) <= bounds + 1e-11 * true)
    assert bounds.sum() <= min(tolerance * true.sum(), 10 * lost.sum())
    assert lost.sum() > 1e-4 * tolerance * true.sum()


def test_late_rows_are_projected_on_the_slow_columns(rng):
    rates = np.where(np.arange(200) % 40, 0.95, 0.999)[:, None, None]
    columns = rng.normal(size=(200, 2, 640)) * rates ** np.arange(640)
    short, bounds = _compress_late_rows(columns, 0.1)
    assert short.shape == (200, 2, 128 + 5 * 2)
    assert_allclose(bounds, np.sum(columns[..., 128:] ** 2, axis=(1, 2)) * (rates.ravel() < 0.99))
    rows, kept = columns.reshape(400, -1), short.reshape(400, -1)
    errors = rows @ rows.T - kept @ kept.T
    assert np.all(errors.diagonal().reshape(200, 2).sum(axis=1) <= bounds + 1e-11)
    assert_allclose(errors[:2], 0, atol=1e-11)
    for unchanged in rng.normal(size=columns.shape), columns[..., :512], columns[:160]:
        same, bounds = _compress_late_rows(unchanged, 0.1)
        assert same is unchanged
        assert not bounds.any()


def test_the_typical_rate_is_the_geometric_mean_of_the_poles():
    xs = ag.stationary.ornstein_uhlenbeck(2.0, 1.0), ag.stationary.matern(1.5, 3**0.5 / 8)
    assert_allclose(typical_rate([x._storage.terms[0] for x in xs]), 4)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_lag_basis_loses_what_it_reports(rng, continuous):
    xs = with_sums(rng, continuous)
    true = energies(xs)
    basis = LagBasis.with_lags(xs, 6)
    columns, losses = basis.columns(xs)
    cut = basis.processes(columns, np.array([x.mean for x in xs]), xs[0]._labels)
    assert_allclose(losses, 1 - energies(cut) / true, atol=1e-9)
    assert_allclose([ag.distance(*pair) ** 2 for pair in zip(xs, cut)], losses * true, rtol=0.2)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_fewest_lags_for_a_loss(scale):
    xs = [ag.stationary.ar(0.95, scale)]
    for loss in 0.5, 1e-3, 1e-9:
        n_lags = LagBasis.covering(xs, loss, 10**4).n_lags
        assert 0.4 * loss <= 0.95 ** (2 * n_lags) <= loss
    assert LagBasis.covering(xs, 1e-9, 50).n_lags == 50


def test_too_many_lags_for_a_transition_are_refused():
    with pytest.raises((ValueError, MemoryError), match="the transition"):
        next(finite_responses(np.zeros((1, 1, 10**6)), 1, None))


def test_the_two_truncations_share_the_tolerance(rng):
    xs = [ag.stationary.ar(a, 3.0) for a in (0.2, 0.5)]
    with (
        mock.patch.object(_stationary, "short_responses", wraps=_stationary.short_responses) as cut,
        mock.patch.object(_stationary, "_compress_late_rows", wraps=_compress_late_rows) as late,
    ):
        Responses([x._storage for x in xs], energy_tolerance=1e-6).columns()
    budget = cut.call_args.args[-1] + late.call_args.args[-1]
    assert budget == pytest.approx(1e-6 * energies(xs).sum(), rel=0.01)
