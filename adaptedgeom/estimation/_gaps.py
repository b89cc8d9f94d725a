"""Series with missing values, completed so that their second moments are right.

Filling a gap with its best guess makes a series too smooth. Autocovariances from the pairs that
were seen are noisy, and may belong to no process. So a model gives the law of what is
missing, the expected moments under that law fit a stable model, and so on: the EM algorithm, for
the Yule-Walker equations. In the end each series becomes several complete ones, drawn from that
law, which can be filtered and fitted like any other.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal.windows import tukey

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom.estimation._imputation import Conditional, log_determinants, whitening_taps
from adaptedgeom.estimation._whittle import block_toeplitz, lagged_products
from adaptedgeom.estimation._yule_walker import Completions, Recording, highest_order

#: Each of this many fixed draws of what is uncertain is added and subtracted. That costs a few per
#: cent of the estimate's efficiency, and gives the same answer every time.
_DRAWS = 4
#: The iteration stops when a step is this share of the sampling error, or after this many steps.
_SETTLED, _MOST_STEPS = 0.2, 1000
#: It gives up when a step is this many times the shortest so far. A model with nearly as many
#: parameters as values would go on to chase its own guesses near the ends.
_DRIFTING = 1.5
#: The order is chosen anew in this many steps. For ever, it could swing between two values.
_FREE_STEPS = 4
#: A series' abrupt ends look like noise, which the iteration would feed back into the gaps. So they
#: are faded out over this many times for each lag, and over at most this share of the series.
_TAPERED, _MOST_TAPERED = 4, 0.2
#: Stretches that are further apart than this say next to nothing about each other, so a longer gap
#: is shortened to it.
_LONGEST_GAP = 200


def missing_fraction(series: Array) -> float:
    """Of all its entries."""
    return float(np.isnan(series).mean())


def percentage(share: float) -> str:
    """With enough digits that a positive share never reads as zero."""
    return f"{100 * share:.3g}%"


def impute_gaps(series: Array, order: int | None, name: str, channels: Sequence[str]) -> Recording:
    """A series ``(T, d)``, or its completions if it has gaps. ``order`` is the model's to come."""
    if not np.isnan(series).any():
        return series
    series = _without_long_gaps(series, max(_LONGEST_GAP, order or 0))
    seen = ~np.isnan(series)
    # Half the usual parameters, since an overfitted model is too sure of its guesses.
    most = max(order or 0, highest_order(seen.sum(axis=0) / 2, len(channels)))
    pairs = lagged_products(seen[None].astype(float), most)[0]
    _check_pairs(pairs[: 2 if order is None else order + 1], name, channels)
    most = max(order or 0, int(np.cumprod(pairs.all(axis=(1, 2))).sum()) - 1)
    n_times = int(pairs[: min(most, 1) + 1].min()) + 1

    means, scales = np.nanmean(series, axis=0), np.nanstd(series, axis=0)
    moving = scales > 4 * EPS * np.abs(means)
    paths = np.tile(np.where(seen, series, np.nanmax(series, axis=0)), (2 * _DRAWS, 1, 1))
    if not seen[:, moving].all():
        standard = (series - means)[:, moving] / scales[moving]
        pairs = pairs[: most + 1, moving][:, :, moving]
        found = _iterate(standard, pairs, order or 0, n_times, name)
        paths[..., moving] = np.where(
            seen[:, moving], series[:, moving], means[moving] + scales[moving] * found
        )
    return Completions(paths, n_times)


def _without_long_gaps(series: Array, longest: int) -> Array:
    times = np.arange(len(series))
    last_seen = np.maximum.accumulate(np.where(np.isnan(series).all(axis=1), 0, times))
    return series[times - last_seen <= longest]


def _check_pairs(pairs: Array, name: str, channels: Sequence[str]) -> None:
    counts = np.diagonal(pairs[0])
    if counts.min() < 2:
        raise ValueError(
            f"{name} has {counts.min():.0f} values of the channel "
            f"{channels[int(counts.argmin())]!r}, too few to estimate its variance; drop that "
            "channel or that series."
        )
    if not pairs.all():
        lag, i, j = np.argwhere(pairs == 0)[0]
        which = (
            f"channel {channels[i]!r}"
            if i == j
            else f"channels {channels[i]!r} and {channels[j]!r}"
        )
        remedy = f"use an order below {lag}, or resample it" if lag else "drop one of them"
        raise ValueError(
            f"{name} has gaps (NaN) such that no two values of the {which} are {lag} steps apart, "
            f"so their covariance cannot be estimated; {remedy}."
        )


def _iterate(values: Array, pairs: Array, least: int, n_times: int, name: str) -> Array:
    """The completions ``(2 m, T, d)`` of standardised values, by a model of at least this order."""
    missing, n_lags = np.isnan(values), len(pairs) - 1
    filled, level = np.where(missing, 0.0, values), np.zeros(values.shape[1])
    gammas, order, shortest = _from_pairs(filled, pairs), 0, np.inf
    taper = tukey(len(values) + 2, min(_TAPERED * len(pairs) / len(values), _MOST_TAPERED))[1:-1]
    taper /= np.linalg.norm(taper)
    # Steps are shorter the more is missing, however far the end is.
    tolerance = _SETTLED * (n_times / len(values)) ** 2 / np.sqrt(n_times)
    for step in range(_MOST_STEPS):
        if step <= _FREE_STEPS:
            order = max(least, min(1, n_lags), _akaike(gammas, n_times))
        taps, before = whitening_taps(gammas[: order + 1]), gammas[: order + 1]
        law = Conditional(values - level, missing, taps)
        filled[missing] = law.mean + level[missing.nonzero()[1]]
        level, lags = filled.mean(axis=0), n_lags if step < _FREE_STEPS else order
        gammas = lagged_products((taper[:, None] * (filled - level))[None], lags)[0]
        gammas += law.lagged_covariances(taper, lags)
        change = _change(before, gammas[: order + 1], taps[-1])
        settled = step > 0 and change < tolerance
        if settled or change > _DRIFTING * shortest:
            break
        shortest = min(shortest, change) if step >= _FREE_STEPS else shortest
    if not settled:
        warn(
            f"so much of {name} is missing that its fit had not settled after {step + 1} steps, "
            "and it may be biased; use a lower order, or drop its emptiest channel.",
            ConvergenceWarning,
        )
    doubts = law.response(np.random.default_rng(0).normal(size=(values.size, _DRAWS))).T
    paths = np.tile(filled, (2 * _DRAWS, 1, 1))
    paths[:, missing] += np.concatenate([doubts, -doubts])
    return paths


def _from_pairs(values: Array, pairs: Array) -> Array:
    """Autocovariances from the pairs seen, with the white noise that makes them definite."""
    gammas = lagged_products(values[None], len(pairs) - 1)[0] / pairs
    gammas *= (1 - np.arange(len(pairs)) / len(values))[:, None, None]
    lowest = np.linalg.eigvalsh(block_toeplitz(gammas))[0]
    gammas[0] += 2 * max(-lowest, 0) * np.eye(values.shape[1])
    return gammas


def _akaike(gammas: Array, n_times: int) -> int:
    penalties = 2 * gammas[0].size * np.arange(len(gammas))
    return int(np.argmin(n_times * log_determinants(gammas) + penalties))


def _change(before: Array, after: Array, taps: Array) -> float:
    """Of the shocks' covariances with themselves and with the past, in units of their size."""
    shocks = np.hstack(list(taps[::-1]))
    step = shocks @ block_toeplitz(after - before)
    return float(np.sqrt(max(np.mean(step**2), np.mean((step @ transpose(shocks)) ** 2))))
