"""Stationary processes from recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.estimation._gaps import impute_gaps, missing_fraction, percentage
from adaptedgeom.estimation._yule_walker import (
    Recording,
    Sample,
    checked_order,
    highest_order,
    lengths_of,
)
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
    recording, d = read_for_fit(series, "series", axes, lags)
    lags = bayesian_order([recording], d) if lags is None else lags
    return fit_recording(recording, lags, "series", Labels(axes.names))


def read_for_fit(series: Any, name: str, axes: Axes, lags: int | None) -> tuple[Recording, int]:
    """Return the argument ``name`` with its gaps imputed, and its number of channels."""
    array = read_recording(series, name, axes)
    length, d = array.shape
    if d > max(length, _MOST_PLAUSIBLE_CHANNELS):
        raise ValueError(
            f"{name} has {length} times and {d} channels, so it looks transposed; give a row for "
            "each time."
        )
    if axes.names is not None and len(axes.names) != d:
        raise ValueError(
            f"{name} has {d} channels, but the channels are {axes.names}; give a column for each."
        )
    recording = impute_gaps(array, lags, name, Labels(axes.names).variable_names(d))
    if fraction := missing_fraction(array):
        warn(
            f"{percentage(fraction)} of the values of {name} are missing "
            f"({np.isnan(array).sum()} of {array.size}), in gaps that the fit goes through.",
            UserWarning,
        )
    return recording, d


def bayesian_order(recordings: Sequence[Recording], d: int) -> int:
    """Return the order that minimises the summed BIC, among those that the shortest supports."""
    sample = Sample(recordings, highest_order(lengths_of(recordings).min(keepdims=True), d))
    return sample.best_order(np.log(sample.lengths))


def fit_recording(recording: Recording, lags: int, name: str, labels: Labels) -> StationaryGaussian:
    """Fit the argument ``name`` at a given order, and warn if that fit is degenerate."""
    sample = Sample([recording], lags)
    _warn_if_degenerate(sample, lags, name, labels.variable_names(sample.means.shape[1]))
    return fitted_models(sample, lags, labels)[0]


def fitted_models(sample: Sample, lags: int, labels: Labels) -> list[StationaryGaussian]:
    """Return the fit of each series of a sample."""
    systems = sample.systems(lags, _SHORT_SERIES_NOISE * sample.too_short(lags))
    return [
        from_system(parts[:3], parts[3], False, labels) for parts in zip(*systems, sample.means)
    ]


def _warn_if_degenerate(sample: Sample, lags: int, name: str, channels: Sequence[str]) -> None:
    """Warn once about constant channels, collinear channels and too short a series."""
    [rank] = sample.ranks
    [length] = sample.lengths
    constant = [channel for channel, size in zip(channels, sample.deviations[0]) if not size]
    notes = [f"the channels {constant} are constant, so they get no noise"] * bool(constant)
    if rank < len(channels) - len(constant):
        notes.append(f"the channels are collinear, so the model moves in only {rank} directions")
    if sample.too_short(lags)[0]:
        notes.append(
            f"{length} times are too few for order {lags}, so the fit was shrunk towards white "
            "noise; use a lower order or a longer series"
        )
    if notes:
        warn(f"in {name}, {'; '.join(notes)}.", SingularCovarianceWarning)
