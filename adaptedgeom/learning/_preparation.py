"""Scaling and whitening, so that no channel, frequency or series dominates the distance."""

import math
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.estimation._whitening import apply_filter, invert_filter
from adaptedgeom.estimation._yule_walker import Recording, Sample

#: A fit is shrunk towards white noise by this much for each parameter per value, since the error of
#: its estimate grows with that ratio.
_SHRINKAGE = 0.1
#: Beyond this, shrinkage would hide the dynamics that tell the series apart.
_MOST_SHRINKAGE = 0.5
#: A constant series counts as having this fraction of the typical size, so its logarithm is finite.
_LEAST_SIZE = 1e-6
#: Settings are compared on at least this many lags of the impulse responses.
_FEWEST_LAGS = 8
#: With few channels lags are cheap, so they go on until there are this many numbers.
_FEWEST_FEATURES = 256


class Fits(NamedTuple):
    """One stable system and one mean for each series."""

    transitions: Array
    loadings: Array
    observations: Array
    means: Array
    #: Each channel's variance, ``(n, d)``.
    variances: Array

    @classmethod
    def of(cls, sample: Sample, order: int) -> "Fits":
        """Fit each series, shrunk towards white noise by its ratio of parameters to values."""
        noise = _SHRINKAGE * order * (sample.ranks - 1) / sample.lengths
        noise = np.maximum(np.minimum(noise, _MOST_SHRINKAGE), _SHRINKAGE * sample.too_short(order))
        return cls(*sample.systems(order, noise), sample.means, sample.deviations**2)

    def scaled(self, factors: Array) -> "Fits":
        """Multiply each channel by a factor, ``(d,)`` or ``(n, d)``."""
        return self._replace(
            observations=factors[..., None] * self.observations,
            means=factors * self.means,
            variances=factors**2 * self.variances,
        )

    def with_log_size(self, typical: float) -> "Fits":
        """Scale each series to size one, and add a constant channel for its size's logarithm.

        The mean is compressed alike, or that of a series of little variance would dominate.
        """
        sizes = np.maximum(self.sizes, _LEAST_SIZE * typical)[:, None]
        unit = self.scaled(1 / sizes)
        return unit._replace(
            observations=np.concatenate([unit.observations, 0 * unit.observations[:, :1]], axis=1),
            means=np.hstack([np.arcsinh(unit.means), np.log(sizes / typical)]),
            variances=np.hstack([unit.variances, 0 * sizes]),
        )

    @property
    def sizes(self) -> Array:
        """The root of each series' total variance."""
        return np.sqrt(self.variances.sum(axis=1))

    def features(self, index: Array) -> Array:
        """Return the means and the first lags of the impulse responses of some series, as rows.

        These stand in for tangent vectors. Cholesky factors make the noises nearly aligned already.
        """
        size, d = self.loadings.shape[1:]
        # The systems are in companion form, so only the first rows of each need multiplying.
        coefs = self.transitions[index, :d]
        width = max(_FEWEST_LAGS * d, _FEWEST_FEATURES // d, size) if coefs.any() else d
        n_lags = 2 ** math.ceil(math.log2(width / d))
        # The lags run upwards from the last rows, so each window of them is a state.
        states = np.zeros((len(index), (n_lags - 1) * d + size, d))
        states[:, -size:] = self.loadings[index]
        for start in range((n_lags - 1) * d, 0, -d):
            states[:, start - d : start] = coefs @ states[:, start : start + size]
        by_lag = states[:, : n_lags * d].reshape(len(index), n_lags, d, d)
        responses = (self.observations[index, None, :, :d] @ by_lag).reshape(len(index), -1)
        return np.hstack([self.means[index], responses])


class Preparation(NamedTuple):
    """The filter and the scales of a training set. A step that is not taken is ``None``."""

    order: int
    #: The coefficients of the whitening filter.
    taps: Array | None
    #: The factor of each channel.
    factors: Array | None
    #: The size of a typical series.
    typical: float | None
    #: The training set's mean, at which the channels that are left out come back.
    levels: Array | None = None

    def apply(self, series: list[Recording]) -> Fits:
        """Filter, fit and scale new series."""
        series = series if self.taps is None else apply_filter(series, self.taps)
        return self.finish(Fits.of(Sample(series, self.order), self.order))

    def left_out(self) -> Array:
        """The channels that get no weight, because they were flat."""
        if self.taps is not None:
            return np.flatnonzero(~self.taps.any(axis=(0, 1)))
        return np.flatnonzero(np.zeros(0) if self.factors is None else self.factors == 0)

    def finish(self, fits: Fits) -> Fits:
        """Take the steps that come after the fit."""
        fits = fits if self.factors is None else fits.scaled(self.factors)
        return fits if self.typical is None else fits.with_log_size(self.typical)

    def undo(self, system: list[Array], mean: Array) -> tuple[list[Array], Array]:
        """Return a prepared process's system and mean, in the units of the series."""
        transition, loading, observation = system
        if self.typical is not None:
            size = self.typical * np.exp(mean[-1])
            observation, mean = size * observation[:-1], size * np.sinh(mean[:-1])
        system = [transition, loading, observation]
        taps = self.taps if self.factors is None else np.diag(self.factors)[None]
        if taps is not None:
            system, mean = invert_filter(system, mean, taps)
        if self.levels is not None:
            mean[self.left_out()] = self.levels[self.left_out()]
        return system, mean
