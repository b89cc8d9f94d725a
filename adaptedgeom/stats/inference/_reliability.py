"""Where the residual bootstrap of a recording cannot be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.estimation._resampling import ResidualBootstrap, standardised
from adaptedgeom.estimation._smoothness import oversampling
from adaptedgeom.estimation._whittle import lagged_products
from adaptedgeom.estimation._yule_walker import Recording, Sample, complete_series
from adaptedgeom.linalg._rank import FEW_ROUNDINGS
from adaptedgeom.stats.inference._common_order import TIMES_PER_PARAMETER, has_slow_component

#: A root ``r`` has the time constant ``1 / (1 - r)``. In a recording of fewer time constants than
#: this, the fit is so much less persistent than the process that its resamples vary too little.
_FEWEST_TIME_CONSTANTS = 15
#: The residuals are tested up to this many lags beyond the order, as is usual for Ljung and Box.
_FURTHER_LAGS = 10
#: Single lags are tested up to this one, which reaches a year of days.
_LONGEST_SEASON = 400
#: Each test of the residuals has this level, so that sound recordings seldom get a warning.
_FALSE_ALARMS = 1e-3


def check_length(recording: Recording, order: int, name: str) -> None:
    """Refuse a recording that does not determine a fit, and so leaves no residuals to resample."""
    sample = Sample([recording], 0)
    if sample.too_short(order)[0]:
        raise ValueError(
            f"{name} has {sample.lengths[0]} times, too few to resample a fit of order {order}; "
            "use a lower order, fewer channels or a longer recording."
        )


def warn_if_unreliable(
    recordings: Sequence[Recording], fits: Sequence[ResidualBootstrap], lengths: Array, order: int
) -> None:
    """Give one warning with all the reasons to doubt the fits of ``x`` and ``y``."""
    reasons, smooth = [], {}
    for name, recording, fit, n_times in zip("xy", recordings, fits, lengths):
        found = list(_reasons(name, fit, n_times, order))
        # A smooth recording fails the other checks at any order, and their remedies do not help.
        if found and (factor := oversampling(complete_series([recording])[0][0])) > 1:
            smooth[name] = factor
        else:
            reasons += found
    if smooth:
        reasons.append(
            f"The values of {' and '.join(smooth)} are smooth, as after a low-pass filter, which "
            "no order fits well; downsample both recordings to about one value in "
            f"{min(smooth.values())}, without another filter."
        )
    # These look at both recordings together, so any fault of one of them would mislead them.
    if not reasons and (lag := _seasonal_lag(fits, lengths, order)):
        reasons.append(
            f"The residuals are correlated at lag {lag}, which order {order} misses; remove the "
            f"season, or use an order of at least {lag}."
        )
    elif not reasons and has_slow_component(recordings, order, len(fits[0].mean)):
        reasons.append(
            f"The recordings have a slow component under faster noise, of which order {order} may "
            "miss a part, so the p-value may be too small; compare the means of blocks of values, "
            "or use longer recordings and enough lags."
        )
    if reasons:
        warn(f"the p-value and the interval may be unreliable. {' '.join(reasons)}", UserWarning)


def _reasons(name: str, fit: ResidualBootstrap, n_times: int, order: int) -> Iterator[str]:
    n_parameters = len(fit.mean) * (order + 1) + 1
    if n_times < TIMES_PER_PARAMETER * n_parameters:
        yield (
            f"{name} has only {n_times} times for {n_parameters} parameters a channel; use a "
            "lower order, fewer channels or a longer recording."
        )
    elif n_times * (1 - fit.spectral_radius) < _FEWEST_TIME_CONSTANTS:
        yield (
            f"{name} has a root of {fit.spectral_radius:.3g}, too persistent for its {n_times} "
            "times; compare differences, remove a trend or a season, or use a longer recording."
        )
    informative = min(n_times / len(fit.residuals), 1)
    if _portmanteau(fit.residuals, order, informative) < _FALSE_ALARMS:
        yield (
            f"The residuals of {name} are correlated, so order {order} misses some of its "
            "dynamics; use a higher order or, if it is a moving average, downsample it."
        )
    # Ranks keep the test's level under heavy tails.
    if _portmanteau(_ranked_sizes(fit.residuals), 0, informative) < _FALSE_ALARMS:
        yield (
            f"The shocks of {name} have calm and turbulent spells, which the resamples lack, so "
            "the p-value may be too small; compare stretches of steady variance."
        )


def _ranked_sizes(residuals: Array) -> Array:
    """Return the rank of each residual's norm, standardised, as a column."""
    return standardised(_ranks(np.linalg.norm(residuals, axis=1))[:, None])


def _ranks(values: Array) -> Array:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[codes]


def _seasonal_lag(fits: Sequence[ResidualBootstrap], lengths: Array, order: int) -> int | None:
    """Return the lag beyond the order at which all residuals are most correlated, if clearly so.

    A season shows at one lag, which a portmanteau test dilutes or does not reach. The level is
    shared among the lags, and ranks keep two outliers from passing for a season.
    """
    lags = np.arange(order + 1, min(lengths.min() // 2, _LONGEST_SEASON) + 1)
    if not len(lags):
        return None
    total, rank = 0.0, 0
    for fit, n_times in zip(fits, lengths):
        # A direction without noise holds rounding, whose ranks would count as much as any others.
        used = fit.residuals.var(axis=0) > FEW_ROUNDINGS
        ranks = standardised(used * np.column_stack([_ranks(each) for each in fit.residuals.T]))
        informative = min(n_times / len(ranks), 1)
        weights = np.sqrt(n_times / lengths.sum() * informative / np.maximum(len(ranks) - lags, 1))
        total += weights[:, None, None] * lagged_products(ranks[None], lags[-1])[0, lags]
        rank = max(rank, used.sum())
    statistics = np.sum(np.square(total), axis=(1, 2))
    is_clear = rank and len(lags) * chdtrc(rank**2, statistics.max()) < _FALSE_ALARMS
    return int(lags[statistics.argmax()]) if is_clear else None


def _portmanteau(noise: Array, order: int, informative: float = 1.0) -> float:
    """Return the p-value of Hosking's multivariate Ljung-Box test, for standardised residuals.

    Imputed values repeat the chance patterns of the observed ones, so only the ``informative``
    fraction of the residuals counts.
    """
    n_times = len(noise)
    rank = round(float(np.sum(noise**2)) / n_times)
    n_lags = min(order + _FURTHER_LAGS, n_times // 2)
    if n_lags <= order or not rank:
        return 1.0
    squares = np.sum(lagged_products(noise[None], n_lags)[0, 1:] ** 2, axis=(1, 2))
    statistic = informative * np.sum(squares / (n_times - np.arange(1, n_lags + 1)))
    return float(chdtrc(rank**2 * (n_lags - order), statistic))
