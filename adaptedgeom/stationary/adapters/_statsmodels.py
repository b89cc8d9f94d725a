"""Stationary processes from fitted statsmodels models, and back."""

from typing import Any

import numpy as np

from adaptedgeom.inputs.covariances._roots import square_roots
from adaptedgeom.inputs.statsmodels._fit import MissingRegressorsError
from adaptedgeom.inputs.statsmodels._read import read_results
from adaptedgeom.processes._comparable import check_discrete
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.systems._stability import check_stable


def from_statsmodels(results: Any) -> StationaryGaussian:
    """The stationary law of a fitted model, in the observations' own filtration.

    It reads the models that :func:`adaptedgeom.models.from_statsmodels` does, if they are stable
    and have no regressors, no seasonal dummies and no trend beyond a constant.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
    >>> ag.stationary.from_statsmodels(sm.tsa.VAR(data).fit(2))
    StationaryGaussian(state_dim=2, noise_dim=2, n_states=4, names=('infl', 'tbilrate'))
    """
    remedy = "Refit without them, or use models.from_statsmodels, on a finite horizon."
    try:
        forecast, labels = read_results(results, 1)
    except MissingRegressorsError:
        raise ValueError(f"results has regressors, so it is not stationary. {remedy}") from None
    transition, loading, observation = forecast[:3]
    check_stable(transition, False, "results")
    if forecast.intercepts is None:
        raise ValueError(
            f"results has a trend or seasonal terms, so it is not stationary. {remedy}"
        )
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
    process = StationaryGaussian(transition, loading, observation, mean, names=labels.names)
    return process.in_own_filtration()


def to_statsmodels(s: StationaryGaussian, endog: Any) -> Any:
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

    Examples
    --------
    >>> ag.stationary.to_statsmodels(ag.stationary.ar(0.5, 1.0), [1.0, 3.0, 8.0]).forecast(2)
    array([4., 2.])
    """
    check_discrete(s, "statsmodels")
    try:
        from adaptedgeom.stationary.adapters._process_model import run_smoother
    except ImportError as error:
        raise ImportError(
            "to_statsmodels needs statsmodels; run `pip install statsmodels`."
        ) from error
    return run_smoother(s, endog)
