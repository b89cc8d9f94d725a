"""Lone outliers in a sequence of models, such as broken fits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import RANK_TOLERANCE

#: A model is compared with this many on each side, whose steps give a stable local median. A *step*
#: is the distance from one model to the next.
_NEIGHBOURS = 5
#: A model with this many near neighbours is never an outlier, whatever ``min_size`` is.
_ENOUGH_NEIGHBOURS = 3
#: It is an outlier beyond this many typical steps. For Gaussian errors in one direction, that is
#: nearly four standard deviations from its nearest neighbours.
_FAR = 4.0
#: It is kept all the same within this many times the root mean square of the other models' steps.
#: Those include their changes, so it is then too small to hide one.
_HARMLESS = 2.0
#: Outliers are at most this fraction of the models. More are the sequence's own pattern, as where
#: each model is listed twice.
_MOST_OUTLIERS = 0.25


def lone_outliers(gram: Array, min_size: int) -> Array:
    """Mark the models that are far from all their neighbours, as in Hampel's filter.

    A member of a segment has ``min_size - 1`` others near it, of which one may be an outlier. So a
    model is kept if so many neighbours are near. "Near" is measured in the median step from one
    model to the next, over the whole sequence or around the model, whichever is larger.
    """
    if min_size == 1:  # A single model may then be a segment.
        return np.zeros(len(gram), dtype=bool)
    n_near = np.clip(min_size - 2, 1, _ENOUGH_NEIGHBOURS)
    norms = np.diagonal(gram)
    around = _windows(np.arange(len(gram)), 2 * _NEIGHBOURS + 1, _NEIGHBOURS)
    exists = ~np.isnan(around)
    others = np.where(exists, around, 0).astype(int)
    sizes = norms[:, None] + norms[others]
    squares = np.where(exists, sizes - 2 * np.take_along_axis(gram, others, axis=1), np.nan)
    squares[squares <= RANK_TOLERANCE * sizes] = 0  # Equal models differ by rounding.
    # This is the squared distance to the n_near-th nearest neighbour, after the model itself.
    isolation = np.sort(squares, axis=1)[:, n_near]
    steps = squares[:-1, _NEIGHBOURS + 1]
    local = np.nanmedian(_windows(steps, 2 * _NEIGHBOURS, _NEIGHBOURS), axis=1)
    is_far = isolation > _FAR**2 * np.maximum(local, np.median(steps))
    if is_far.mean() > _MOST_OUTLIERS:
        return np.zeros(len(gram), dtype=bool)
    rest = np.flatnonzero(~is_far)
    remaining_steps = norms[rest[1:]] + norms[rest[:-1]] - 2 * gram[rest[1:], rest[:-1]]
    return is_far & (isolation > _HARMLESS**2 * remaining_steps.mean())


def _windows(values: Array, width: int, margin: int) -> Array:
    """Return the running windows of values that have a margin of NaN at both ends."""
    return sliding_window_view(np.pad(values.astype(float), margin, constant_values=np.nan), width)
