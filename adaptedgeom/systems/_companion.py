"""Autoregressions and moving averages as first-order systems."""

import functools
from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, frozen, pad_to

#: The constant matrices of states up to this size take so little memory that they are cached.
_LARGEST_CACHED_STATE = 64


def companion(lags: Array, ma_lags: Array | None = None) -> tuple[Array, Array, Array]:
    """Return the companion form of a batch of ARMA models with coefficients ``(b, p, d, d)``.

    The results are the transitions ``(b, n, n)``, the input matrix ``(n, d)`` of the shocks, and
    the observation matrix ``(d, n)``. The state lists the latest values, then the latest shocks.
    """
    d = lags.shape[-1]
    lags = pad_to(lags, max(1, lags.shape[1]), axis=1)
    ma_lags = lags[:1, :0] if ma_lags is None else ma_lags
    n_values = d * lags.shape[1]
    size = n_values + d * ma_lags.shape[1]
    build = _cached_constants if size <= _LARGEST_CACHED_STATE else _constants
    shift, input_matrix, observation = build(d, n_values, size)
    transition = shift.repeat(max(len(lags), len(ma_lags)), axis=0)
    transition[:, :d, :n_values] = lags.swapaxes(1, 2).reshape(len(lags), d, -1)
    if size > n_values:
        transition[:, :d, n_values:] = ma_lags.swapaxes(1, 2).reshape(len(ma_lags), d, -1)
    return transition, input_matrix, observation


def differencing_polynomial(lags: Sequence[int]) -> Array:
    """Return the coefficients of the product of ``1 - z^lag`` over these lags, constant first."""
    polynomial: Array = np.ones(1)
    for lag in lags:
        polynomial = np.convolve(polynomial, np.r_[1, np.zeros(lag - 1), -1])
    return polynomial


def _constants(d: int, n_values: int, size: int) -> tuple[Array, Array, Array]:
    """Return the shift, the input matrix and the observation, which no coefficient enters."""
    shift = np.eye(size, k=-d)
    shift[n_values : n_values + d] = 0
    input_matrix = np.eye(size, d) + np.eye(size, d, k=-n_values)
    return frozen(shift[None]), frozen(input_matrix), frozen(np.eye(d, size))


_cached_constants = functools.lru_cache(maxsize=64)(_constants)
