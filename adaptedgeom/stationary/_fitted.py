"""Stationary processes from recordings and from fitted statsmodels models."""

from typing import Any

import numpy as np

from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.estimation._gaps import completed, missing_share, percentage
from adaptedgeom.estimation._yule_walker import Sample, checked_order, highest_order, lengths_of
from adaptedgeom.inputs.covariances._roots import square_roots
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.series._recordings import read_recording
from adaptedgeom.inputs.statsmodels._fit import MissingRegressorsError
from adaptedgeom.inputs.statsmodels._read import read_results
from adaptedgeom.processes._comparable import check_discrete
from adaptedgeom.processes._stationary import StationaryGaussian, from_system
from adaptedgeom.systems._stability import check_stable

#: The share of white noise that stands in for what a short series cannot determine.
_SHORT_SERIES_NOISE = 0.1


def fit_var(series: Any, order: int | str = "auto") -> StationaryGaussian:
    """A vector autoregression fitted by the Yule-Walker equations, which make it always stable.

    The model has the sample's mean and its autocovariances up to lag ``order``, in any units. A
    constant or collinear channel stays so in the model. A series too short for its order is
    shrunk by a tenth towards white noise. Each of these comes with a warning.

    Parameters
    ----------
    series : array of shape (T,) or (T, d), pandas series or frame
        At evenly spaced times. Missing rows at either end are left out. Other missing values, and
        times that an index skips, are fitted through, with a warning that says how many there are.
        They must be missing for reasons that have nothing to do with their values.
    order : int or "auto", default "auto"
        The number of lags. ``"auto"`` minimises the Bayesian information criterion over orders up
        to ``10 log10(T)``. The result has ``d`` states for each lag.

    Examples
    --------
    >>> path = ag.models.ar([0.5, 0.3], 1.0, n_times=5000).sample(1, rng=0)[0]
    >>> fit = ag.stationary.fit_var(path)
    >>> fit.n_states, fit.impulse_response([0, 1]).ravel().round(1)
    (2, array([1. , 0.5]))
    """
    axes, lags = Axes(), checked_order(order)
    array = read_recording(series, "series", axes)
    length, d = array.shape
    if d > max(length, 50):
        raise ValueError(
            f"series has {length} times and {d} channels, so it looks transposed; give a row for "
            "each time."
        )
    labels = Labels(axes.names)
    recording = [completed(array, lags, "series", labels.variable_names(d))]
    if share := missing_share(array):
        warn(
            f"{percentage(share)} of the values of series are missing ({np.isnan(array).sum()} of "
            f"{array.size}), in gaps that the fit goes through.",
            UserWarning,
        )
    sample = Sample(recording, highest_order(lengths_of(recording), d) if lags is None else lags)
    lags = sample.best_order(np.log(sample.lengths)) if lags is None else lags
    [short], [rank], [length] = sample.too_short(lags), sample.ranks, sample.lengths
    constant = [
        name for name, size in zip(labels.variable_names(d), sample.deviations[0]) if not size
    ]
    notes = [f"the channels {constant} are constant, so they get no noise"] * bool(constant)
    if rank < d - len(constant):
        notes.append(f"the channels are collinear, so the model moves in only {rank} directions")
    if short:
        notes.append(
            f"{length} times are too few for order {lags}, so the fit was shrunk towards white "
            "noise; use a lower order or a longer series"
        )
    if notes:
        warn(f"in series, {'; '.join(notes)}.", SingularCovarianceWarning)
    matrices = [each[0] for each in sample.systems(lags, _SHORT_SERIES_NOISE * short)]
    return from_system(matrices, sample.means[0], False, labels)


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
    (drift, offset), size = forecast.intercepts, len(transition)
    mean = offset + observation @ np.linalg.solve(np.eye(size) - transition, drift)
    if forecast.observation_cov is not None and forecast.observation_cov.any():
        from scipy.linalg import block_diag

        noise = square_roots(forecast.observation_cov, "the model's obs_cov")  # has no memory
        transition, loading = block_diag(transition, 0 * noise), block_diag(loading, noise)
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
        from adaptedgeom.stationary._statsmodels import filtered
    except ImportError as error:
        raise ImportError(
            "to_statsmodels needs statsmodels; run `pip install statsmodels`."
        ) from error
    return filtered(s, endog)
