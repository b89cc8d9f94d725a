"""Multiple imputation of a series' missing values, so that its second moments come out right.

Filling a gap with its best guess makes a series too smooth. Autocovariances from the observed pairs
are noisy, and may belong to no process. So the EM algorithm of ``_em.py`` finds the law of what is
missing. The series then becomes several complete ones, drawn from that law, which can be filtered
and fitted like any other.
"""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom.estimation._em import Imputation, Stop, expectation_maximization
from adaptedgeom.estimation._imputation import Conditional
from adaptedgeom.estimation._whittle import lagged_products
from adaptedgeom.estimation._yule_walker import Completions, Recording, highest_order
from adaptedgeom.linalg._rank import FEW_ROUNDINGS

#: This many antithetic pairs of draws stand for the law of the missing values. They cost a few per
#: cent of the estimate's efficiency. Their seed is fixed, so the answer is the same every time.
_DRAWS = 4
#: Stretches that are further apart than this say next to nothing about each other, so a longer gap
#: is shortened to this many times.
_LONGEST_GAP = 200
#: The model that fills the gaps needs this many times for each of its regressors. With fewer, it
#: would fit its own guesses.
_TIMES_PER_REGRESSOR = 2
#: If less than this fraction is missing, too low an order of that model hardly biases the fit.
_HARMLESS_FRACTION = 0.05
#: In a stationary series, the gaps vary about as much as the observed values. If they raise a
#: channel's variance by more than this factor, its fit rests on extrapolation.
_SUSPECT_VARIANCE = 2
#: A series is mostly on a coarser grid if some lag has this many times the pairs of lag 1. Gaps at
#: random leave about as many pairs at each lag.
_COARSE_RATIO = 5
#: Fewer pairs than this leave a correlation uncertain by over 0.14.
_FEW_PAIRS = 50


def missing_fraction(series: Array) -> float:
    """Return the fraction of a series' entries that are NaN."""
    return float(np.isnan(series).mean())


def percentage(fraction: float) -> str:
    """Format a fraction as a percentage, with enough digits that a positive one never reads 0."""
    return f"{100 * fraction:.3g}%"


def impute_gaps(series: Array, order: int | None, name: str, channels: Sequence[str]) -> Recording:
    """Return a series ``(T, d)`` as it is or, if it has gaps, its completions.

    ``order`` is that of the model to be fitted, or ``None`` if it is yet to be chosen. ``name`` and
    ``channels`` are for messages.
    """
    if not np.isnan(series).any():
        return series
    series = _without_long_gaps(series, max(_LONGEST_GAP, order or 0))
    observed = ~np.isnan(series)
    pairs = _count_pairs(observed, order, name, channels)
    # The effective sample size is set by the fewest pairs at the lags 0 and 1.
    n_times = int(pairs[:2].min()) + 1

    means = np.nanmean(series, axis=0)
    scales = np.nanstd(series, axis=0)
    varies = scales > FEW_ROUNDINGS * np.abs(means)
    # The gaps of a constant channel get its one value, and those of the others are overwritten.
    paths = np.tile(np.where(observed, series, np.nanmax(series, axis=0)), (2 * _DRAWS, 1, 1))
    if not observed[:, varies].all():
        standardised = (series - means)[:, varies] / scales[varies]
        names = [channel for channel, used in zip(channels, varies) if used]
        pairs = pairs[:, varies][:, :, varies]
        law = _law_of_the_gaps(standardised, pairs, order or 0, n_times, name, names)
        noise = np.random.default_rng(0).normal(size=(standardised.size, _DRAWS))
        deviations = law.deviations(noise).T
        draws = law.mean + np.concatenate([deviations, -deviations])
        times, columns = np.nonzero(~observed & varies)
        paths[:, times, columns] = means[columns] + scales[columns] * draws
    return Completions(paths, n_times)


