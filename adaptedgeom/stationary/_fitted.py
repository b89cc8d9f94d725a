"""Stationary processes from recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.estimation._gaps import impute_gaps, missing_fraction, percentage
from adaptedgeom.estimation._yule_walker import Sample, checked_order, highest_order, lengths_of
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.series._recordings import read_recording
from adaptedgeom.processes._stationary import StationaryGaussian, from_system

#: White noise with this fraction of the variance stands in for what a short series leaves open.
_SHORT_SERIES_NOISE = 0.1
#: An array with more channels than this, and than times, is taken to be transposed by mistake.
_MOST_PLAUSIBLE_CHANNELS = 50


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
    axes = Axes()
    lags = checked_order(order)
    array = read_recording(series, "series", axes)
    length, d = array.shape
    if d > max(length, _MOST_PLAUSIBLE_CHANNELS):
        raise ValueError(
            f"series has {length} times and {d} channels, so it looks transposed; give a row for "
            "each time."
        )
    labels = Labels(axes.names)
    recording = [impute_gaps(array, lags, "series", labels.variable_names(d))]
    if fraction := missing_fraction(array):
        warn(
            f"{percentage(fraction)} of the values of series are missing "
            f"({np.isnan(array).sum()} of {array.size}), in gaps that the fit goes through.",
            UserWarning,
        )
    sample = Sample(recording, highest_order(lengths_of(recording), d) if lags is None else lags)
    lags = sample.best_order(np.log(sample.lengths)) if lags is None else lags
    _warn_if_degenerate(sample, lags, labels.variable_names(d))
    noise = _SHORT_SERIES_NOISE * sample.too_short(lags)
    matrices = [each[0] for each in sample.systems(lags, noise)]
    return from_system(matrices, sample.means[0], False, labels)


def _warn_if_degenerate(sample: Sample, lags: int, channels: Sequence[str]) -> None:
    """Warn once about constant channels, collinear channels and too short a series."""
    [rank] = sample.ranks
    [length] = sample.lengths
    constant = [name for name, size in zip(channels, sample.deviations[0]) if not size]
    notes = [f"the channels {constant} are constant, so they get no noise"] * bool(constant)
    if rank < len(channels) - len(constant):
        notes.append(f"the channels are collinear, so the model moves in only {rank} directions")
    if sample.too_short(lags)[0]:
        notes.append(
            f"{length} times are too few for order {lags}, so the fit was shrunk towards white "
            "noise; use a lower order or a longer series"
        )
    if notes:
        warn(f"in series, {'; '.join(notes)}.", SingularCovarianceWarning)
