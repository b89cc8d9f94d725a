"""Where the residual bootstrap of a recording cannot be trusted."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtrc

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.estimation._resampling import ResidualBootstrap, standardised
from adaptedgeom.estimation._whittle import lagged_products
from adaptedgeom.estimation._yule_walker import Recording, Sample

#: A root ``r`` forgets in ``1 / (1 - r)`` steps. In a recording of fewer such spans than this, the
#: fit is so much less persistent than the process that its resamples vary too little.
_FEWEST_SPANS = 15
#: With fewer times than this for each parameter of an equation, the residuals say too little.
_TIMES_PER_PARAMETER = 5
#: The residuals are tested up to this many lags beyond the order, as is usual for Ljung and Box.
_FURTHER_LAGS = 10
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


def warn_if_unreliable(fits: Mapping[str, ResidualBootstrap], lengths: Array, order: int) -> None:
    """Give one warning with all the reasons to doubt the fits, which are keyed by argument."""
    reasons = [
        reason
        for (name, fit), n_times in zip(fits.items(), lengths)
        for reason in _reasons(name, fit, n_times, order)
    ]
    if reasons:
        warn(f"the p-value and the interval may be unreliable. {' '.join(reasons)}", UserWarning)


def _reasons(name: str, fit: ResidualBootstrap, n_times: int, order: int) -> Iterator[str]:
    n_parameters = len(fit.mean) * (order + 1) + 1
    if n_times < _TIMES_PER_PARAMETER * n_parameters:
        yield (
            f"{name} has only {n_times} times for {n_parameters} parameters a channel; use a "
            "lower order, fewer channels or a longer recording."
        )
    elif n_times * (1 - fit.root) < _FEWEST_SPANS:
        yield (
            f"{name} has a root of {fit.root:.3g}, too persistent for its {n_times} times; "
            "compare differences, remove a trend or a season, or use a longer recording."
        )
    informative = min(n_times / len(fit.residuals), 1)
    if _portmanteau(fit.residuals, order, informative) < _FALSE_ALARMS:
        yield (
            f"The residuals of {name} are correlated, so order {order} misses some of its "
            "dynamics; use a higher order."
        )
    # Ranks keep the test's level under heavy tails.
    if _portmanteau(_ranked_sizes(fit.residuals), 0, informative) < _FALSE_ALARMS:
        yield (
            f"The shocks of {name} have calm and turbulent spells, which the resamples lack, so "
            "the p-value may be too small; compare stretches of steady variance."
        )


def _ranked_sizes(residuals: Array) -> Array:
    """Return the rank of each residual's norm, standardised, as a column."""
    _, codes, counts = np.unique(
        np.linalg.norm(residuals, axis=1), return_inverse=True, return_counts=True
    )
    return standardised((np.cumsum(counts) - counts / 2)[codes, None])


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
