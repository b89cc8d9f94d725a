"""The EM algorithm for a vector autoregression of a standardised series with missing values.

The E-step finds the law of the missing values under the current model. The M-step fits the next
model to the moments that the complete series is expected to have under that law.

Both steps must see the same series. If the M-step tapers the ends, say, the model misjudges the
values there, and each step can push a guess further out than the last.
"""

import enum
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.estimation._imputation import Conditional
from adaptedgeom.estimation._whittle import block_toeplitz, lagged_products
from adaptedgeom.estimation._windows import Windows

#: The iteration has converged when a step is this fraction of the sampling error.
_CONVERGED_STEP = 0.2
#: It stops after this many steps in any case.
_MOST_STEPS = 1000
#: This many steps with independent channels come first. Each sharpens the guesses of the last.
_STEPS_BY_CHANNEL = 2
#: Their autoregressions have this order, which is enough to follow a trend.
_ORDER_BY_CHANNEL = 2
#: The order is chosen at the start and after each of this many steps. It is then fixed, since it
#: could swing for ever.
_STEPS_THAT_CHOOSE_THE_ORDER = 4
#: The guesses have run away if they give a channel this many times the variance that it would have
#: if its observed part were the start of a straight line.
_MOST_VARIANCE_GROWTH = 4


class Stop(enum.Enum):
    """The reason why the iteration ended."""

    CONVERGED = enum.auto()
    OUT_OF_STEPS = enum.auto()
    #: The guesses for some channel lie implausibly far outside its observed values.
    RAN_AWAY = enum.auto()


class Imputation(NamedTuple):
    """The end of the iteration."""

    #: The law of the missing values. It is never one whose guesses have run away.
    law: Conditional
    stop: Stop
    n_steps: int
    #: The expected variance of each channel in the last step, ``(d,)``. Its observed part has 1.
    variances: Array


def expectation_maximization(
    values: Array, pairs: Array, least_order: int, n_times: int, stationary: bool
) -> Imputation:
    """Find the law of the missing values (NaN) of a standardised series ``(T, d)``.

    ``pairs`` ``(p + 1, d, d)`` counts the pairs of values observed at each lag. Akaike's criterion
    chooses an order from ``least_order`` to ``p``. ``n_times`` is the effective sample size. The
    M-step is the covariance method or, for a ``stationary`` model, the autocorrelation method.
    """
    missing = np.isnan(values)
    highest_order = len(pairs) - 1
    # The more is missing, the shorter the steps are at the same distance from the solution. A
    # product needs both of its values, so the observed fraction counts twice.
    tolerance = _CONVERGED_STEP * (n_times / len(values)) ** 2 / np.sqrt(n_times)
    # A straight line has 1 / f**2 times the variance of a stretch that is a fraction f of it.
    largest_variances = _MOST_VARIANCE_GROWTH / (1 - missing.mean(axis=0)) ** 2
    moments = _first_moments(values, pairs, stationary)
    accepted = None
    for step in range(1, _MOST_STEPS + 1):
        if step <= _STEPS_THAT_CHOOSE_THE_ORDER + 1:
            moments = moments.first(max(least_order, moments.akaike_order(n_times)))

        # E-step.
        taps = moments.whitening_taps()
        law = Conditional(values, missing, taps, moments.mean)

        # M-step. While the order is open, the moments must cover every candidate.
        order = highest_order if step <= _STEPS_THAT_CHOOSE_THE_ORDER else moments.order
        expected = _expected_moments(values, law, order, stationary)

        # Check the result. The first model is too crude to measure convergence against.
        variances = expected.covariance.diagonal().reshape(expected.mean.shape).max(axis=0)
        if not (variances <= largest_variances).all():
            return Imputation(accepted or _as_white_noise(values), Stop.RAN_AWAY, step, variances)
        if step > 1 and expected.first(moments.order).change_from(moments, taps) < tolerance:
            return Imputation(law, Stop.CONVERGED, step, variances)
        accepted = law
        moments = expected
    return Imputation(law, Stop.OUT_OF_STEPS, step, variances)


def _first_moments(values: Array, pairs: Array, stationary: bool) -> Windows:
    """Return the moments to start from, with each channel's gaps filled from that channel alone.

    The likelihood has spurious maxima. A poor guess in a smooth channel is an outlier of high
    leverage, which a model with many regressors fits exactly, and so never corrects. A model of
    independent channels has too few regressors for that.
    """
    missing = np.isnan(values)
    highest_order = len(pairs) - 1
    moments = _from_observed_pairs(np.where(missing, 0.0, values), pairs)
    if values.shape[1] == 1:
        return moments
    for _ in range(_STEPS_BY_CHANNEL):
        model = moments.first(min(highest_order, _ORDER_BY_CHANNEL)).without_cross_covariances()
        law = Conditional(values, missing, model.whitening_taps(), model.mean)
        moments = _expected_moments(values, law, highest_order, stationary)
    return moments


def _from_observed_pairs(values: Array, pairs: Array) -> Windows:
    """Return a stationary model from the pairs observed in a series whose gaps hold zeros.

    Such autocovariances may belong to no process, so white noise is added until they do.
    """
    length, d = values.shape
    gammas = lagged_products(values[None], len(pairs) - 1)[0] / pairs
    # The usual divisor of autocovariances damps the far lags. This model is only the start.
    gammas *= (1 - np.arange(len(pairs)) / length)[:, None, None]
    lowest = np.linalg.eigvalsh(block_toeplitz(gammas))[0]
    # Twice the negative eigenvalue leaves the matrix definite by as much as it was not.
    gammas[0] += 2 * max(-lowest, 0) * np.eye(d)
    return Windows.stationary(np.zeros(d), gammas)


def _expected_moments(values: Array, law: Conditional, order: int, stationary: bool) -> Windows:
    """Return the moments of the series with its gaps at their means, plus the gaps' covariance."""
    filled = values.copy()
    filled[np.isnan(values)] = law.mean
    if stationary:
        n_windows = len(values)
        level = filled.mean(axis=0)
        gammas = lagged_products((filled - level)[None], order)[0] / n_windows
        mean, covariance = Windows.stationary(level, gammas)
    else:
        n_windows = len(values) - order
        mean, covariance = Windows.inside(filled, order)
    return Windows(mean, covariance + law.window_covariances(order, stationary) / n_windows)


def _as_white_noise(values: Array) -> Conditional:
    """Return the law under which the missing values are independent and standard normal."""
    d = values.shape[1]
    return Conditional(values, np.isnan(values), np.eye(d)[None, None], np.zeros((1, d)))
