"""Yule-Walker fits and the whitening filter, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import adaptedgeom as ag
from adaptedgeom.estimation import _whitening, _whittle, _yule_walker
from adaptedgeom.estimation._yule_walker import Completions, Sample
from tests.helpers import random_stationary


def autocovariances(series, n_lags):
    centered = series - series.mean(axis=0)
    lags = range(n_lags + 1)
    return np.array([centered[h:].T @ centered[: len(series) - h] for h in lags]) / len(series)


def recording(rng, n_times=80, d=2):
    return lfilter([1], [1, -0.9, 0.4], rng.normal(size=(n_times, d)), axis=0) @ np.tri(d) + 5


def test_both_solvers_solve_the_yule_walker_equations(rng):
    gammas = autocovariances(recording(rng), 3)
    for order, ([coefs], [shocks]) in enumerate(_whittle.whittle(gammas[None])):
        cov = _whittle.block_toeplitz(gammas[: order + 1])
        error = np.hstack([*-coefs[::-1], np.eye(2)])
        assert_allclose(error @ cov, np.hstack([np.zeros((2, 2 * order)), shocks]), atol=1e-12)
        found, root = _whittle.regress_last_block(np.linalg.cholesky(cov), 2)
        assert_allclose(found, coefs, atol=1e-12)
        assert_allclose(root @ root.T, shocks)


def test_an_indefinite_sequence_gets_just_enough_white_noise():
    coefs, shocks = _yule_walker._fit_by_cholesky(np.array([1, 1 + 3e-7])[:, None, None])
    assert_allclose(1 - coefs.item(), 8.1e-7, rtol=0.01)
    assert_allclose(shocks, 1 - coefs[0] ** 2)


def test_batches_hold_each_series_once(rng, monkeypatch):
    monkeypatch.setattr(_whittle, "_BATCH_ENTRIES", 40)
    series = [rng.normal(size=(n, 2)) for n in (9, 3, 10, 10, 10, 20)]
    batches = list(_whittle.padded_batches(series))
    assert [list(index) for index, _, _ in batches] == [[1], [0, 2], [3, 4], [5]]
    for batch in batches:
        for k, values, mask in zip(*batch):
            assert_allclose(values[mask[:, 0]], series[k])
            assert (values[~mask[:, 0]] == series[k][0]).all()


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_the_fit_has_the_shrunk_sample_autocovariances_in_any_units(rng, noise):
    units = np.array([1e-7, 1e7])
    series = [recording(rng, n) for n in (70, 80)]
    completions = np.array([recording(rng) * k for k in (1, 3)])
    sample = Sample([*(x * units for x in series), Completions(completions * units, 60)], 2)
    expected = [autocovariances(x, 2) for x in series]
    expected.append(np.mean([autocovariances(x, 2) for x in completions], axis=0))
    assert list(sample.lengths) == [70, 80, 60]
    assert_allclose(sample.means[2] / units, completions.mean(axis=(0, 1)))
    for gammas, *system in zip(expected, *sample.systems(2, noise)):
        model = ag.StationaryGaussian(*system).transform(1 / units)
        shrunk = (1 - noise) * gammas
        shrunk[0] += noise * np.diag(gammas[0].diagonal())
        assert_allclose(model.autocovariance([0, 1, 2]), shrunk, rtol=1e-7)
        impact = model.impulse_response(0)
        assert_allclose(impact, np.linalg.cholesky(impact @ impact.T), atol=1e-7)


@pytest.mark.parametrize("level", [1e-20, 1e20])
def test_a_channel_that_varies_by_rounding_is_constant(level):
    series = level * (1 + np.array([[0, 0], [2e-16, 1e-13], [0, 0]]))
    assert list(Sample([series], 1).deviations[0] > 0) == [False, True]


def test_the_order_minimises_the_information_criterion(rng):
    series = recording(rng, 100)
    fits = _whittle.whittle(autocovariances(series, 5)[None])
    deviances = np.array([100 * np.linalg.slogdet(shocks[0])[1] for _, shocks in fits])
    penalties = np.geomspace(0.1, 100, 25)
    expected = [np.argmin(deviances + penalty * 4 * np.arange(6)) for penalty in penalties]
    assert [Sample([series], 5).best_order(np.array([p])) for p in penalties] == expected
    assert len(set(expected)) > 2


def test_the_limits_on_the_order(rng):
    cases = [(1000, 1), (60, 4), (10**5, 64), (3, 5)]
    assert [_yule_walker.highest_order(np.array([n]), d) for n, d in cases] == [30, 6, 4, 1]
    sample = Sample([recording(rng, n) for n in (9, 10, 10)], 5)
    assert list(sample.too_short(3)) == [True, False, False]
    assert sample.best_order(np.zeros(3)) == 3
    with pytest.raises((ValueError, MemoryError), match="Use a lower order"):
        Sample([recording(rng)], 10**6)


def test_the_filter_whitens_the_average_of_series_of_any_size(rng):
    series = [recording(rng), 1e3 * recording(rng, 50)]
    sample = Sample(series, 2)
    taps, deviations = _whitening.whitening_filter(sample, 2), _whitening.pooled_deviations(sample)
    assert_allclose(deviations**2, np.mean([x.var(axis=0) for x in series], axis=0))
    gammas = [autocovariances(x, 2) / np.mean(x.var(axis=0) / deviations**2) for x in series]
    error = np.hstack(list(taps[::-1]))
    found = error @ _whittle.block_toeplitz(np.mean(gammas, axis=0))
    assert_allclose(found @ error.T, np.eye(2), atol=1e-4)
    assert_allclose(found[:, :4] / np.tile(deviations, 2), 0, atol=1e-4)


@pytest.mark.parametrize("level", [1e-20, 1e20])
def test_a_flat_channel_is_scaled_by_its_levels_or_left_out(level):
    series = [np.full((5, 2), level) * [k, 1 + 1e-15 * k] for k in (1, 3)]
    assert_allclose(_whitening.pooled_deviations(Sample(series, 1)), [level, np.inf])


def test_the_filter_drops_a_flat_channel_and_has_a_limited_gain(rng):
    noise = rng.normal(size=50)
    series = np.c_[noise, noise, np.ones(50)] / noise.std()
    [tap] = _whitening.whitening_filter(Sample([series], 0), 0)
    assert not tap[:, 2].any()
    assert_allclose(np.linalg.norm(tap, 2), 1e3)


@pytest.mark.parametrize("d", [1, 2])
def test_filtering_is_a_convolution(rng, d):
    taps, series = rng.normal(size=(4, d, d)), [recording(rng, n, d) for n in (20, 17, 5, 3)]
    *outputs, completed = _whitening.apply_filter([*series, Completions(series[0][None], 7)], taps)
    for x, output, first in zip(series, outputs, (3, 3, 2, 1)):
        padded = np.vstack([x[[0, 0, 0]], x])
        expected = sum(padded[3 - h : len(padded) - h] @ taps[h].T for h in range(4))
        assert_allclose(output, expected[first:])
    assert_allclose(completed.paths, outputs[0][None])


@pytest.mark.parametrize("order", [0, 2])
def test_filtering_an_unfiltered_process_gives_it_back(rng, order):
    taps = _whitening.whitening_filter(Sample([recording(rng) * [1e-3, 1e3]], 2), order)
    s = random_stationary(rng)
    system, mean = _whitening.invert_filter(list(s.state_space), s.mean, taps)
    response = ag.StationaryGaussian(*system).impulse_response(np.arange(6))
    found = [sum(taps[h] @ response[t - h] for h in range(min(t, order) + 1)) for t in range(6)]
    assert_allclose(found, s.impulse_response(np.arange(6)), atol=1e-9)
    assert_allclose(taps.sum(axis=0) @ mean, s.mean)


def test_a_short_series_keeps_half_of_its_times_and_at_least_two(rng):
    series = [rng.normal(size=(length, 1)) for length in (2, 3, 6, 20)]
    filtered = _whitening.apply_filter(series, np.ones((5, 1, 1)))
    assert [len(each) for each in filtered] == [2, 2, 3, 16]


def test_undoing_a_filter_without_lags_adds_no_states(rng):
    s = random_stationary(rng)
    (f, _, h), mean = _whitening.invert_filter(list(s.state_space), s.mean, 2 * np.eye(2)[None])
    assert_allclose(f, s.state_space.transition)
    assert_allclose(h, s.state_space.observation / 2)
    assert_allclose(mean, s.mean / 2)


@pytest.mark.parametrize(("fraction", "is_accepted"), [(1.0, True), (0.1, False)])
def test_shocks_may_be_as_small_as_the_noise_floor(fraction, is_accepted):
    shocks = np.full((1, 1), fraction * _yule_walker._NOISE_FLOOR)
    assert _yule_walker._is_stable_and_definite(np.full((1, 1, 1), 0.5), shocks) == is_accepted
