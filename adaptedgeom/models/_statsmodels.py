"""The forecast laws of fitted statsmodels models."""

from typing import Any

from numpy.typing import ArrayLike

from adaptedgeom.models._autoregressive import horizon
from adaptedgeom.processes._factor import with_mean
from adaptedgeom.processes._filtered import FilteredGaussian


def from_statsmodels(
    results: Any,
    n_times: int,
    *,
    exog: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    exog_coint: ArrayLike | None = None,
) -> FilteredGaussian:
    """The law of the next ``n_times`` observations of a fitted model, given its sample.

    Means and variances are those of statsmodels' own forecasts, which take the fitted parameters
    as known. They are of the levels even under ``simple_differencing``, and stay right in units
    so small that statsmodels' filter stops early. The process is a state-space model in the
    observations' own filtration. Names and regular dates are kept.

    Parameters
    ----------
    results : statsmodels results
        From ``fit()`` of AutoReg, ARDL, VAR, VECM, ARIMA, SARIMAX, VARMAX, UnobservedComponents,
        DynamicFactor, DynamicFactorMQ, an additive ETSModel or ExponentialSmoothing, or your own
        time-invariant MLEModel.
    n_times : int
        The horizon ``T``.
    exog : array of shape (T, k), optional
        The future values of the model's regressors, if it has any. A frame is matched by its
        columns and its dates.
    fixed, exog_coint : arrays of shape (T, k), optional
        The same for the regressors of these names in ARDL and in VECM.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
    >>> ag.models.from_statsmodels(sm.tsa.VAR(data).fit(2), n_times=8)
    FilteredGaussian(n_times=8, state_dim=2, noise_dim=2, names=('infl', 'tbilrate'))
    """
    from adaptedgeom.inputs.statsmodels._read import read_results

    n_times = horizon(n_times)
    forecast, labels = read_results(results, n_times, exog=exog, fixed=fixed, exog_coint=exog_coint)
    centered = FilteredGaussian.from_state_space(
        *forecast[:3],
        n_times,
        observation_cov=forecast.observation_cov,
        initial_cov=forecast.initial_cov,
        # From a known state, the values reveal the shocks, so there is nothing to filter.
        own_filtration=forecast.initial_cov is not None,
    )
    return with_mean(centered, forecast.mean, labels)
