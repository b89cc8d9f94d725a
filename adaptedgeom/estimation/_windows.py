"""The moments of ``p + 1`` consecutive values of a series, and the autoregression they define.

A window stacks its values with the earliest first. Regressing the last value on the others gives
a vector autoregression of order ``p``. Linear prediction has two ways to choose the windows:

- The *covariance method* takes those that lie inside the series. It is least squares, and fits
  trending and very smooth series well, but the model may be unstable.
- The *autocorrelation method* pads the series with zeros and takes them all. It gives the
  Yule-Walker equations and a stable model, but it mistakes the jumps at the two ends for noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.estimation._whittle import block_toeplitz, lagged_products, regress_last_block

#: White noise of this variance keeps the covariance of standardised values positive definite, even
#: if the channels are collinear or very smooth.
_RIDGE = 1e-8


class Windows(NamedTuple):
    """The first two moments of the windows of a standardised series."""

    #: The mean of each value in a window, ``(p + 1, d)``.
    mean: Array
    #: The covariance of the stacked window, ``((p + 1) d, (p + 1) d)``.
    covariance: Array

    @classmethod
    def stationary(cls, level: Array, gammas: Array) -> "Windows":
        """Return those of a process with mean ``(d,)`` and autocovariances ``(p + 1, d, d)``."""
        return cls(np.tile(level, (len(gammas), 1)), block_toeplitz(gammas))

    @classmethod
    def inside(cls, values: Array, order: int) -> "Windows":
        """Return the sample moments of the windows that lie inside a series ``(T, d)``.

        The sum over all zero-padded windows is block Toeplitz, and so is cheap to form. The few
        windows that overhang an end are then subtracted.
        """
        n_windows = len(values) - order
        padded = np.pad(values, ((order, order), (0, 0)))
        starts = np.r_[:order, len(values) : len(values) + order]
        overhanging = padded[starts[:, None] + np.arange(order + 1)]
        mean = (values.sum(axis=0) - overhanging.sum(axis=0)) / n_windows
        rows = overhanging.reshape(2 * order, mean.size)
        products = block_toeplitz(lagged_products(values[None], order)[0]) - rows.T @ rows
        return cls(mean, products / n_windows - np.outer(mean, mean))

    @property
    def order(self) -> int:
        """The number ``p`` of values before the last."""
        return len(self.mean) - 1

    def first(self, order: int) -> "Windows":
        """Return the moments of the first ``order + 1`` values of a window."""
        mean = self.mean[: order + 1]
        return Windows(mean, self.covariance[: mean.size, : mean.size])

    def without_cross_covariances(self) -> "Windows":
        """Return the moments that the channels would have if they were independent."""
        size, d = self.mean.shape
        return Windows(self.mean, self.covariance * np.tile(np.eye(d), (size, size)))

    def whitening_taps(self) -> Array:
        """Return the normalised prediction-error filters of all orders, ``(p + 1, p + 1, d, d)``.

        Entry ``[k, h]`` multiplies the value ``h`` steps back, at a time with ``k`` values before
        it. The output of each filter has the identity as its covariance.
        """
        size, d = self.mean.shape
        factor = _cholesky_with_ridge(self.covariance)
        taps = np.zeros((size, size, d, d))
        for order in range(size):
            stop = (order + 1) * d
            coefs, shock_root = regress_last_block(factor[:stop, :stop], d)
            scaling = solve_triangular(shock_root, np.eye(d), lower=True, check_finite=False)
            taps[order, 0] = scaling
            taps[order, 1 : order + 1] = -scaling @ coefs
        return taps

    def akaike_order(self, n_times: int) -> int:
        """Return the order up to ``p`` that minimises Akaike's criterion for this sample size."""
        size, d = self.mean.shape
        # With the most recent regressor first, block j of the Cholesky factor's last block row is
        # what lag j + 1 explains. An order leaves the blocks from its own number on unexplained.
        positions = np.arange(size * d).reshape(size, d)
        reordered = np.append(positions[:-1][::-1], positions[-1])
        factor = _cholesky_with_ridge(self.covariance[np.ix_(reordered, reordered)])
        blocks = factor[-d:].reshape(d, size, d).swapaxes(0, 1)
        shock_covariances = np.cumsum((blocks @ transpose(blocks))[::-1], axis=0)[::-1]
        deviances = n_times * np.linalg.slogdet(shock_covariances)[1]
        return int(np.argmin(deviances + 2 * d * d * np.arange(size)))

    def change_from(self, before: "Windows", taps: Array) -> float:
        """Measure how far these moments are from earlier ones, whose whitening ``taps`` are given.

        The measure is the root mean square change in the covariances of the standardised shocks,
        with the window or with themselves. Their sampling error is ``1 / sqrt(T)`` in any units.
        """
        to_shocks = np.hstack(list(taps[-1, ::-1]))
        with_window = to_shocks @ (self.covariance - before.covariance)
        with_shocks = with_window @ to_shocks.T
        return float(np.sqrt(max(np.mean(with_window**2), np.mean(with_shocks**2))))


def _cholesky_with_ridge(covariance: Array) -> Array:
    """Return the Cholesky factor, after adding as little white noise as lets it succeed."""
    ridge = _RIDGE
    while True:
        try:
            return np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            ridge *= 10
