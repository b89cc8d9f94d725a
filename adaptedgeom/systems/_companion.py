"""Autoregressions and moving averages as first-order systems."""

import functools

import numpy as np

from adaptedgeom._arrays import Array, frozen, pad_to

#: The fixed parts of states up to this size are small enough to keep.
_CACHED_SIZE = 64


def companion(lags: Array, ma_lags: Array | None = None) -> tuple[Array, Array, Array]:
    """The transitions ``(b, n, n)``, the shocks' place ``(n, d)`` and the observation ``(d, n)``.

    Lags are ``(b, p, d, d)``. The state holds the latest values, then the latest shocks.
    """
    d, lags = lags.shape[-1], pad_to(lags, max(1, lags.shape[1]), axis=1)
    ma_lags = lags[:1, :0] if ma_lags is None else ma_lags
    split, size = d * lags.shape[1], d * (lags.shape[1] + ma_lags.shape[1])
    shift, place, observation = (_small_parts if size <= _CACHED_SIZE else _fixed_parts)(
        d, split, size
    )
    transition = shift.repeat(max(len(lags), len(ma_lags)), axis=0)
    transition[:, :d, :split] = lags.swapaxes(1, 2).reshape(len(lags), d, -1)
    if size > split:
        transition[:, :d, split:] = ma_lags.swapaxes(1, 2).reshape(len(ma_lags), d, -1)
    return transition, place, observation


def _fixed_parts(d: int, split: int, size: int) -> tuple[Array, Array, Array]:
    shift = np.eye(size, k=-d)
    shift[split : split + d] = 0
    place = np.eye(size, d) + np.eye(size, d, k=-split)
    return frozen(shift[None]), frozen(place), frozen(np.eye(d, size))


_small_parts = functools.lru_cache(maxsize=64)(_fixed_parts)
