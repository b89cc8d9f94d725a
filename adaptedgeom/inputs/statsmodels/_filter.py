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
_AS_GOOD_AS_DIFFUSE = 1e11


def final_state(past: Any) -> tuple[Array, Array]:
    """The mean and the covariance of the last state, from statsmodels' ``filter_results``."""
    powers = np.log2([_typical_change(series) for series in past.endog])
    scales, unit = 2 ** powers.round(), 2 ** powers.mean().round()  # which add no rounding
    diffuse = np.zeros(past.k_states, dtype=bool)
    if past.initial_diffuse_state_cov is not None:
        diffuse = np.diagonal(past.initial_diffuse_state_cov) > 0
    variances = np.diagonal(past.initial_state_cov)
    alone = np.count_nonzero(past.initial_state_cov, axis=1) == 1
    vague = alone & (variances > _AS_GOOD_AS_DIFFUSE * scales.max() ** 2)
    for unknown in [diffuse | vague, diffuse][: 1 + int(vague.any())]:
        output = _filter(past, scales, unit, unknown)
        if not output.nobs_diffuse or not np.any(
            output.predicted_diffuse_state_cov[..., -1] > 1e-8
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
    values = series[~np.isnan(series)]
    return float(np.abs(np.diff(values)).sum() or np.abs(values).sum() or 1.0) / max(len(values), 1)


def _filter(past: Any, scales: Array, unit: float, diffuse: Array) -> Any:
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
    system["state_intercept"] = np.nan_to_num(past.state_intercept) / unit  # VARMAX ends in NaN
    system["state_cov"] = past.state_cov / unit**2
    system.initialize(start)
    return system.filter()
