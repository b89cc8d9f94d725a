"""The adapted Wasserstein distance between two processes."""

import math

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._family import check_processes
from adaptedgeom.processes._process import FilteredGaussian
from adaptedgeom.processes._seam import column_chunks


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


def align_processes(x: FilteredGaussian, y: FilteredGaussian) -> tuple[Array, Array]:
    """The rotations ``(T, p, p)`` that bring ``y``'s noise to ``x``'s, and the cost by time."""
    size = max(x.noise_dim, y.noise_dim)
    rotations, costs = np.empty((x.n_times, size, size)), np.empty(x.n_times)
    for times, columns in column_chunks([x._storage, y._storage]):
        rotations[times], costs[times] = align(transpose(columns[:, 1]), transpose(columns[:, 0]))
    return rotations, costs + ((x._mean - y._mean) ** 2).sum(axis=1)
