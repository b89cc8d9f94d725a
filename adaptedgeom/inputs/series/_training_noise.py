"""The noise variances of a regressor's training points, labelled by their times."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array

#: The name of the index, which says that its times were recovered from a regressor's features.
_TRAINING_TIME = "training time"
#: Recovered times may be off by this fraction of their range, after a scaler in single precision.
_RANGE_TOLERANCE = 1e-6
#: They may also be off by this fraction of their size, as times far from their origin are.
_MAGNITUDE_TOLERANCE = 16 * np.finfo(float).eps


def by_training_time(variances: Array, times: Array) -> Any:
    """A series with a variance for each training point."""
    import pandas

    from adaptedgeom.inputs.series._by_point import ByPoint

    return ByPoint(variances, pandas.Index(times, name=_TRAINING_TIME), name="noise")


def is_by_training_time(noise: Any) -> bool:
    """Whether this came from :func:`by_training_time`."""
    return getattr(getattr(noise, "index", None), "name", None) == _TRAINING_TIME


def for_each_row(noise: Any, times: Array, has_origin: bool) -> Array:
    """The variance for each of some ``times``, which may be in any order and may repeat.

    Unless the times have the regressor's origin, as dates do not, they must be all of its times.
    """
    labels, variances = noise.index.to_numpy(dtype=float), noise.to_numpy(dtype=float)
    if len(labels) == len(times) and np.ptp(times - labels) <= _tolerance(labels):
        return variances  # These are the training rows, in their order.
    distinct, which = np.unique(times, return_inverse=True)
    by_time = noise.groupby(level=0)
    if (by_time.nunique() > 1).any():
        raise ValueError(
            "noise has different variances for one training time, so only the order of the rows "
            "tells which is whose. Give values in the order of training, or a variance for each."
        )
    if not has_origin and len(distinct) != by_time.ngroups:
        raise ValueError(
            f"noise has variances for {by_time.ngroups} training times, and the regressor does not "
            f"say which of them the {len(distinct)} dates of values are. Give all of its values, "
            "or a variance for each row."
        )
    return at_observed_times(by_time.first(), distinct, np.ones(len(distinct), dtype=bool))[which]


def at_observed_times(noise: Any, times: Any, observed: Array) -> Array:
    """The variance at each of a process's ``times``, which may be NaN unless it is ``observed``.

    The labels are matched up to their rounding. A process may also count time in another way than
    the regressor, by dates or from another origin. The variances then go, in the order of time, to
    as many observed times.
    """
    if noise.index.has_duplicates:
        repeat = noise.index[noise.index.duplicated()][0]
        raise ValueError(
            f"noise has several variances for the time {repeat:g}, but a process takes one value "
            "at each time. Average those values with weights 1 / variance, and give the average "
            "the variance 1 / sum(weights)."
        )
    noise = noise.sort_index()
    labels, variances = noise.index.to_numpy(dtype=float), noise.to_numpy(dtype=float)
    tolerance = _tolerance(labels)
    numbers = np.asarray(times) if np.asarray(times).dtype.kind in "fiu" else None
    if numbers is not None:
        found = noise.index.get_indexer(numbers.astype(float), "nearest", tolerance=tolerance)
        if (found[observed] >= 0).all():
            return np.where(found >= 0, variances[found], np.nan)
    rows = np.arange(len(observed)) if len(labels) == len(observed) else np.flatnonzero(observed)
    if len(rows) != len(labels) or (
        numbers is not None and np.ptp(numbers[rows] - labels) > tolerance
    ):
        raise ValueError(
            f"noise has variances for {len(labels)} training times, from {labels[0]:g} to "
            f"{labels[-1]:g}, which are not the times of the observed values. Give values at those "
            "times, or a variance for each value."
        )
    result = np.full(len(observed), np.nan)
    result[rows] = variances
    return result


def _tolerance(labels: Array) -> float:
    """Return how far the times that were recovered from a regressor may be off."""
    return float(_RANGE_TOLERANCE * np.ptp(labels) + _MAGNITUDE_TOLERANCE * np.abs(labels).max())
