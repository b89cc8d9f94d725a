"""The projection on martingales."""

import numpy as np

from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import averaged_columns, with_mean
from adaptedgeom.processes._filtered import FilteredGaussian


def martingale_projection(x: FilteredGaussian) -> FilteredGaussian:
    r"""The martingale nearest to ``x``.

    Each block column is replaced, from the diagonal down, by its average there, and the mean by
    its average over time. For every martingale :math:`m`, the projection :math:`p` satisfies

    .. math:: AW_2^2(x, m) = AW_2^2(x, p) + AW_2^2(p, m).

    Examples
    --------
    >>> ag.martingale_projection(ag.models.ar(0.5, 1.0, n_times=2)).factor
    array([[0.75, 0.  ],
           [0.75, 1.  ]])
    """
    check_processes(x=x)
    level = x.mean[0] + (x.mean - x.mean[0]).mean(axis=0)  # exact for a constant mean
    mean = np.full(x.mean.shape, level)
    return with_mean(averaged_columns(x), mean)
