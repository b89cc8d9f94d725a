"""A confidence interval for a distance, by inverting a test of each of its values.

If the true distance is ``δ``, the observed one is like ``|δu + e|``, for a unit vector ``u`` and an
error ``e``. A value ``δ`` is kept unless its estimate is unusually far from it. As in Feldman and
Cousins' intervals, that test is one-sided at zero and two-sided far from it, and the interval is
never empty.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.stats._permutations import pvalue

#: This many halvings find a limit to 1e-12 of its range, far below the error of the resampling.
_HALVINGS = 40
#: No ``δ`` is kept that exceeds the observed distance by this many times the largest error, since
#: an estimate misses ``δ`` by at most twice that error.
_MOST_ERRORS_BEYOND = 4


class Errors(NamedTuple):
    """What the interval needs of the resamples, each ``(n_resamples,)``."""

    #: The lengths ``|e|`` of the errors under each recording's own fit.
    lengths: Array
    #: The cosines of their angles with ``u``.
    cosines: Array
    #: The distances under the pooled fit.
    null: Array


def distance_interval(distance: float, errors: Errors, level: float) -> tuple[float, float]:
    """Return the lowest and the highest true distance of which ``distance`` is typical."""
    # The errors are those of the pooled fit at zero, and the fits' own from the observed distance
    # on. Between those, each length moves to the null distance of its rank.
    null = np.sort(errors.null)[np.argsort(np.argsort(errors.lengths))]
    # Rounding must not decide a p-value that equals one less the level.
    significance = round(1 - level, 12)

    def estimates(delta: float) -> Array:
        """Return the estimate of ``delta`` from the data, and then from each resample."""
        fraction = delta / distance if delta < distance else 1.0
        lengths = (1 - fraction) * null + fraction * errors.lengths
        squares = delta**2 + 2 * delta * lengths * errors.cosines + lengths**2
        return np.sqrt(np.maximum(np.append(distance**2, squares) - np.median(lengths) ** 2, 0))

    def is_kept(delta: float) -> bool:
        misses = np.abs(estimates(delta) - delta)
        return pvalue(misses[0], misses[1:], tolerance=0) > significance

    center = _boundary(lambda delta: estimates(delta)[0] > delta, 0.0, distance)
    may_be_equal = pvalue(distance, null, tolerance=0) > significance
    low = 0.0 if may_be_equal else _boundary(is_kept, center, 0.0)
    return low, _boundary(
        is_kept, center, distance + _MOST_ERRORS_BEYOND * float(errors.lengths.max())
    )


def _boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Find by bisection the last point on the way from ``inside`` at which a condition holds.

    The condition must change once. A p-value from resamples falls away from the estimate, except
    for single resamples, so another crossing lies within the error of the resampling.
    """
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
