"""The choice of a reader for each class of statsmodels."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptedgeom._limits import check_overflow
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.statsmodels._fit import Fit, Forecast
from adaptedgeom.inputs.statsmodels._regressions import read_ardl, read_autoreg, read_var, read_vecm
from adaptedgeom.inputs.statsmodels._smoothing import read_ets, read_holt_winters
from adaptedgeom.inputs.statsmodels._state_space import read_state_space

_STATE_SPACE = "ARIMA SARIMAX VARMAX UnobservedComponents DynamicFactor DynamicFactorMQ MLEModel"
_READERS: dict[str, Callable[[Fit], Forecast]] = {
    "AutoReg": read_autoreg,
    "ARDL": read_ardl,
    "VAR": read_var,
    "VECM": read_vecm,
    "ETSModel": read_ets,
    **dict.fromkeys(("ExponentialSmoothing", "Holt", "SimpleExpSmoothing"), read_holt_winters),
    **dict.fromkeys(_STATE_SPACE.split(), read_state_space),
}


def read_results(results: Any, n_times: int, **regressors: Any) -> tuple[Forecast, Labels]:
    """The law of the next ``n_times`` observations, and their labels."""
    kind = kind_of(results)
    if results.model.endog is None:
        raise ValueError(
            "results has lost its sample to remove_data(), and a forecast starts from there. "
            "Refit, or rebuild the model on its data and pass model.filter(results.params)."
        )
    fit = Fit(results, kind, n_times, regressors)
    read = read_state_space if hasattr(results.model, "ssm") else _READERS[kind]
    with np.errstate(over="ignore", invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only PeriodIndexes")  # Its stand-in labels are not used.
        forecast = read(fit)
    fit.check_all_used()
    mean = check_overflow(np.array(forecast.mean, dtype=float).reshape(n_times, -1))
    return forecast._replace(mean=mean), Labels.checked(fit.names, fit.times, *mean.shape)


def kind_of(results: Any) -> str:
    """The name of the class of a fit's model, which must be one that can be read."""
    model = getattr(results, "model", results)
    # A user's subclass counts as the statsmodels class that it derives from.
    kinds = [c.__name__ for c in type(model).__mro__ if c.__module__.startswith("statsmodels.")]
    if not kinds or kinds[0] not in _READERS:
        raise TypeError(
            f"results is from {type(model).__name__}, which is not one of the linear Gaussian "
            f"time-series models that can be read: {', '.join(_READERS)}. Refit with one of "
            "them, or simulate paths for FilteredGaussian.from_paths."
        )
    if model is results:
        raise TypeError(f"results is an unfitted {kinds[0]} model; pass what its fit() returns.")
    return kinds[0]
