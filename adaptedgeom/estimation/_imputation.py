"""Missing values of a series under a vector autoregression, in time linear in its length."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_triangular

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.estimation._whittle import block_toeplitz

#: White noise of this share keeps the equations definite for collinear or smooth channels.
_FLOOR = 1e-8
#: Smaller blocks would spend their time in the loop over them.
_LEAST_BLOCK = 16


def whitening_taps(gammas: Array) -> Array:
    """For autocovariances ``(p + 1, d, d)``, the filters that make a series' values white.

    Entry ``[k, h]`` multiplies the value ``h`` steps back, at a time with ``k`` values before it.
    """
    size, d, _ = gammas.shape
    blocks = solve_triangular(_factor(gammas), np.eye(size * d), lower=True)
    blocks, (k, h) = blocks.reshape(size, d, size, d).swapaxes(1, 2), np.indices((size, size))
    return blocks[k, k - h]  # where h > k, that is a zero block above the diagonal


def log_determinants(gammas: Array) -> Array:
    """Of the shocks' covariance, for each order up to ``p``."""
    return 2 * np.log(_factor(gammas).diagonal()).reshape(len(gammas), -1).sum(axis=1)


def _factor(gammas: Array) -> Array:
    """Of consecutive standardised values, with as little white noise as makes them definite."""
    covariance, floor = block_toeplitz(gammas), _FLOOR
    while True:
        try:
            return np.linalg.cholesky(covariance + floor * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            floor *= 10


class Conditional:
    """The law of the missing entries of ``(T, d)``, given the others.

    Its mean is a least-squares problem in the whitened series, whose normal equations are banded.
    """

    def __init__(self, values: Array, missing: Array, taps: Array) -> None:
        self._missing, self._effects = missing, _effects(missing, taps)
        precision = sparse.tril(self._effects.T @ self._effects, format="coo")
        offsets = precision.row - precision.col
        band = np.zeros((offsets.max() + 1, precision.shape[0]))
        band[offsets, precision.col] = precision.data
        self._factor = cholesky_banded(band, lower=True)
        self.mean = self.response(-_whitened(np.where(missing, 0.0, values), taps).ravel())

    def response(self, noise: Array) -> Array:
        """For white noise ``(T d, ...)``, deviations from the mean that have the right law."""
        return cho_solve_banded((self._factor, True), self._effects.T @ noise)

    def lagged_covariances(self, weights: Array, n_lags: int) -> Array:
        """``sum_t w_{t + h} w_t Cov(x_{t + h}, x_t)``, as ``(n_lags + 1, d, d)``."""
        (times, channels), d = np.nonzero(self._missing), self._missing.shape[1]
        reach = (np.searchsorted(times, times + n_lags, "right") - np.arange(len(times))).max()
        panels = _near_the_diagonal(self._factor, max(reach, len(self._factor), _LEAST_BLOCK))
        size, total = panels.shape[-1], np.zeros((n_lags + 1) * d * d)
        for offset in range(reach):
            first = np.flatnonzero(times[offset:] - times[: len(times) - offset] <= n_lags)
            second, (block, column) = first + offset, np.divmod(first, size)
            entries = panels[block, column + offset, column]
            entries *= weights[times[first]] * weights[times[second]] / (1 + (offset == 0))
            lags = times[second] - times[first]
            places = (lags * d + channels[second]) * d + channels[first]
            total += np.bincount(places, entries, len(total))
        result = total.reshape(-1, d, d)
        result[0] += result[0].T.copy()
        return result


def _near_the_diagonal(factor: Array, size: int) -> Array:
    """Of the inverse of a banded matrix, each diagonal block over the next block down.

    ``factor`` is the band of its Cholesky factor, and no wider than the blocks.
    """
    n_blocks = -(-factor.shape[1] // size)
    band = pad_to(factor, n_blocks * size).reshape(-1, n_blocks, size)
    band[0, -1, factor.shape[1] - (n_blocks - 1) * size :] = 1
    panels, columns = np.zeros((n_blocks, 2 * size, size)), np.arange(size)
    panels[:, np.arange(len(band))[:, None] + columns, columns] = band.swapaxes(0, 1)
    inverses = np.linalg.inv(panels[:, :size])
    own, steps = transpose(inverses) @ inverses, panels[:, size:] @ inverses
    later = np.zeros((size, size))
    for k in reversed(range(n_blocks)):
        panels[k, size:] = below = -later @ steps[k]
        panels[k, :size] = later = own[k] - steps[k].T @ below
    return panels


def _whitened(values: Array, taps: Array) -> Array:
    result, order = np.zeros(values.shape), len(taps) - 1
    for lag, tap in enumerate(taps[-1]):
        result[order:] += values[order - lag : len(values) - lag] @ tap.T
    for t in range(order):
        result[t] = np.einsum("hij,hj->i", taps[t, : t + 1], values[t::-1])
    return result


def _effects(missing: Array, taps: Array) -> sparse.csc_array:
    """What each missing entry adds to the whitened series, as a column."""
    (length, d), (times, channels) = missing.shape, np.nonzero(missing)
    lags = np.arange(len(taps))
    reached = times[:, None] + lags
    entries = transpose(taps)[np.minimum(reached, lags[-1]), lags, channels[:, None]]
    inside = reached < length
    rows = (reached[..., None] * d + np.arange(d))[inside].ravel()
    starts = np.concatenate([[0], np.cumsum(d * inside.sum(axis=1))])
    return sparse.csc_array((entries[inside].ravel(), rows, starts), (length * d, len(times)))
