"""Sums of independent stationary processes."""

import numpy as np

from adaptedgeom.processes._comparable import check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._stationary import StationaryGaussian


def independent_sum(*processes: StationaryGaussian) -> StationaryGaussian:
    """The sum of independent processes, whose means and autocovariances add up.

    Each keeps its own noise, so the sum is an ensemble that knows its parts. Go on with
    ``in_own_filtration()`` for the process that knows only the total.

    Examples
    --------
    >>> slow, fast = ag.stationary.matern(1.5, 10.0, 2.0), ag.stationary.matern(0.5, 1.0)
    >>> total = ag.stationary.independent_sum(slow, fast)
    >>> total.noise_dim, total.autocovariance(0).round(9)
    (2, array([[3.]]))
    """
    [parts] = check_lists(StationaryGaussian, processes=processes)
    family = Family(parts, np.ones(len(parts)))
    # Each alignment sends one part's noises to their own positions among those of the sum.
    starts = np.cumsum([0, *(x.noise_dim for x in parts)])
    alignments = np.array([np.eye(family.noise_dim, starts[-1], start) for start in starts[:-1]])
    return family.combine(alignments[None], family.means.sum(axis=0))
