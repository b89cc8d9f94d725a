"""Stable vector autoregressions of recorded series, fitted in batch."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._checks import integer, is_auto
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.estimation._whittle import (
    block_toeplitz,
    lagged_products,
    padded_batches,
    regress_last_block,
    whittle,
)
from adaptedgeom.linalg._rank import FEW_ROUNDINGS
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import is_stable

#: A combination of standardised channels with less variance than this counts as constant.
_COLLINEAR = 1e-12
#: White noise with this fraction of the variance keeps a predictable series off a unit root.
_NOISE_FLOOR = 1e-11
#: Where a shock has less variance than this, rounding may have ruined Whittle's recursion.
_NEARLY_PREDICTABLE = 1e-7
#: An automatic order gives at most this many states, which keeps later steps affordable.
_MOST_STATES = 256


class Completions(NamedTuple):
    """Complete series that together stand for one with gaps."""

    #: The completed series, ``(m, T, d)``.
    paths: Array
    #: The effective sample size: the length of a complete series with as much information.
    n_times: int


Recording: TypeAlias = Array | Completions


def complete_series(series: Sequence[Recording]) -> tuple[list[Array], Array]:
    """Return all the complete series in one list, and how many stand for each recording."""
    groups = [each.paths if isinstance(each, Completions) else [each] for each in series]
    return [path for group in groups for path in group], np.array([len(group) for group in groups])


def lengths_of(series: Sequence[Recording]) -> Array:
    """Return the effective number of times of each recording."""
    return np.array([x.n_times if isinstance(x, Completions) else len(x) for x in series])


def checked_order(order: Any) -> int | None:
    """Return a number of lags, or ``None`` for ``"auto"``."""
    return None if is_auto(order, "order") else integer(order, "order", 0)


def highest_order(lengths: Array, n_channels: int) -> int:
    """Return the most lags worth trying: the usual ``10 log10(T)``, if the data support them."""
    length = float(np.median(lengths))
    supported = length / (2 * n_channels + 2)
    return max(1, int(min(10 * np.log10(length), supported, _MOST_STATES / n_channels)))


class Sample:
    """The second moments of ``n`` series, in terms of each one's standardised principal components.

    The Yule-Walker fit is the same in any coordinates. In these, units and collinear channels do no
    harm. With ``pool``, the series count as one, whose moments are the average of theirs, each
    taken about its own mean and weighted by its length.
    """

    def __init__(self, series: Sequence[Recording], n_lags: int, *, pool: bool = False) -> None:
        paths, counts = complete_series(series)
        size = n_lags * paths[0].shape[1]
        check_dense_size("the transitions", (len(series), size, size), "Use a lower order")
        self.lengths = lengths_of(series)
        self.means, sizes, gammas = _moments(paths, n_lags)
        if len(paths) > len(series):
            weights = np.repeat(1 / counts, counts)
            self.means, sizes, gammas = _pooled(self.means, sizes, gammas, counts, weights)
        if pool:
            counts, weights = np.array([len(series)]), self.lengths / self.lengths.sum()
            self.means, sizes, gammas = _pooled(self.means, sizes, gammas, counts, weights)
            self.lengths = self.lengths.sum(keepdims=True)
        spreads = np.sqrt(np.einsum("nii->ni", gammas[:, 0]))
        #: Each channel's standard deviation, ``(n, d)``; zero if it is constant.
        self.deviations = check_overflow(spreads * sizes)
        spreads[spreads == 0] = 1
        gammas /= (spreads[:, :, None] * spreads[:, None])[:, None]
        #: The autocorrelations ``(n, n_lags + 1, d, d)``.
        self.correlations = gammas
        # Principal components without variance are left out, as white noise that is never seen.
        self._variances, axes = np.linalg.eigh(gammas[:, 0])
        self._used = self._variances > _COLLINEAR
        self._variances[~self._used] = 1
        #: The number of independent channels of each series.
        self.ranks = self._used.sum(axis=1)
        self._axes = axes * self._used[:, None]
        self._gammas = transpose(self._axes)[:, None] @ gammas @ self._axes[:, None]

    def too_short(self, order: int) -> Array:
        """Return whether each series has too few times to determine a fit of this order."""
        return (order > 0) & (self.lengths <= self.ranks * (order + 1) + 1)

    def best_order(self, penalty: Array) -> int:
        """Return the one order that minimises an information criterion, summed over the series.

        ``penalty`` ``(n,)`` is each series' price of a parameter, such as ``log T`` for the BIC.
        """
        scores = [
            self.lengths @ np.linalg.slogdet(shocks)[1] + order * (penalty @ self.ranks**2)
            for order, (_, shocks) in enumerate(whittle(self._whitened(0.0)[0]))
            if not order or 2 * self.too_short(order).sum() < len(self.lengths)
        ]
        return int(np.argmin(scores))

    def long_run_variances(self) -> Array:
        """Return each channel's spectrum at zero over its variance, ``(n, n_lags + 1, d)``.

        The second axis is the order of the fit.
        """
        gammas, roots = self._whitened(0.0)
        identity, variances = np.eye(roots.shape[1]), []
        for coefs, shocks in whittle(gammas):
            gains = (self._axes * roots[:, None]) @ np.linalg.pinv(identity - coefs.sum(axis=1))
            variances.append(np.sum(gains @ shocks * gains, axis=2))
        return np.stack(variances, axis=1)

    def systems(self, order: int, noise: Any) -> tuple[Array, Array, Array]:
        """Return the stacked transitions, loadings and observations of the series' fits.

        Each fit is shrunk towards white noise, which gets the fraction ``noise`` of each channel's
        variance. The variances are kept.
        """
        gammas, roots = self._whitened(noise)
        coefs, shocks = next(itertools.islice(whittle(gammas), order, None))
        nearly_singular = np.linalg.eigvalsh(shocks)[:, 0] < _NEARLY_PREDICTABLE
        for k in np.flatnonzero(nearly_singular):
            if not _is_stable_and_definite(coefs[k], shocks[k]):
                coefs[k], shocks[k] = _fit_by_cholesky(gammas[k, : order + 1])
        transitions, input_matrix, observation = companion(coefs)
        outputs = self.deviations[:, :, None] * self._axes * roots[:, None]
        # Rotate the noise so that it acts on the channels as their Cholesky factor does.
        factors = np.linalg.cholesky(shocks)
        rotations, triangles = np.linalg.qr(transpose(outputs @ factors))
        rotations *= np.where(np.einsum("nii->ni", triangles) < 0, -1.0, 1.0)[:, None]
        return (
            transitions,
            input_matrix @ (self._used[:, :, None] * factors @ rotations),
            outputs @ observation,
        )

    def _whitened(self, noise: Any) -> tuple[Array, Array]:
        """Return the principal components' autocorrelations and deviations, after shrinkage."""
        noise = np.reshape(noise, (-1, 1))
        roots = np.sqrt((1 - noise) * self._variances + noise)
        factors = np.sqrt((1 - noise) * (1 - _NOISE_FLOOR)) / roots
        gammas = self._gammas * (factors[:, :, None] * factors[:, None])[:, None]
        gammas[:, 0] = np.eye(roots.shape[1])
        return gammas, roots


