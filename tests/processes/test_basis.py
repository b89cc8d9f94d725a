"""How many lags hold a stationary process."""

import tracemalloc

import numpy as np
import pytest

import adaptedgeom as ag
from adaptedgeom.processes._basis import LagBasis


def ar1(coefficient):
    return [ag.stationary.var([[coefficient]], [[1.0]])]


def test_the_lags_lose_no_more_than_is_allowed():
    """The first ``n`` lags of an AR(1) lose the fraction ``a ** (2 n)`` of its variance."""
    for a in 1 - np.geomspace(0.002, 0.2, 60):
        n_lags = LagBasis.covering(ar1(a), 0.01, 10**6).n_lags
        assert 0.004 * a**2 < a ** (2 * n_lags) <= 0.01


@pytest.mark.parametrize("most", [1, 40, 70, 90, 150, 280, 300, 530, 570])
def test_a_slow_process_gets_all_the_lags_allowed(most):
    assert LagBasis.covering(ar1(0.9999), 1e-6, most).n_lags == most


def test_lags_beyond_those_allowed_take_no_memory():
    xs = ar1(1 - 1e-7)
    LagBasis.covering(xs, 1e-6, 1)
    tracemalloc.start()
    LagBasis.covering(xs, 1e-6, 10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
