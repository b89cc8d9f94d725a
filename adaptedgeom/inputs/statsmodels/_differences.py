"""The stationary model of the differences of an ARIMA or a SARIMAX."""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.statsmodels._fit import MissingRegressorsError
from adaptedgeom.systems._companion import differencing_polynomial


class Differences(NamedTuple):
    """An ARMA model of the differences, with its seasonal factors multiplied out."""

    coefs: Array
    ma_coefs: Array
    sigma: float
    #: The mean, or ``None`` if it varies in time.
    mean: float | None
    #: The response of the differences to one standardised error of measurement.
    error_response: Array


def differencing_lags(model: Any) -> list[int]:
    """Return the lag of each difference that a model takes. Only SARIMAX and ARIMA take any."""
    if not hasattr(model, "orig_k_diff"):
        return []
    return [1] * int(model.orig_k_diff) + [model.seasonal_periods] * int(model.orig_k_seasonal_diff)


def read_differences(results: Any) -> Differences:
    """Read the results of a SARIMAX or an ARIMA."""
    model, matrices = results.model, results.filter_results
    polynomial = differencing_polynomial(differencing_lags(model))
    # ARIMA lists its trend among the regressors.
    regressors = getattr(model, "_input_exog", model.exog)
    if regressors is not None and np.size(regressors):
        raise MissingRegressorsError
    # With simple differencing, the errors are added to the differences, and else to the levels.
    errors = np.ones(1) if model.simple_differencing else polynomial
    return Differences(
        -results.polynomial_reduced_ar[1:],
        results.polynomial_reduced_ma[1:],
        float(np.sqrt(matrices.state_cov[0, 0, -1])),
        _mean(results, polynomial),
        np.sqrt(matrices.obs_cov[0, 0, -1]) * errors,
    )


def _mean(results: Any, polynomial: Array) -> float | None:
    """Return the mean of the differences under this ``polynomial``, if that is constant."""
    model = results.model
    if not hasattr(model, "_spec_arima"):
        # The trend of a SARIMAX is the intercept in the equation of the differences.
        if np.any(model.polynomial_trend[1:]):
            return None
        intercept = np.asarray(results.params)[0] if model.k_trend else 0.0
        with np.errstate(divide="ignore", invalid="ignore"):  # The caller refuses a unit root.
            return float(intercept / np.sum(results.polynomial_reduced_ar))
    # That of an ARIMA is a polynomial in the levels, whose degree each difference lowers by one.
    degree = len(differencing_lags(model))
    powers = np.flatnonzero(model._spec_arima.trend_poly)
    if (powers > degree).any():
        return None
    # Only the term ``slope t**degree`` is left, as a constant, which is evaluated at the time zero.
    slope = np.asarray(results.params)[: len(powers)] @ (powers == degree)
    return float(slope * (polynomial @ (-np.arange(len(polynomial))) ** degree))