def _moments(series: Sequence[Array], n_lags: int) -> tuple[Array, Array, Array]:
    """Return the means ``(n, d)``, the channels' sizes, and the autocovariances in those units."""
    d = series[0].shape[1]
    lengths = np.array([len(each) for each in series])
    means, sizes = np.empty((2, len(series), d))
    gammas = np.empty((len(series), n_lags + 1, d, d))
    for index, values, mask in padded_batches(series):
        shifted = values - values[:, :1]  # This makes a constant channel exactly zero.
        offsets = shifted.sum(axis=1) / lengths[index, None]
        means[index] = values[:, 0] + offsets
        largest = np.abs(shifted).max(axis=1)
        # A channel that varies only by rounding counts as constant.
        sizes[index] = largest = largest * (largest > FEW_ROUNDINGS * np.abs(values[:, 0]))
        shifted -= offsets[:, None]
        shifted *= mask / np.where(largest > 0, largest, np.inf)[:, None]
        gammas[index] = lagged_products(shifted, n_lags)
    # The same divisor at every lag keeps the autocovariances positive semidefinite.
    gammas /= lengths[:, None, None, None]
    return means, sizes, gammas


def _pooled(
    means: Array, sizes: Array, gammas: Array, counts: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Average the results of :func:`_moments` over consecutive groups of ``counts`` series.

    The ``weights`` of each group's series add up to one.
    """
    starts = np.cumsum(counts) - counts
    largest = np.maximum.reduceat(sizes, starts)
    ratios = sizes / np.repeat(np.where(largest > 0, largest, 1), counts, axis=0)
    shares = weights[:, None, None] * ratios[:, :, None] * ratios[:, None]
    return (
        np.add.reduceat(weights[:, None] * means, starts),
        largest,
        np.add.reduceat(gammas * shares[:, None], starts),
    )


def _is_stable_and_definite(coefs: Array, shocks: Array) -> bool:
    """Check two properties that every fit would have in exact arithmetic."""
    definite = np.linalg.eigvalsh(shocks)[0] > _NOISE_FLOOR / 2
    return bool(definite) and is_stable(companion(coefs[None])[0][0], False)


def _fit_by_cholesky(gammas: Array) -> tuple[Array, Array]:
    """Fit one series by the backward stable method, adding white noise until that succeeds."""
    gammas = gammas.copy()
    floor = _NOISE_FLOOR
    while True:
        with contextlib.suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(block_toeplitz(gammas))
            coefs, shock_root = regress_last_block(factor, gammas.shape[-1])
            shocks = shock_root @ shock_root.T
            if _is_stable_and_definite(coefs, shocks):
                return coefs, shocks
        floor *= 10
        gammas[1:] *= max(1 - floor, 0)
