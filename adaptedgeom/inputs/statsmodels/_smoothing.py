"""Exponential smoothing with additive errors and components."""

from typing import Any

import numpy as np

from adaptedgeom.inputs.statsmodels._fit import Fit, Forecast

_PARAMETERS = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")


def read_ets(fit: Fit) -> Forecast:
    results = fit.results
    _check_linear("ETSModel", error=results.error, trend=results.trend, seasonal=results.seasonal)
    return _forecast(fit, results.mse, *(getattr(results, name, None) for name in _PARAMETERS))


def read_holt_winters(fit: Fit) -> Forecast:
    """Read a Holt-Winters fit. It has no forecast variances, so its recursion gives the noise.

    There the slope follows the change of the level, so a shock moves it by the product of their
    two rates. statsmodels' ``simulate`` leaves out the level's.
    """
    model, params = fit.model, fit.results.params
    _check_linear("ExponentialSmoothing", trend=model.trend, seasonal=model.seasonal)
    if params["use_boxcox"] is not False and params["lamda"] is not None:
        raise ValueError(
            "results is from ExponentialSmoothing with use_boxcox, so its forecasts are not "
            "Gaussian; transform the data yourself, and refit without that option."
        )
    seasons = (model.seasonal_periods + 1) if model.has_seasonal else 0
    degrees_of_freedom = model.nobs - (2 + 2 * model.has_trend + seasons + model.damped_trend)
    if degrees_of_freedom <= 0:
        raise ValueError("results has no more observations than parameters; fit it to more.")
    errors = np.ravel(model.endog) - np.asarray(fit.results.fittedvalues)
    level, trend, seasonal, damping = (params[name] for name in _PARAMETERS)
    slope = level * trend if model.has_trend else None
    return _forecast(fit, errors @ errors / degrees_of_freedom, level, slope, seasonal, damping)


def _check_linear(kind: str, **parts: str | None) -> None:
    for part, form in parts.items():
        if form == "mul":
            raise ValueError(
                f"results is from {kind} with {part}='mul', so its forecasts are not Gaussian; "
                f"refit with {part}='add', to logarithms if need be."
            )


def _forecast(fit: Fit, variance: float, alpha: Any, beta: Any, gamma: Any, phi: Any) -> Forecast:
    """Build the innovations state-space form of exponential smoothing.

    The state holds the value, the level, the slope and the seasons, newest first. A shock moves the
    last three by ``alpha``, ``beta`` and ``gamma``, and ``phi`` damps the slope.
    """
    model = fit.model
    seasons = model.seasonal_periods if model.has_seasonal else 0
    transition, gains = np.zeros((3 + seasons,) * 2), np.zeros(3 + seasons)
    transition[:2, 1], gains[:2] = 1, (1, alpha)
    if model.has_trend:
        transition[:3, 2], gains[2] = phi if model.damped_trend else 1, beta
    if seasons:
        transition[3:, 3:] = np.roll(np.eye(seasons), 1, axis=0)
        transition[0, -1], gains[3] = 1, gamma
    used = np.flatnonzero(transition.any(axis=1))
    return Forecast(
        transition[np.ix_(used, used)],
        np.sqrt(variance) * gains[used, None],
        np.eye(1, len(used)),
        fit.results.forecast(fit.n_times),
    )
