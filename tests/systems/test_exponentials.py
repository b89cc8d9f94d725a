"""Continuous systems: exact sampling, and the Laguerre coefficients of their responses."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from adaptedgeom.systems import _exponentials
from adaptedgeom.systems._exponentials import responses, sampled
from adaptedgeom.systems._laguerre import from_laguerre, laguerre

BLOCKS = [np.array([[-1.0, 3], [-3, -1]]), np.array([[-0.01]]), np.eye(9, k=1) - 2 * np.eye(9)]
F = linalg.block_diag(*BLOCKS)


@pytest.mark.parametrize("gaps", [[0.0], [1e-3], [0.7], [900.0], [1e30], [0, 0.01, 0.3, 7, 333]])
@pytest.mark.parametrize("speed", [1e-8, 1e8])
def test_sampling_agrees_with_the_lyapunov_equation(rng, gaps, speed):
    g = rng.normal(size=(12, 1))
    blocks, loadings = [speed * block for block in BLOCKS], np.split(speed**0.5 * g, [2, 3])
    steps, roots = sampled(blocks, loadings, np.array(gaps) / speed)
    limit = linalg.solve_continuous_lyapunov(F, -g @ g.T)
    assert roots.shape[-1] <= 12
    for gap, root, *parts in zip(gaps, roots, *steps):
        step = linalg.expm(min(gap, 1e5) * F)
        assert_allclose(linalg.block_diag(*parts), step, atol=1e-13)
        assert_allclose(root @ root.T, limit - step @ limit @ step.T, atol=1e-11)


def test_a_short_gap_keeps_the_digits_of_an_integrated_noise():
    gap = 1e-12
    _, [root] = sampled([np.array([[0.0, 1], [-1, -1]])], [np.array([[0.0], [1]])], np.array([gap]))
    assert_allclose(root @ root.T, [[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]], rtol=1e-10)


def test_slow_and_decayed_modes_keep_their_relative_digits():
    rates, lags = np.array([1e6, 1e-3]), np.array([0, 50, 1e5])
    found = responses(-np.diag(rates), np.ones((2, 1)), np.eye(2), lags)
    assert_allclose(found[..., 1, 0], np.exp(-rates[1] * lags), rtol=1e-12)


@pytest.mark.parametrize("rate", [0.1, 5.0])
def test_the_cayley_transform_keeps_the_gramian_and_has_an_inverse(rng, rate):
    transitions, which = np.array([F, 2 * F]), np.array([1, 0, 1])
    loadings = rng.normal(size=(3, 12, 2))
    steps, gains = laguerre(transitions, loadings, rate, which)
    for f, g, step, gain in zip(transitions[which], loadings, steps[which], gains):
        expected = linalg.solve_continuous_lyapunov(f, -g @ g.T)
        assert_allclose(linalg.solve_discrete_lyapunov(step, gain @ gain.T), expected, atol=1e-9)
        assert_allclose(np.hstack(from_laguerre(step, gain, rate)), np.hstack([f, g]), atol=1e-11)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_single_gap_needs_only_doublings(unit):
    """The gap has 1023 of the longest steps, which would take ten more joins."""
    rate, gap = np.array([[1 / unit]]), np.array([1023 * unit / 4])
    with mock.patch.object(_exponentials, "_followed_by", wraps=_exponentials._followed_by) as join:
        _, root = sampled([-rate], [np.sqrt(2 * rate)], gap)
    assert join.call_count == 11
    assert_allclose(root**2, 1)
