"""Vector autoregressions of all orders from autocovariances, for batches of series."""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, transpose

#: A batch of series has about this many numbers, 8 MiB, which bounds the memory of its copies.
_BATCH_ENTRIES = 2**20


def padded_batches(series: Sequence[Array]) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of series of similar lengths: their positions, their values and a mask.

    The values are ``(n, T, d)``, and each series is padded with its first row. The mask
    ``(n, T, 1)`` marks the times that are not padding.
    """
    lengths = np.array([len(each) for each in series])
    d = series[0].shape[1]
    # Lengths within one power of two go together, so that padding at most doubles the work.
    classes = np.ceil(np.log2(lengths))
    for index in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        longest = lengths[index].max()
        n_batches = min(len(index), -(-len(index) * longest * d // _BATCH_ENTRIES))
        for part in np.array_split(index, n_batches):
            mask = np.arange(longest) < lengths[part, None]
            values = np.concatenate([series[k] for k in part])
            if mask.all():
                values = values.reshape(len(part), longest, d)
            else:
                starts = np.cumsum(lengths[part]) - lengths[part]
                values = values[starts[:, None] + np.arange(longest) * mask]
            yield part, values, mask[:, :, None]


def lagged_products(values: Array, n_lags: int) -> Array:
    """Return ``sum_t x_{t + h} x_t'`` of series ``(n, T, d)``, as ``(n, n_lags + 1, d, d)``."""
    count, length, d = values.shape
    result = np.zeros((count, n_lags + 1, d, d))
    for lag in range(min(n_lags + 1, length)):
        result[:, lag] = transpose(values[:, lag:]) @ values[:, : length - lag]
    return result


def whittle(gammas: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the coefficients ``(n, p, d, d)`` and the shocks' covariances for ``p = 0, 1, ...``.

    This is Whittle's recursion, the multivariate Levinson-Durbin algorithm. It updates the forward
    and backward predictors together. For positive definite autocovariances ``(n, lags, d, d)``,
    every fit is stable.
    """
    count, _, d, _ = gammas.shape
    forward = backward = np.zeros((count, 0, d, d))
    forward_cov = backward_cov = gammas[:, 0]
    yield forward, forward_cov
    for order in range(1, gammas.shape[1]):
        partial_cov = gammas[:, order] - (forward @ gammas[:, order - 1 : 0 : -1]).sum(axis=1)
        if d == 1:
            forward_gain = backward_gain = partial_cov / forward_cov
        else:
            forward_gain = transpose(np.linalg.solve(backward_cov, transpose(partial_cov)))
            backward_gain = transpose(np.linalg.solve(forward_cov, partial_cov))
        updated_forward = forward - forward_gain[:, None] @ backward[:, ::-1]
        updated_backward = backward - backward_gain[:, None] @ forward[:, ::-1]
        forward = np.concatenate([updated_forward, forward_gain[:, None]], axis=1)
        backward = np.concatenate([updated_backward, backward_gain[:, None]], axis=1)
        forward_cov = forward_cov - forward_gain @ transpose(partial_cov)
        backward_cov = backward_cov - backward_gain @ partial_cov
        forward_cov = (forward_cov + transpose(forward_cov)) / 2
        backward_cov = (backward_cov + transpose(backward_cov)) / 2
        yield forward, forward_cov


def block_toeplitz(gammas: Array) -> Array:
    """Return the covariance of consecutive values, the earliest first, from ``(p + 1, d, d)``."""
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
