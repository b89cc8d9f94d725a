"""The one filter that makes a training set's average spectrum flat, and its inverse."""

import itertools

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.estimation._whittle import padded_batches, whittle
from adaptedgeom.estimation._yule_walker import Completions, Recording, Sample, complete_series
from adaptedgeom.linalg._rank import RANK_TOLERANCE, TINY
from adaptedgeom.systems._companion import companion

#: White noise with this fraction of each channel's variance is added, to limit the filter's gain.
_NOISE_FLOOR = 1e-6


def pooled_deviations(sample: Sample) -> Array:
    """Return each channel's standard deviation within the series or, failing that, between them.

    A channel that is flat throughout has no scale. Its deviation is infinite, which leaves it out.
    """
    within = np.sqrt(np.mean(sample.deviations**2, axis=0))
    between = sample.means.std(axis=0)
    varies = between > RANK_TOLERANCE * np.abs(sample.means).max(axis=0)
    return np.where(within > 0, within, np.where(varies, between, np.inf))


def whitening_filter(sample: Sample, order: int) -> Array:
    """Return taps ``(order + 1, d, d)`` that make the series' average spectrum flat.

    Every series counts alike, whatever its variance or its length.
    """
    deviations = pooled_deviations(sample)
    relative = sample.deviations / deviations
    relative /= np.maximum(np.sqrt(np.mean(relative**2, axis=1, keepdims=True)), TINY)
    gammas = np.einsum("ni,nhij,nj->hij", relative, sample.correlations[:, : order + 1], relative)
    gammas /= len(relative)
    gammas[0] += np.diag(np.where(np.diagonal(gammas[0]) > 0, _NOISE_FLOOR, 1.0))
    [coefs], [shocks] = next(itertools.islice(whittle(gammas[None]), order, None))
    values, vectors = np.linalg.eigh(shocks)
    taps = np.concatenate([np.eye(len(shocks))[None], -coefs])
    return (vectors / np.sqrt(values)) @ vectors.T @ taps / deviations


def apply_filter(series: list[Recording], taps: Array) -> list[Recording]:
    """Filter each recording, and drop the first outputs, for which some lags are unknown.

    A very short series keeps at least half of its times.
    """
    paths, _ = complete_series(series)
    order = len(taps) - 1
    for index, values, mask in padded_batches(list(paths)):
        # The first value is filtered apart, so that a large level costs the rest no digits.
        start = values[:, :1]
        shifted = values - start
        output = np.zeros(values.shape)
        for lag, tap in enumerate(taps[: values.shape[1]]):
            earlier = shifted[:, : values.shape[1] - lag]
            output[:, lag:] += earlier * tap if tap.size == 1 else earlier @ tap.T
        output += start @ transpose(taps.sum(axis=0))
        for k, row, length in zip(index, output, mask.sum(axis=(1, 2))):
            paths[k] = row[min(order, length // 2, length - 2) : length]
    outputs = iter(paths)
    return [
        each._replace(paths=np.array([next(outputs) for _ in each.paths]))
        if isinstance(each, Completions)
        else next(outputs)
        for each in series
    ]


def invert_filter(system: list[Array], mean: Array, taps: Array) -> tuple[list[Array], Array]:
    """Return the system and the mean of the process that the filter turns into the given one.

    The filter is an autoregression's, so its inverse is stable. Channels that it drops are zero.
    """
    kept = taps.any(axis=(0, 1))
    taps = taps.copy()
    taps[0] += np.diag(~kept)
    # The filter's columns are scaled to norm one, so that the channels' units do no harm.
    units = np.linalg.norm(taps[0], axis=0)
    taps = taps / units
    to_channels = np.diag(kept / units)
    transition, loading, observation = system
    inverse = np.linalg.inv(taps[0])
    mean = to_channels @ np.linalg.solve(taps.sum(axis=0), mean)
    if len(taps) == 1:
        return [transition, loading, to_channels @ inverse @ observation], mean
    # The given system and the inverse filter are connected in series.
    [filter_transition], input_matrix, output = companion((-inverse @ taps[1:])[None])
    drive = input_matrix.reshape(len(filter_transition), -1) @ inverse @ observation
    zeros = np.zeros((len(transition), len(filter_transition)))
    return [
        np.block([[transition, zeros], [drive @ transition, filter_transition]]),
        np.vstack([loading, drive @ loading]),
        np.hstack([0 * observation, to_channels @ output.reshape(len(to_channels), -1)]),
    ], mean
