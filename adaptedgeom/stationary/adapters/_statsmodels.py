"""Stationary processes from fitted statsmodels models, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._checks import flag
from adaptedgeom._limits import count
from adaptedgeom.inputs.covariances._roots import square_roots
from adaptedgeom.inputs.statsmodels._differences import differencing_lags, read_differences
from adaptedgeom.inputs.statsmodels._fit import MissingRegressorsError, names_of
from adaptedgeom.inputs.statsmodels._read import kind_of, read_results
from adaptedgeom.processes._comparable import check_discrete
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._parametric import arma
from adaptedgeom.stationary._sums import independent_sum
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import check_stable

_REMEDY = "Refit without them, or use models.from_statsmodels, on a finite horizon."
_HAS_TREND = f"results has a trend or seasonal terms, so it is not stationary. {_REMEDY}"


def from_statsmodels(results: Any, differenced: bool = False) -> StationaryGaussian:
    """The stationary law of a fitted model, in the observations' own filtration.

    It reads the models that :func:`adaptedgeom.models.from_statsmodels` does, if they are stable
    and have no regressors, no seasonal dummies and no trend beyond a constant.

    Parameters
    ----------
    results
        What the model's ``fit`` returns.
    differenced : bool, default False
        For an ARIMA or a SARIMAX, return the process of its differences, plain and seasonal. A
        drift becomes their mean. Distances are then between differences, so compare only models
        that are differenced alike: the process does not record how it was.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
    >>> ag.stationary.from_statsmodels(sm.tsa.VAR(data).fit(2))
    StationaryGaussian(state_dim=2, noise_dim=2, n_states=4, names=('infl', 'tbilrate'))
    """
    read = _of_differences if flag(differenced, "differenced") else _of_levels
    try:
        return read(results).in_own_filtration()
    except MissingRegressorsError:
        raise ValueError(f"results has regressors, so it is not stationary. {_REMEDY}") from None


def to_statsmodels(s: StationaryGaussian, endog: Any, differences: Sequence[int] = ()) -> Any:
    """A discrete process run on data, as statsmodels' state-space results.

    The results behave as those of SARIMAX or VARMAX with all parameters fixed: ``forecast``,
    ``llf``, ``simulate``, ``impulse_responses``, the diagnostics, ``append`` and the rest. The
    process starts from its stationary law. As in those models, each variable has a shock that moves
    it by 1. If the noise cannot be written so, as that of a sum cannot, the shocks are the
    process's own noises, with variance 1.

    Parameters
    ----------
    s : StationaryGaussian
    endog : array of shape (n,) or (n, d), pandas series or frame
        At evenly spaced times. NaN is missing, and so are the times that an index skips. Columns
        are matched by name, and the results list them in the order of ``s``. An array for
        ``append``, ``extend`` or ``apply`` has its columns in the order of ``endog``.
    differences : sequence of lags, default ()
        ``s`` models ``endog`` after one difference at each of these lags: ``(1, 12)`` stands for
        :math:`(1 - B)(1 - B^{12})`, and ``(1, 1)`` for second differences. Forecasts are of the
        levels. As in SARIMAX, the levels before the sample are unknown, so the likelihood leaves
        out the first ``sum(differences)`` values.

    Examples
    --------
    >>> ag.stationary.to_statsmodels(ag.stationary.ar(0.5, 1.0), [1.0, 3.0, 8.0]).forecast(2)
    array([4., 2.])
    >>> drifting = ag.stationary.ar(0.0, 1.0, mean=2.0)
    >>> ag.stationary.to_statsmodels(drifting, [1.0, 3.0, 8.0], differences=[1]).forecast(2)
    array([10., 12.])
    """
    check_discrete(s, "statsmodels")
    if np.ndim(differences) != 1:
        raise TypeError(
            f"differences is {differences!r}; list the lag of each difference, such as (1,) for "
            "one plain difference, (1, 1) for two, or (1, 12) for a plain and a seasonal one."
        )
    lags = tuple(count(lag, "a lag in differences", s.state_dim) for lag in differences)
    try:
        from adaptedgeom.stationary.adapters._process_model import run_smoother
    except ImportError as error:
        raise ImportError(
            "to_statsmodels needs statsmodels; run `pip install statsmodels`."
        ) from error
    return run_smoother(s, endog, lags)


def _of_differences(results: Any) -> StationaryGaussian:
    """Return the process of the differences of a fit, which knows all of its shocks."""
    if (kind := kind_of(results)) not in ("ARIMA", "SARIMAX"):
        raise ValueError(
            f"differenced is True, but results is from {kind}, and only ARIMA and SARIMAX state "
            "their differences. Fit the model to the differences, and leave differenced out."
        )
    coefs, ma_coefs, sigma, mean, errors = read_differences(results)
    if mean is None:
        raise ValueError(_HAS_TREND)
    check_stable(companion(coefs.reshape(1, -1, 1, 1))[0][0], False, "results, once differenced,")
    process = arma(coefs, ma_coefs, sigma, mean)
    if errors.any():
        process = independent_sum(process, arma([], errors[1:] / errors[0], errors[0]))
    return process.with_labels(names=names_of(results.model.data.orig_endog))


def _of_levels(results: Any) -> StationaryGaussian:
    """Return the process of a fit, which knows all of its shocks."""
    kind_of(results)  # This refuses anything but the results of a model that can be read.
    if lags := differencing_lags(results.model):
        raise ValueError(
            "results has a unit root, so the model is not stationary. Pass differenced=True for "
            f"the process of its differences, at the lags {tuple(lags)}, or use "
            "models.from_statsmodels, on a finite horizon."
        )
    forecast, labels = read_results(results, 1)
    transition, loading, observation = forecast[:3]
    check_stable(transition, False, "results")
    if forecast.intercepts is None:
        raise ValueError(_HAS_TREND)
    drift, offset = forecast.intercepts
    size = len(transition)
    mean = offset + observation @ np.linalg.solve(np.eye(size) - transition, drift)
    if forecast.observation_cov is not None and forecast.observation_cov.any():
        from scipy.linalg import block_diag

        # The observation noise becomes more states, which have no memory.
        noise = square_roots(forecast.observation_cov, "the model's obs_cov")
        transition = block_diag(transition, 0 * noise)
        loading = block_diag(loading, noise)
        observation = np.hstack([observation, np.eye(len(noise))])
    return StationaryGaussian(transition, loading, observation, mean, names=labels.names)
