"""Ways to keep the loudest channels, frequencies and series from ruling the distance."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._whittle import padded_batches, whittle
from adaptedgeom.stationary._yule_walker import Sample, highest_order

#: The white noise, as a share of each channel's variance, below which whitening amplifies nothing.
_WHITENING_FLOOR = 1e-6
_NOISE = 0.1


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
        """Each series is shrunk towards white noise by its share of parameters to values."""
        noise = np.minimum(_NOISE * order * (sample.ranks - 1) / sample.lengths, 0.5)
        noise = np.maximum(noise, _NOISE * sample.too_short(order))
        return cls(*sample.systems(order, noise), sample.means, sample.deviations**2)

    def scaled(self, factors: Array) -> "Fits":
        """With each channel multiplied by a factor, ``(d,)`` or ``(n, d)``."""
        return self._replace(
            observations=factors[..., None] * self.observations,
            means=factors * self.means,
            variances=factors**2 * self.variances,
        )

    def with_log_size(self, typical: float) -> "Fits":
        """At size one, and with a last, constant channel that holds the logarithm of the size.

        The mean goes on a like scale, or that of a quiet series would rule the distance.
        """
        sizes = np.maximum(self.sizes, 1e-6 * typical)[:, None]  # a constant series is just small
        unit = self.scaled(1 / sizes)
        return unit._replace(
            observations=np.concatenate([unit.observations, 0 * unit.observations[:, :1]], axis=1),
            means=np.hstack([np.arcsinh(unit.means), np.log(sizes / typical)]),
            variances=np.hstack([unit.variances, 0 * sizes]),
        )

    @property
    def sizes(self) -> Array:
        return np.sqrt(self.variances.sum(axis=1))

    def features(self, index: Array) -> Array:
        """Of some series, the means and the first lags, which are nearly aligned as they are."""
        states, power = self.loadings[index], self.transitions[index]
        size, d = states.shape[1:]
        while states.shape[-1] < max(8 * d, 256 // d, size):
            states, power = np.concatenate([states, power @ states], axis=-1), power @ power
        responses = (self.observations[index] @ states).reshape(len(index), -1)
        return np.hstack([self.means[index], responses])


class Preparation(NamedTuple):
    """What was learnt from a training set. A step that is not taken is ``None``."""

    order: int
    taps: Array | None
    factors: Array | None
    #: The size of a typical series.
    typical: float | None

    def apply(self, series: list[Array]) -> Fits:
        series = series if self.taps is None else filtered(series, self.taps)
        return self.finish(Fits.of(Sample(series, self.order), self.order))

    def left_out(self) -> Array:
        """The channels that get no weight, because they were flat."""
        if self.taps is not None:
            return np.flatnonzero(~self.taps.any(axis=(0, 1)))
        return np.flatnonzero(np.zeros(0) if self.factors is None else self.factors == 0)

    def finish(self, fits: Fits) -> Fits:
        fits = fits if self.factors is None else fits.scaled(self.factors)
        return fits if self.typical is None else fits.with_log_size(self.typical)


def preparations(
    series: list[Array],
    order: int | None,
    whitens: list[bool],
    scales: list[bool],
    log_sizes: list[bool],
) -> Iterator[tuple[Preparation, Fits]]:
    """Each combination of the settings, with the training set's fits under it."""
    lengths, akaike = np.array([len(each) for each in series]), np.full(len(series), 2.0)
    n_lags = highest_order(lengths, series[0].shape[1]) if order is None else order
    raw = Sample(series, n_lags)
    raw_order = raw.best_order(akaike) if order is None else order
    for whiten in whitens:
        taps, sample, lags = None, raw, raw_order
        if whiten:
            taps = whitening_filter(raw, min(raw_order, int(np.median(lengths)) // 4))
            sample = Sample(filtered(series, taps), n_lags)
            lags = max(lags, sample.best_order(akaike)) if order is None else order
        fits = Fits.of(sample, lags)
        for scale, log_size in itertools.product([False] if whiten else scales, log_sizes):
            preparation = Preparation(
                lags, taps, 1 / pooled_deviations(sample) if scale else None, None
            )
            if log_size:
                sizes = preparation.finish(fits).sizes
                preparation = preparation._replace(
                    typical=float(np.median(sizes) or sizes.max() or 1)
                )
            yield preparation, preparation.finish(fits)


def pooled_deviations(sample: Sample) -> Array:
    """Each channel's standard deviation within the series or, if it has none, between them.

    A channel that is flat throughout has no scale. Its deviation is infinite, which leaves it out.
    """
    within, between = np.sqrt(np.mean(sample.deviations**2, axis=0)), sample.means.std(axis=0)
    varies = between > 1e-12 * np.abs(sample.means).max(axis=0)
    return np.where(within > 0, within, np.where(varies, between, np.inf))


def whitening_filter(sample: Sample, order: int) -> Array:
    """Taps ``(order + 1, d, d)`` that turn the series' average spectrum into that of white noise.

    Every series counts alike, however loud or long it is.
    """
    deviations = pooled_deviations(sample)
    relative = sample.deviations / deviations
    relative /= np.maximum(np.sqrt(np.mean(relative**2, axis=1, keepdims=True)), 1e-300)
    gammas = np.einsum("ni,nhij,nj->hij", relative, sample.correlations[:, : order + 1], relative)
    gammas /= len(relative)
    gammas[0] += np.diag(np.where(np.diagonal(gammas[0]) > 0, _WHITENING_FLOOR, 1.0))
    [coefs], [shocks] = next(itertools.islice(whittle(gammas[None]), order, None))
    values, vectors = np.linalg.eigh(shocks)
    taps = np.concatenate([np.eye(len(shocks))[None], -coefs])
    return (vectors / np.sqrt(values)) @ vectors.T @ taps / deviations


def filtered(series: list[Array], taps: Array) -> list[Array]:
    """The output from the first time at which the filter is full; sooner in a very short series."""
    result, order = list(series), len(taps) - 1
    for index, values, mask in padded_batches(series):
        start = values[:, :1]
        shifted, output = values - start, np.zeros(values.shape)
        for lag, tap in enumerate(taps[: values.shape[1]]):
            earlier = shifted[:, : values.shape[1] - lag]
            output[:, lag:] += earlier * tap if tap.size == 1 else earlier @ tap.T
        output += start @ transpose(taps.sum(axis=0))
        for k, row, length in zip(index, output, mask.sum(axis=(1, 2))):
            result[k] = row[min(order, length // 2, length - 2) : length]
    return result
