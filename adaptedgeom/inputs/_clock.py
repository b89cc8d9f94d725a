"""The times behind the features that a scikit-learn regressor was fitted on.

A pipeline keeps no times, and not each of its steps can be inverted. So the times are found by the
secant method, which is exact for the only maps that keep a process stationary, the affine ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array

#: The first secant step may start far from the data, and the later ones remove its rounding.
_SECANT_STEPS = 5
#: Two times that give the same feature are moved later, and apart by this factor.
_WIDENING = 1e3
#: This many widenings suffice even for times that count nanoseconds since 1970.
_MOST_WIDENINGS = 10
#: A map may miss its line by this fraction of the data's range, as single precision does.
_AFFINE_TOLERANCE = 1e-5
#: A few steps of a pipeline round by this fraction of the largest number that they handle.
_ROUNDING = 16 * np.finfo(float).eps
#: The map is tested at this many steps. The number is prime, so that they miss the data's grid.
_N_PROBES = 37


class Clock(NamedTuple):
    """An affine map from times to features."""

    #: The change in the feature for one unit of time, without its sign.
    speed: float
    #: The time of each training point.
    times: Array


def read_clock(features_of: Callable[[Array], Any], features: Any, name: str) -> Clock:
    """Recover the map that gave the training ``features``, and refuse one that is not affine."""
    warped = ValueError(
        f"{name} warps time before its kernel sees it, so it is not stationary; use "
        "models.from_sklearn on a grid of times."
    )
    features = np.asarray(features, dtype=float).reshape(len(features), -1)
    if features.shape[1] > 1:
        raise warped

    def feature_of(times: Array) -> Array:
        return np.asarray(features_of(times), dtype=float).ravel()

    try:
        with np.errstate(all="ignore"):
            clock = _affine_clock(feature_of, features[:, 0])
    except ValueError as error:  # An affine step takes any time, but a logarithm does not.
        raise warped from error
    if clock is None:
        raise warped
    return clock


def _affine_clock(feature_of: Callable[[Array], Array], features: Array) -> Clock | None:
    """Invert the map by the secant method.

    Return ``None`` unless it is affine at the training times, and for as long again after them.
    """
    width = np.ptp(features) or max(abs(features[0]), 1.0)
    wanted = features.min() + np.array([0, width])
    ends = wanted
    for _ in range(_SECANT_STEPS):
        ends, found = _widen_until_distinct(feature_of, ends)
        slope = (found[1] - found[0]) / (ends[1] - ends[0])
        ends = ends + (wanted - found) / slope
        if not np.isfinite(ends).all():
            return None
    times = ends[0] + (features - wanted[0]) / slope
    # A map that clips or wraps is affine on the data, and shows itself only in a forecast.
    probes = np.append(times, ends.min() + 2 * np.ptp(ends) * np.arange(_N_PROBES + 1) / _N_PROBES)
    errors = feature_of(probes) - wanted[0] - slope * (probes - ends[0])
    rounding = _ROUNDING * max(np.abs(slope * probes).max(), np.abs(wanted).max())
    if not np.abs(errors).max() <= _AFFINE_TOLERANCE * width + rounding:
        return None
    return Clock(float(abs(slope)), times + (features - feature_of(times)) / slope)


def _widen_until_distinct(feature_of: Callable[[Array], Array], ends: Array) -> tuple[Array, Array]:
    """Move two times apart until their features differ beyond rounding, and return both pairs."""
    found = feature_of(ends)
    for _ in range(_MOST_WIDENINGS):
        if not np.ptp(found) <= _ROUNDING * np.abs(found).max():
            break
        ends = ends[0] + np.ptp(ends) * _WIDENING * np.array([1, 2])
        found = feature_of(ends)
    return ends, found
