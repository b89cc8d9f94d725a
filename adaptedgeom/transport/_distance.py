"""The adapted Wasserstein distance between two processes."""

import math

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._base import P
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian


def distance(x: FilteredGaussian, y: FilteredGaussian) -> float:
    r"""The adapted Wasserstein distance :math:`AW_2`, not squared.

    For means :math:`a, b` and factors with block columns :math:`L_t, M_t`,

    .. math:: AW_2^2(x, y) = \|a - b\|^2 + \sum_t \min_{Q^\top Q = I} \|L_t - M_t Q\|^2.

    The noise dimensions may differ. The formula is evaluated as written, so processes that
    differ by 1e-9 of their size still get four correct digits.

    Parameters
    ----------
    x, y : FilteredGaussian
        With the same horizon and variables.

    Examples
    --------
    >>> x, y = ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2)
    >>> ag.distance(x, y)
    1.0
    """
    check_processes(x=x, y=y)
    return math.sqrt(align_processes(x, y)[1].sum())


def align_processes(x: P, y: P) -> tuple[Array, Array]:
    """The rotations ``(T, p, p)`` that bring ``y``'s noise to ``x``'s, and the cost by time."""
    pair = Family([x, y])
    rotations = np.empty((pair.n_times, pair.noise_dim, pair.noise_dim))
    costs = np.empty(pair.n_times)
    for times, columns in pair.columns():
        rotations[times], costs[times] = align(transpose(columns[:, 1]), transpose(columns[:, 0]))
    return rotations, costs + ((pair.means[0] - pair.means[1]) ** 2).sum(axis=1)
