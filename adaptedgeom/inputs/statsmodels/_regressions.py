"""Models that regress on their own past: AutoReg, ARDL, VAR and VECM."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.inputs.covariances._roots import cholesky_factor
from adaptedgeom.inputs.statsmodels._fit import Fit, Forecast
from adaptedgeom.systems._companion import companion


def read_autoreg(fit: Fit) -> Forecast:
    exog = fit.regressors("exog", fit.model.data.orig_exog)
    return _scalar_autoregression(fit, fit.results.forecast(fit.n_times, exog=exog))


def read_ardl(fit: Fit) -> Forecast:
    past = fit.model.data.orig_exog
    exog, fixed = fit.regressors("exog", past), fit.regressors("fixed", fit.model.fixed)
    if exog is not None and hasattr(past, "columns"):
        exog = type(past)(exog, columns=past.columns)
    return _scalar_autoregression(fit, fit.results.forecast(fit.n_times, exog=exog, fixed=fixed))


def read_var(fit: Fit) -> Forecast:
    results, exog = fit.results, fit.regressors("exog", fit.model.data.orig_exog)
    if results.k_ar == 0:
        raise ValueError("results is a VAR without lags, which statsmodels cannot forecast; refit.")
    mean = results.forecast(results.endog[-results.k_ar :], fit.n_times, exog_future=exog)
    constant = results.intercept if results.trend in ("n", "c") else None
    return _forecast(results.coefs, results.sigma_u, mean, constant)


def read_vecm(fit: Fit) -> Forecast:
    results, exog = fit.results, fit.regressors("exog", fit.model.data.orig_exog)
    cointegrated = fit.regressors("exog_coint", results.exog_coint)
    if cointegrated is not None:
        results.exog_coint = np.reshape(np.asarray(results.exog_coint), (-1, cointegrated.shape[1]))
    mean = results.predict(fit.n_times, exog_fc=exog, exog_coint_fc=cointegrated)
    return _forecast(results.var_rep, results.sigma_u, mean, None)


def _scalar_autoregression(fit: Fit, mean: Any) -> Forecast:
    """Build the forecast of an AutoReg or an ARDL.

    Their parameters are those of the deterministic terms, then the lags, then the regressors.
    """
    params, terms = (
        np.asarray(fit.results.params),
        np.asarray(fit.model._deterministics.in_sample()),
    )
    lags, first = np.array(fit.model.ar_lags or [], dtype=int), terms.shape[1]
    coefs = np.zeros((lags.max(initial=0), 1, 1))
    coefs[lags - 1, 0, 0] = params[first : first + len(lags)]
    constant = terms[:1] @ params[:first] if (terms == terms[0]).all() else None
    return _forecast(coefs, fit.results.sigma2, mean, constant)


def _forecast(coefs: Array, cov: Any, mean: Any, constant: Array | None) -> Forecast:
    """Build the forecast of an autoregression, in companion form."""
    [transition], input_matrix, observation = companion(np.asarray(coefs)[None])
    loading = input_matrix @ cholesky_factor(
        np.asarray(cov), "the covariance of the model's shocks"
    )
    intercepts = None if constant is None else (pad_to(constant, len(input_matrix)), 0 * constant)
    return Forecast(transition, loading, observation, mean, intercepts=intercepts)
