"""Vector autoregressions of all orders from autocovariances, for batches of series."""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, transpose


def autocovariances(series: Sequence[Array], n_lags: int) -> Array:
    """``sum_t x_{t + h} x_t' / T`` for lags up to ``n_lags``, as ``(n, n_lags + 1, d, d)``.

    Dividing by ``T`` at every lag keeps the sequence positive semidefinite.
    """
    lengths = np.array([len(each) for each in series])
    d = series[0].shape[1]
    result = np.zeros((len(series), n_lags + 1, d, d))
    for size in np.unique(np.ceil(np.log2(lengths))):  # pad only among similar lengths
        index = np.flatnonzero(np.ceil(np.log2(lengths)) == size)
        longest = lengths[index].max()
        for part in np.array_split(index, min(len(index), -(-len(index) * longest * d // 2**22))):
            padded = np.zeros((len(part), longest, d))
            for row, k in zip(padded, part):
                row[: lengths[k]] = series[k]
            for lag in range(min(n_lags + 1, longest)):
                result[part, lag] = transpose(padded[:, lag:]) @ padded[:, : longest - lag]
    return result / lengths[:, None, None, None]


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
