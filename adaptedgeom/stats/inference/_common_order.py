"""The order of two recordings' fits, and whether a slow component escapes it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from adaptedgeom.estimation._yule_walker import Recording, Sample, lengths_of
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.stationary._fitted import bayesian_order

#: With fewer times than this for each parameter of an equation, the residuals say too little.
TIMES_PER_PARAMETER = 5
#: Long lags are tried up to this many states, which hold a year of weeks. More are slow to refit.
_MOST_STATES = 64
#: Akaike's criterion pays this for each parameter.
_AKAIKE_PENALTY = 2.0
#: With this many times a lag, even the weak lags of a slow component are fitted well enough.
_TIMES_PER_WEAK_LAG = 150
#: Growth is judged over at least this many lags, since a slow component takes more than one or two.
_FEWEST_WEAK_LAGS = 3
#: Each higher order is tested at this level, which gives up to about 2% of false alarms in all.
_SLOW_LEVEL = 0.01


def common_order(recordings: Sequence[Recording], d: int) -> int:
    """Return the order of the summed BIC or, if it is higher, Akaike's for the pooled recordings.

    The BIC drops weak and seasonal lags, without which the resamples vary too little. Akaike's
    criterion keeps them. Pooling hides the chance differences of the recordings from it, since an
    order that was chosen for those would make them look significant.
    """
    pooled = Sample(recordings, _longest_lag(recordings, d), pool=True)
    return max(bayesian_order(recordings, d), pooled.best_order(np.array([_AKAIKE_PENALTY])))


def has_slow_component(recordings: Sequence[Recording], order: int, d: int) -> bool:
    """Whether some channel's long-run variance keeps growing beyond the lags that are fitted well.

    A slow component under noise spreads over many lags, each too weak to be seen or fitted alone.
    From order ``p`` to ``q``, chance moves the logarithm of the long-run variance with a variance
    of ``4 (q - p) / T``.
    """
    affordable = int(lengths_of(recordings).min()) // _TIMES_PER_WEAK_LAG
    fitted_well = min(order, max(bayesian_order(recordings, d), affordable))
    sample = Sample(recordings, _longest_lag(recordings, d))
    logarithms = np.log(np.maximum(sample.long_run_variances(), TINY))
    logarithms = np.average(logarithms, axis=0, weights=sample.lengths)
    if not len(beyond := logarithms[fitted_well + _FEWEST_WEAK_LAGS :]):
        return False
    # The fits of a moving average overshoot and undershoot by turns, which is no growth.
    reached = logarithms[max(fitted_well - 1, 0) : fitted_well + 1].max(axis=0)
    errors = np.sqrt(4 * (_FEWEST_WEAK_LAGS + np.arange(len(beyond))) / sample.lengths.sum())
    scores = (beyond - reached) / errors[:, None]
    return bool(d * ndtr(-scores.max()) < _SLOW_LEVEL)


def _longest_lag(recordings: Sequence[Recording], d: int) -> int:
    """Return the highest order for which no recording is too short."""
    n_parameters = int(lengths_of(recordings).min()) // TIMES_PER_PARAMETER
    return max(min((n_parameters - 1) // d - 1, _MOST_STATES // d), 0)
