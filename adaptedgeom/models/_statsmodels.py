"""The forecast laws of fitted statsmodels models."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import integer, real_array
from adaptedgeom._limits import check_overflow
from adaptedgeom.inputs._covariance import square_roots
from adaptedgeom.inputs._labels import Labels
from adaptedgeom.linalg._cholesky import without_negative_part
from adaptedgeom.models._autoregressive import ar, var
from adaptedgeom.processes._factor import with_mean
from adaptedgeom.processes._filtered import FilteredGaussian

_STATE_SPACE = ("ARIMA", "SARIMAX", "VARMAX", "UnobservedComponents", "DynamicFactor")
_SUPPORTED = ("AutoReg", "VAR", *_STATE_SPACE)


def from_statsmodels(
    results: Any, n_times: int, *, exog: ArrayLike | None = None
) -> FilteredGaussian:
    """The law of the next ``n_times`` observations of a fitted model, given its sample.

    Means and variances are those of statsmodels' own forecasts, which take the fitted parameters
    as known. The process is a state-space model in the observations' own filtration. Names and
    dates are kept if the model was fitted to pandas data.

    Parameters
    ----------
    results : statsmodels results
        From ``fit()`` of AutoReg, ARIMA, SARIMAX, VAR, VARMAX, UnobservedComponents or
        DynamicFactor.
    n_times : int
        The horizon ``T``.
    exog : array of shape (T, k), optional
        The future values of the model's regressors, if it has any.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
    >>> ag.models.from_statsmodels(sm.tsa.VAR(data).fit(2), n_times=8)
    FilteredGaussian(n_times=8, state_dim=2, noise_dim=2, names=('infl', 'tbilrate'))
    """
    kind, n_times = _kind_of(results), integer(n_times, "n_times")
    future = _future_regressors(results.model, kind, exog, n_times)
    read = {"AutoReg": _read_autoreg, "VAR": _read_var}.get(kind, _read_state_space)
    with np.errstate(over="ignore", invalid="ignore"):
        centered, mean = read(results, n_times, future)
    path = check_overflow(np.array(mean, dtype=float).reshape(n_times, -1))
    times = mean.index if hasattr(mean, "iloc") else _future_times(results.model, n_times)
    labels = Labels.checked(_names(results.model.data.orig_endog), times, *path.shape)
    return with_mean(centered, path, labels)


def _kind_of(results: Any) -> str:
    model = getattr(results, "model", results)
    # A user's subclass counts as the statsmodels class that it derives from.
    kinds = [c.__name__ for c in type(model).__mro__ if c.__module__.startswith("statsmodels.")]
    if not kinds or kinds[0] not in _SUPPORTED:
        raise TypeError(
            f"results is from {type(model).__name__}, which is not one of the linear Gaussian "
            f"time-series models that can be read: {', '.join(_SUPPORTED)}. Refit with one of "
            "them, or simulate paths for FilteredGaussian.from_paths."
        )
    if model is results:
        raise TypeError(f"results is an unfitted {kinds[0]} model; pass what its fit() returns.")
    return kinds[0]


def _future_regressors(model: Any, kind: str, exog: Any, n_times: int) -> Array | None:
    # ARIMA lists its trend among the regressors.
    past = model._input_exog if kind == "ARIMA" else model.data.orig_exog
    if past is None or not np.size(past):
        if exog is not None:
            raise ValueError("exog was given, but the model has no regressors; leave it out.")
        return None
    shape = (n_times, np.size(past) // len(past))
    if exog is None:
        raise ValueError(f"the model has regressors; pass their future values as exog, {shape}.")
    expected, given = (list(getattr(table, "columns", [])) for table in (past, exog))
    if expected and given and expected != given:
        raise ValueError(f"exog has the columns {given}; give the model's, {expected}, in order.")
    future = real_array(exog, "exog")
    if future.shape != shape and (shape[1] > 1 or future.shape != shape[:1]):
        raise ValueError(
            f"exog has shape {future.shape}; give {shape}, a row for each future time."
        )
    return future.reshape(shape)


def _read_autoreg(results: Any, n_times: int, exog: Array | None) -> tuple[FilteredGaussian, Any]:
    lags = np.array(results.model.ar_lags or [], dtype=int)
    stop = len(results.params) - (0 if exog is None else exog.shape[1])
    coefs = np.zeros(lags.max(initial=0))
    coefs[lags - 1] = np.asarray(results.params)[stop - len(lags) : stop]
    return ar(coefs, np.sqrt(results.sigma2), n_times), results.forecast(n_times, exog=exog)


def _read_var(results: Any, n_times: int, exog: Array | None) -> tuple[FilteredGaussian, Any]:
    if results.k_ar == 0:
        raise ValueError("results is a VAR without lags, which statsmodels cannot forecast; refit.")
    mean = results.forecast(results.endog[-results.k_ar :], n_times, exog_future=exog)
    return var(results.coefs, np.asarray(results.sigma_u), n_times), mean


def _read_state_space(
    results: Any, n_times: int, exog: Array | None
) -> tuple[FilteredGaussian, Any]:
    diffuse = results.filter_results.predicted_diffuse_state_cov
    if results.nobs_diffuse >= results.nobs and np.any(diffuse[:, :, -1] > 1e-8):
        raise ValueError(
            "results still has a diffuse state at the end of its sample, so its forecasts have "
            "infinite variance; fit it to more observations."
        )
    forecast = results.get_forecast(n_times, exog=exog)
    system = forecast.prediction_results
    # Regressors can make the design vary. The state equation of these models is constant.
    design = np.moveaxis(system.design, 2, 0) if system.design.ndim == 3 else system.design
    shocks = np.zeros((len(system.transition), 1))
    if system.state_cov.size:
        shocks = system.selection @ square_roots(system.state_cov, "the model's state_cov")
    process = FilteredGaussian.from_state_space(
        system.transition,
        shocks,
        design,
        n_times,
        observation_cov=system.obs_cov,
        initial_cov=without_negative_part(results.filtered_state_cov[:, :, -1]),
    )
    return process, forecast.predicted_mean


def _names(data: Any) -> Any:
    if hasattr(data, "columns"):
        return None if list(data.columns) == list(range(data.shape[1])) else data.columns
    return None if getattr(data, "name", None) is None else [data.name]


def _future_times(model: Any, n_times: int) -> Any:
    """The continuation of the sample's index, if statsmodels found it to be regular."""
    if model.data.row_labels is None or model._index_generated:
        return None
    start = len(model.data.row_labels)
    return model._get_prediction_index(start, start + n_times - 1)[3]
