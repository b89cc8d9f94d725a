"""The adapted Wasserstein distance between two processes."""

import math

from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import align_processes


def distance(x: P, y: P) -> float:
    r"""The adapted Wasserstein distance :math:`AW_2`, not squared.

    For means :math:`a, b` and factors with block columns :math:`L_t, M_t`,

    .. math:: AW_2^2(x, y) = \|a - b\|^2 + \sum_t \min_{Q^\top Q = I} \|L_t - M_t Q\|^2.

    The noise dimensions may differ. The formula is evaluated as written, so processes that
    differ by 1e-9 of their size still get four correct digits.

    For stationary processes the column is the impulse response, and the square is per unit of
    time: it is the limit of :math:`AW_2^2 / T`.

    Parameters
    ----------
    x, y : FilteredGaussian or StationaryGaussian
        Of one kind, with the same horizon and variables.

    Examples
    --------
    >>> x, y = ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2)
    >>> ag.distance(x, y)
    1.0
    """
    check_processes(Process, x=x, y=y)
    return math.sqrt(align_processes(x, y)[1].sum())
