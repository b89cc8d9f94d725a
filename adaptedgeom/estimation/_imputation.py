"""The law of a series' missing values under a vector autoregression, in linear time."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from adaptedgeom._arrays import Array, pad_to, transpose

#: A banded matrix is inverted in blocks of at least this size. With smaller ones, the loop over the
#: blocks would take most of the time.
_SMALLEST_BLOCK = 16


class Conditional:
    """The Gaussian law of the ``m`` missing entries of ``values`` ``(T, d)``, given the others.

    The model is given by its whitening ``taps`` ``(p + 1, p + 1, d, d)`` and by the ``levels``
    ``(p + 1, d)``, which are the mean of a window; see :class:`Windows`. The conditional mean
    minimises the norm of the whitened series. The normal equations of that problem are banded, and
    their matrix is the conditional precision. Missing entries are listed time by time.
    """

    def __init__(self, values: Array, missing: Array, taps: Array, levels: Array) -> None:
        self._missing = missing
        self._design = _design_matrix(missing, taps)
        precision = sparse.tril(self._design.T @ self._design, format="coo")
        offsets = precision.row - precision.col
        band = np.zeros((offsets.max() + 1, precision.shape[0]))
        band[offsets, precision.col] = precision.data
        self._factor = cholesky_banded(band, lower=True)
        #: The conditional mean, ``(m,)``.
        self.mean = self.deviations(-_whitened(np.where(missing, 0.0, values), taps, levels))

    def deviations(self, noise: Array) -> Array:
        """Turn white noise ``(T d, ...)`` into draws ``(m, ...)`` from the law, less its mean."""
        return cho_solve_banded((self._factor, True), self._design.T @ noise)

    def window_covariances(self, order: int, padded: bool) -> Array:
        """Sum the conditional covariances of the stacked windows of ``order + 1`` values.

        The windows lie inside the series or, if it is ``padded`` with zeros, overhang its ends too.
        """
        length, d = self._missing.shape
        size = order + 1
        # The times that position j of a window runs through are starts[j] <= t < stops[j].
        starts = np.zeros(size, dtype=int) if padded else np.arange(size)
        stops = np.full(size, length) if padded else starts + length - order
        edges = np.union1d(starts, stops)
        sums = self._lagged_sums_before(edges, order)
        later, earlier = np.tril_indices(size)
        blocks = (
            sums[np.searchsorted(edges, stops[earlier]), later - earlier]
            - sums[np.searchsorted(edges, starts[earlier]), later - earlier]
        )
        result = np.zeros((size, d, size, d))
        result[later, :, earlier] = blocks
        lower = result.reshape(size * d, size * d)
        return lower + np.tril(lower, -1).T

    def _lagged_sums_before(self, edges: Array, n_lags: int) -> Array:
        """Return ``sum_{t < edge} Cov(x_{t + h}, x_t)``, as ``(len(edges), n_lags + 1, d, d)``.

        At lag 0, only the lower triangle is filled.
        """
        times, channels = np.nonzero(self._missing)
        d = self._missing.shape[1]
        next_edges = np.searchsorted(edges, times, "right")
        sums = np.zeros((len(edges), n_lags + 1, d, d))
        for first, second, covariances in self._nearby_pairs(times, n_lags):
            lags = times[second] - times[first]
            bins = ((next_edges[first] * (n_lags + 1) + lags) * d + channels[second]) * d
            sums += np.bincount(bins + channels[first], covariances, sums.size).reshape(sums.shape)
        return np.cumsum(sums, axis=0)

    def _nearby_pairs(self, times: Array, n_lags: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the pairs of missing entries up to ``n_lags`` steps apart, and their covariances.

        Each batch is one diagonal of the covariance matrix, with indices ``first <= second``.
        """
        stops = np.searchsorted(times, times + n_lags, "right")
        n_diagonals = (stops - np.arange(len(times))).max()
        size = max(n_diagonals, len(self._factor), _SMALLEST_BLOCK)
        panels = _inverse_near_the_diagonal(self._factor, size)
        for offset in range(n_diagonals):
            first = np.flatnonzero(times[offset:] - times[: len(times) - offset] <= n_lags)
            block, column = np.divmod(first, size)
            yield first, first + offset, panels[block, column + offset, column]


def _inverse_near_the_diagonal(factor: Array, size: int) -> Array:
    """Return the blocks on and just below the diagonal of a banded matrix's inverse.

    This is Takahashi's recursion. ``factor`` is the band of the matrix's Cholesky factor, and is no
    wider than ``size``. The result ``(blocks, 2 size, size)`` has each diagonal block on top of the
    block below it.
    """
    n_blocks = -(-factor.shape[1] // size)
    band = pad_to(factor, n_blocks * size).reshape(-1, n_blocks, size)
    band[0, -1, factor.shape[1] - (n_blocks - 1) * size :] = 1  # The padding is an identity matrix.
    columns = np.arange(size)
    panels = np.zeros((n_blocks, 2 * size, size))
    panels[:, np.arange(len(band))[:, None] + columns, columns] = band.swapaxes(0, 1)
    inverses = np.linalg.inv(panels[:, :size])
    given_later = transpose(inverses) @ inverses
    gains = panels[:, size:] @ inverses
    later = np.zeros((size, size))
    for k in reversed(range(n_blocks)):
        panels[k, size:] = below = -later @ gains[k]
        panels[k, :size] = later = given_later[k] - gains[k].T @ below
    return panels


def _whitened(values: Array, taps: Array, levels: Array) -> Array:
    """Return the standardised prediction errors of a series ``(T, d)``, as one vector."""
    order = len(taps) - 1
    errors = np.zeros(values.shape)
    for lag, tap in enumerate(taps[-1]):
        errors[order:] += (values[order - lag : len(values) - lag] - levels[order - lag]) @ tap.T
    for t in range(order):
        errors[t] = np.einsum("hij,hj->i", taps[t, : t + 1], values[t::-1] - levels[t::-1])
    return errors.ravel()


def _design_matrix(missing: Array, taps: Array) -> sparse.csc_array:
    """Return the matrix ``(T d, m)`` that maps the missing entries to the whitened series."""
    length, d = missing.shape
    times, channels = np.nonzero(missing)
    lags = np.arange(len(taps))
    affected = times[:, None] + lags
    entries = transpose(taps)[np.minimum(affected, lags[-1]), lags, channels[:, None]]
    inside = affected < length
    rows = (affected[..., None] * d + np.arange(d))[inside].ravel()
    starts = np.concatenate([[0], np.cumsum(d * inside.sum(axis=1))])
    return sparse.csc_array((entries[inside].ravel(), rows, starts), (length * d, len(times)))
