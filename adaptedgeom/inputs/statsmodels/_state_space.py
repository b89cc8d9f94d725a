"""statsmodels' state-space models, its own and the user's."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.inputs.covariances._roots import square_roots
from adaptedgeom.inputs.statsmodels._differences import differencing_lags
from adaptedgeom.inputs.statsmodels._filter import final_state
from adaptedgeom.inputs.statsmodels._fit import Fit, Forecast
from adaptedgeom.systems._companion import differencing_polynomial
from adaptedgeom.systems._scan import linear_scan

#: statsmodels' own models can extend these matrices into the future, so they may vary in time.
_MAY_VARY = ("design", "obs_intercept", "state_intercept")
#: The future of these matrices is known only if they are constant.
_CONSTANT = ("transition", "selection", "state_cov", "obs_cov")


def read_state_space(fit: Fit) -> Forecast:
    model, past = fit.model, fit.results.filter_results
    varying = [name for name in _MAY_VARY + _CONSTANT if _varies(getattr(past, name))]
    if set(varying) - set(() if fit.kind == "MLEModel" else _MAY_VARY):
        raise ValueError(
            f"results is from {type(model).__name__}, whose {varying[-1]} varies in time, so its "
            "future is unknown. Give the future matrices to FilteredGaussian.from_state_space."
        )
    design, offset, drift = _future(fit)
    transition, selection, shocks, noise = (getattr(past, name)[..., -1] for name in _CONSTANT)
    loading = np.zeros((len(transition), 1))
    if shocks.size:
        loading = selection @ square_roots(shocks, "the model's state_cov")
    state, covariance = final_state(past)
    inputs = np.broadcast_to(drift, (fit.n_times, len(state))).copy()
    inputs[0] += transition @ state
    mean = offset + (design @ linear_scan(transition[None], inputs[:, :, None]))[:, :, 0]
    intercepts = None if varying or _has_trend(model) else (drift[0], offset[0])
    design = design[0] if (design == design[0]).all() else design
    forecast = Forecast(transition, loading, design, mean, noise, covariance, intercepts)
    if fit.kind == "DynamicFactorMQ" and model.standardize:
        return _in_original_units(
            forecast, np.asarray(model._endog_mean), np.asarray(model._endog_std)
        )
    if getattr(model, "simple_differencing", False):
        return _integrated(forecast, model)
    return forecast


def _varies(matrices: Array) -> bool:
    return bool((matrices[..., 1:] != matrices[..., :1]).any())


def _has_trend(model: Any) -> bool:
    """Whether the model has a trend beyond a constant.

    The matrices of a single observation, as after ``extend``, do not show that.
    """
    from statsmodels.tsa.arima.model import ARIMA

    polynomial = getattr(model, "polynomial_trend", ())
    if isinstance(model, ARIMA):
        polynomial = model._spec_arima.trend_poly
    return bool(np.any(polynomial[1:]))


def _future(fit: Fit) -> tuple[Array, Array, Array]:
    """Return the future design matrices and both intercepts, each with time as its first axis."""
    model, past = fit.model, fit.results.filter_results
    future = {name: getattr(past, name)[..., -1:] for name in _MAY_VARY}
    last_drift = future["state_intercept"]
    if fit.kind != "MLEModel":
        # ARIMA lists its trend among the regressors.
        exog = fit.regressors(
            "exog", model._input_exog if fit.kind == "ARIMA" else model.data.orig_exog
        )
        if model.exog is not None or not past.time_invariant or _has_trend(model):
            future |= model._get_extension_time_varying_matrices(
                fit.results.params, exog, fit.n_times, transformed=True, includes_fixed=True
            )
        if fit.kind == "VARMAX" and exog is not None:  # The first future value enters early.
            with model._set_final_exog(exog):
                model.update(fit.results.params, includes_fixed=True)
                last_drift = model.ssm.state_intercept[:, -1:].copy()
    design, offset, drift = (np.moveaxis(future[name], -1, 0) for name in _MAY_VARY)
    # statsmodels dates the state's intercept by the time that it leaves.
    drift = np.vstack([last_drift.T, np.broadcast_to(drift, (fit.n_times, drift.shape[1]))[:-1]])
    return design, offset, drift


def _in_original_units(forecast: Forecast, center: Array, scale: Array) -> Forecast:
    """Undo the standardisation of a dynamic factor model's data."""
    assert forecast.intercepts is not None and forecast.observation_cov is not None
    return forecast._replace(
        observation=scale[:, None] * forecast.observation,
        mean=center + scale * forecast.mean,
        observation_cov=np.outer(scale, scale) * forecast.observation_cov,
        intercepts=(forecast.intercepts[0], center + scale * forecast.intercepts[1]),
    )


def _integrated(differences: Forecast, model: Any) -> Forecast:
    """Turn a forecast of differences into one of levels.

    The state gains the latest levels, newest first.
    """
    from scipy.signal import lfilter, lfiltic

    polynomial = differencing_polynomial(differencing_lags(model))
    order, size = len(polynomial) - 1, len(differences.transition)
    if not order:
        return differences
    levels = np.asarray(model.data.orig_endog, dtype=float).ravel()[::-1][:order]
    if np.isnan(levels).any():
        raise ValueError(
            f"results was fitted to differences, and one of its last {order} levels is missing, "
            "so they cannot be added up; refit with simple_differencing=False."
        )
    mean = lfilter([1], polynomial, differences.mean[:, 0], zi=lfiltic([1], polynomial, levels))[0]
    design, batch = differences.observation, differences.observation.shape[:-2]
    transition = np.tile(np.eye(size + order, k=-1), (*batch, 1, 1))
    transition[..., :size, :size] = differences.transition
    transition[..., size : size + 1, :size] = design @ differences.transition
    transition[..., size, size:] = -polynomial[1:]
    loading = np.zeros((*batch, size + order, differences.loading.shape[1] + 1))
    loading[..., :size, :-1] = differences.loading
    loading[..., size : size + 1, :-1] = design @ differences.loading
    loading[..., size, -1] = np.sqrt(np.asarray(differences.observation_cov).item())
    initial_cov = pad_to(pad_to(np.asarray(differences.initial_cov), size + order), size + order, 0)
    return Forecast(transition, loading, np.eye(1, size + order, size), mean, None, initial_cov)