def _law_of_the_gaps(
    values: Array, pairs: Array, order: int, n_times: int, name: str, channels: Sequence[str]
) -> Conditional:
    """Run the EM algorithm on a standardised series ``(T, d)``, and warn if its result is doubtful.

    Least squares comes first, because it also follows a trend. Its model may be explosive, which
    shows in a long gap. A stationary model then takes its place.
    """
    supported = max(n_times // (_TIMES_PER_REGRESSOR * len(channels)) - 1, 0)
    aliasing = _aliasing(pairs, name, channels)
    # Among many orders, the few pairs of an aliased series would choose one that fits their noise.
    pairs = pairs[: min(supported, max(order, 1)) + 1 if aliasing else supported + 1]
    least_order = min(max(order, 1), len(pairs) - 1)
    outcome = expectation_maximization(values, pairs, least_order, n_times, stationary=False)
    problem = aliasing or _problem_with(outcome, name, channels)
    if not problem and order > supported and missing_fraction(values) > _HARMLESS_FRACTION:
        problem = (
            f"{name} has too few values for a model of order {order} to fill its gaps, so one of "
            f"order {supported} did, and the later lags may be biased; use a lower order."
        )
    if outcome.stop is Stop.RAN_AWAY:
        outcome = expectation_maximization(values, pairs, least_order, n_times, stationary=True)
        if outcome.stop is not Stop.CONVERGED:
            problem = (
                f"{problem} A stationary model of the gaps did not settle either, so they hold "
                "only rough guesses."
            )
    if problem:
        warn(problem, ConvergenceWarning)
    return outcome.law


def _aliasing(pairs: Array, name: str, channels: Sequence[str]) -> str | None:
    """Return the reason to doubt a series that is sampled more coarsely than its grid, if it is.

    Values ``k`` steps apart fit several models alike, such as AR(1) with ``a`` and ``-a`` for
    ``k = 2``. Only the pairs of neighbours tell those apart.
    """
    counts = np.diagonal(pairs, axis1=1, axis2=2)[1:]
    for channel, own in zip(channels, counts.T if len(counts) else ()):
        if own[0] < _FEW_PAIRS and own.max() > _COARSE_RATIO * max(own[0], _FEW_PAIRS / 2):
            return (
                f"the channel {channel!r} of {name} has {own.max():.0f} pairs of values "
                f"{own.argmax() + 1} steps apart, but only {own[0]:.0f} pairs of neighbours, so "
                "the fit may be aliased; resample the series to its coarser grid."
            )
    return None


def _problem_with(outcome: Imputation, name: str, channels: Sequence[str]) -> str | None:
    """Return the reason to doubt the outcome of the EM algorithm, if there is one."""
    if outcome.stop is Stop.RAN_AWAY or outcome.variances.max() > _SUSPECT_VARIANCE:
        channel = channels[int(outcome.variances.argmax())]
        return (
            f"the likely values in the gaps of the channel {channel!r} of {name} lie far outside "
            "its observed ones, so the fit rests on extrapolation; remove its trend, as by taking "
            "differences, or drop the times that it lacks."
        )
    if outcome.stop is Stop.OUT_OF_STEPS:
        return (
            f"the fit through the gaps of {name} had not settled after {outcome.n_steps} steps, "
            "because the observed values hardly determine it; use a lower order, or drop the "
            "emptiest channel."
        )
    return None


def _without_long_gaps(series: Array, longest: int) -> Array:
    """Shorten each run of wholly missing times to at most ``longest``."""
    times = np.arange(len(series))
    last_observed = np.maximum.accumulate(np.where(np.isnan(series).all(axis=1), 0, times))
    return series[times - last_observed <= longest]


def _count_pairs(observed: Array, order: int | None, name: str, channels: Sequence[str]) -> Array:
    """Count the observed pairs of values ``(p + 1, d, d)`` at each lag that a model may use.

    The lags end before the first at which some pair of channels is never observed.
    """
    # Half the usual number of parameters is tried, as an overfitted model is too sure of itself.
    n_lags = max(order or 0, highest_order(observed.sum(axis=0) / 2, len(channels)))
    pairs = lagged_products(observed[None].astype(float), n_lags)[0]
    _check_pairs(pairs[: 2 if order is None else order + 1], name, channels)
    return pairs[np.logical_and.accumulate(pairs.all(axis=(1, 2)))]


def _check_pairs(pairs: Array, name: str, channels: Sequence[str]) -> None:
    """Refuse a series in which a variance or a needed autocovariance is never observed."""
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
