"""Vector autoregressions of all orders from autocovariances, for batches of series."""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, transpose

#: The numbers in a batch of series.
_BATCH_ENTRIES = 2**20


def padded_batches(series: Sequence[Array]) -> Iterator[tuple[Array, Array, Array]]:
    """Yield series of similar lengths: their places, their values and a mask of their own times.

    The values are ``(n, T, d)``, and each series is continued with its first row.
    """
    lengths = np.array([len(each) for each in series])
    classes, d = np.ceil(np.log2(lengths)), series[0].shape[1]
    for index in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        longest = lengths[index].max()
        for part in np.array_split(
            index, min(len(index), -(-len(index) * longest * d // _BATCH_ENTRIES))
        ):
            steps = np.arange(longest) * (mask := np.arange(longest) < lengths[part, None])
            starts = np.cumsum(lengths[part]) - lengths[part]
            values = np.concatenate([series[k] for k in part])
            values = (
                values.reshape(len(part), longest, d)
                if mask.all()
                else values[starts[:, None] + steps]
            )
            yield part, values, mask[:, :, None]


def lagged_products(values: Array, n_lags: int) -> Array:
    """``sum_t x_{t + h} x_t'`` of series ``(n, T, d)``, as ``(n, n_lags + 1, d, d)``."""
    count, length, d = values.shape
    result = np.zeros((count, n_lags + 1, d, d))
    for lag in range(min(n_lags + 1, length)):
        result[:, lag] = transpose(values[:, lag:]) @ values[:, : length - lag]
    return result


def whittle(gammas: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the coefficients ``(n, p, d, d)`` and the shocks' covariance for ``p = 0, 1, ...``.

    This is Whittle's recursion. For positive definite autocovariances every fit is stable.
    """
    count, _, d, _ = gammas.shape
    forward = backward = np.zeros((count, 0, d, d))
    ahead = behind = gammas[:, 0]
    yield forward, ahead
    for order in range(1, gammas.shape[1]):
        error = gammas[:, order] - (forward @ gammas[:, order - 1 : 0 : -1]).sum(axis=1)
        if d == 1:
            last = first = error / ahead
        else:
            last = transpose(np.linalg.solve(behind, transpose(error)))
            first = transpose(np.linalg.solve(ahead, error))
        forward, backward = (
            np.concatenate([forward - last[:, None] @ backward[:, ::-1], last[:, None]], axis=1),
            np.concatenate([backward - first[:, None] @ forward[:, ::-1], first[:, None]], axis=1),
        )
        ahead, behind = ahead - last @ transpose(error), behind - first @ error
        ahead, behind = (ahead + transpose(ahead)) / 2, (behind + transpose(behind)) / 2
        yield forward, ahead


def block_toeplitz(gammas: Array) -> Array:
    """The covariance of consecutive values, the earliest first, from ``(p + 1, d, d)``."""
    n_lags, d, _ = gammas.shape
    both = np.concatenate([transpose(gammas[:0:-1]), gammas])
    lags = np.subtract.outer(np.arange(n_lags), np.arange(n_lags)) + n_lags - 1
    return both[lags].swapaxes(1, 2).reshape(n_lags * d, -1)


def regress_last_block(factor: Array, d: int) -> tuple[Array, Array]:
    """Regress the last of ``p + 1`` consecutive values on the others, given their Cholesky factor.

    Return the coefficients ``(p, d, d)``, lag 1 first, and the Cholesky factor of the shocks'
    covariance. For a block Toeplitz covariance, this solves the Yule-Walker equations. It costs
    more than :func:`whittle`, but it is backward stable.
    """
    from scipy.linalg import solve_triangular

    if len(factor) == d:
        return np.zeros((0, d, d)), factor
    coefs = solve_triangular(factor[:-d, :-d], factor[-d:, :-d].T, trans="T", lower=True)
    return transpose(coefs.reshape(-1, d, d))[::-1], factor[-d:, -d:]
