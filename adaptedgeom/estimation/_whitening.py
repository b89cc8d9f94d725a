"""The one filter that makes a training set's average spectrum flat, and its inverse."""

import itertools

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.estimation._whittle import padded_batches, whittle
from adaptedgeom.estimation._yule_walker import Completions, Recording, Sample, complete_series
from adaptedgeom.linalg._rank import RANK_TOLERANCE, TINY
from adaptedgeom.systems._companion import companion

#: The white noise, as a share of each channel's variance, below which whitening amplifies nothing.
_FLOOR = 1e-6


def pooled_deviations(sample: Sample) -> Array:
    """Each channel's standard deviation within the series or, if it has none, between them.

    A channel that is flat throughout has no scale. Its deviation is infinite, which leaves it out.
    """
    within, between = np.sqrt(np.mean(sample.deviations**2, axis=0)), sample.means.std(axis=0)
    varies = between > RANK_TOLERANCE * np.abs(sample.means).max(axis=0)
    return np.where(within > 0, within, np.where(varies, between, np.inf))


def whitening_filter(sample: Sample, order: int) -> Array:
    """Taps ``(order + 1, d, d)`` that turn the series' average spectrum into that of white noise.

    Every series counts alike, however loud or long it is.
    """
    deviations = pooled_deviations(sample)
    relative = sample.deviations / deviations
    relative /= np.maximum(np.sqrt(np.mean(relative**2, axis=1, keepdims=True)), TINY)
    gammas = np.einsum("ni,nhij,nj->hij", relative, sample.correlations[:, : order + 1], relative)
    gammas /= len(relative)
    gammas[0] += np.diag(np.where(np.diagonal(gammas[0]) > 0, _FLOOR, 1.0))
    [coefs], [shocks] = next(itertools.islice(whittle(gammas[None]), order, None))
    values, vectors = np.linalg.eigh(shocks)
    taps = np.concatenate([np.eye(len(shocks))[None], -coefs])
    return (vectors / np.sqrt(values)) @ vectors.T @ taps / deviations


def apply_filter(series: list[Recording], taps: Array) -> list[Recording]:
    """The output from the first time at which the filter is full; sooner in a very short series."""
    paths, order = complete_series(series)[0], len(taps) - 1
    for index, values, mask in padded_batches(list(paths)):
        start = values[:, :1]
        shifted, output = values - start, np.zeros(values.shape)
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


def unfiltered(system: list[Array], mean: Array, taps: Array) -> tuple[list[Array], Array]:
    """The system and the mean of the process that the filter turns into the given one.

    The filter is an autoregression's, so its inverse is stable. Channels that it drops are zero.
    """
    kept = taps.any(axis=(0, 1))
    taps = taps.copy()
    taps[0] += np.diag(~kept)
    # In units of the filter's own columns, so that those of the channels do no harm.
    units = np.linalg.norm(taps[0], axis=0)
    taps, back = taps / units, np.diag(kept / units)
    (transition, loading, observation), inverse = system, np.linalg.inv(taps[0])
    mean = back @ np.linalg.solve(taps.sum(axis=0), mean)
    if len(taps) == 1:
        return [transition, loading, back @ inverse @ observation], mean
    [memory], place, output = companion((-inverse @ taps[1:])[None])
    drive = place.reshape(len(memory), -1) @ inverse @ observation
    zeros = np.zeros((len(transition), len(memory)))
    return [
        np.block([[transition, zeros], [drive @ transition, memory]]),
        np.vstack([loading, drive @ loading]),
        np.hstack([0 * observation, back @ output.reshape(len(back), -1)]),
    ], mean
