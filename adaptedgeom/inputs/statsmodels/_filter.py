"""The state at the end of the sample, whatever the data's units.

statsmodels' filter stops updating at absolute tolerances, and stands in for an unknown start with
a fixed large variance. Both fail for data in small units, so it is run again on rescaled data.
"""

import itertools
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._cholesky import without_negative_part

#: Beyond this many times the data's variance, an initial variance would drown it in rounding.
_DIFFUSE_VARIANCE_RATIO = 1e11
#: The diffuse part of the covariance starts at 1, and below this the data have resolved it.
_RESOLVED_VARIANCE = 1e-8


def final_state(past: Any) -> tuple[Array, Array]:
    """The mean and the covariance of the last state, from statsmodels' ``filter_results``."""
    powers = np.log2([_typical_change(series) for series in past.endog])
    scales, unit = 2 ** powers.round(), 2 ** powers.mean().round()  # Powers of 2 scale exactly.
    diffuse = np.zeros(past.k_states, dtype=bool)
    if past.initial_diffuse_state_cov is not None:
        diffuse = np.diagonal(past.initial_diffuse_state_cov) > 0
    variances = np.diagonal(past.initial_state_cov)
    is_uncorrelated = np.count_nonzero(past.initial_state_cov, axis=1) == 1
    nearly_diffuse = is_uncorrelated & (variances > _DIFFUSE_VARIANCE_RATIO * scales.max() ** 2)
    # A huge initial variance is treated as exactly diffuse, if the data then resolve that state.
    for unknown in [diffuse | nearly_diffuse, diffuse] if nearly_diffuse.any() else [diffuse]:
        output = _filter(past, scales, unit, unknown)
        if not output.nobs_diffuse or not np.any(
            output.predicted_diffuse_state_cov[..., -1] > _RESOLVED_VARIANCE
        ):
            break
    else:
        if past.nobs_diffuse >= past.nobs:
            raise ValueError(
                "results still has a diffuse state at the end of its sample, so its forecasts "
                "have infinite variance; fit it to more observations."
            )
    covariance = without_negative_part(output.filtered_state_cov[..., -1])
    return unit * output.filtered_state[:, -1], unit**2 * covariance


def _typical_change(series: Array) -> float:
    """Return the scale of a series: its mean absolute change, or its size if it is constant."""
    values = series[~np.isnan(series)]
    return float(np.abs(np.diff(values)).sum() or np.abs(values).sum() or 1.0) / max(len(values), 1)


def _filter(past: Any, scales: Array, unit: float, diffuse: Array) -> Any:
    """Run the Kalman filter again, on data divided by ``scales`` and states divided by ``unit``.

    The states that ``diffuse`` marks get the exact diffuse initialisation.
    """
    from statsmodels.tsa.statespace.initialization import Initialization
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    start, stop = Initialization(past.k_states), 0
    for unknown, run in itertools.groupby(diffuse):
        part = slice(stop, stop := stop + len(list(run)))
        if unknown:
            start.set((part.start, stop), "diffuse")
        else:
            mean, cov = (
                past.initial_state[part] / unit,
                past.initial_state_cov[part, part] / unit**2,
            )
            start.set((part.start, stop), "known", constant=mean, stationary_cov=cov)
    system = KalmanFilter(past.k_endog, past.k_states, past.k_posdef, tolerance=0)
    system.bind(np.ascontiguousarray(past.endog.T / scales))
    system.filter_timing = past.filter_timing
    system["design"] = past.design * (unit / scales[:, None, None])
    system["obs_intercept"] = past.obs_intercept / scales[:, None]
    system["obs_cov"] = past.obs_cov / np.outer(scales, scales)[:, :, None]
    system["transition"], system["selection"] = past.transition, past.selection
    system["state_intercept"] = np.nan_to_num(past.state_intercept) / unit  # VARMAX's last is NaN.
    system["state_cov"] = past.state_cov / unit**2
    system.initialize(start)
    return system.filter()
