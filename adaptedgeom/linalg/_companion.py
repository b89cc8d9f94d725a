"""Autoregressions and moving averages as first-order systems."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to


def companion(lags: Array, ma_lags: Array | None = None) -> tuple[Array, Array, Array]:
    """The transitions ``(b, n, n)``, the shocks' place ``(n, d)`` and the observation ``(d, n)``.

    Lags are ``(b, p, d, d)``. The state holds the latest values, then the latest shocks.
    """
    d, lags = lags.shape[-1], pad_to(lags, max(1, lags.shape[1]), axis=1)
    ma_lags = lags[:1, :0] if ma_lags is None else ma_lags
    split, size = d * lags.shape[1], d * (lags.shape[1] + ma_lags.shape[1])
    transition = np.empty((max(len(lags), len(ma_lags)), size, size))
    transition[:] = np.eye(size, k=-d)
    transition[:, :d, :split] = lags.swapaxes(1, 2).reshape(len(lags), d, -1)
    place = np.eye(size, d)
    if size > split:
        transition[:, split : split + d] = 0
        transition[:, :d, split:] = ma_lags.swapaxes(1, 2).reshape(len(ma_lags), d, -1)
        place += np.eye(size, d, k=-split)
    return transition, place, np.eye(d, size)
