"""Shortest paths between processes."""

import functools
import math

import numpy as np

from adaptedgeom._arrays import transpose
from adaptedgeom._checks import number
from adaptedgeom.processes._family import check_processes
from adaptedgeom.processes._labels import Labels
from adaptedgeom.processes._process import FilteredGaussian
from adaptedgeom.processes._seam import add, column_chunks
from adaptedgeom.processes._summaries import numerical_rank
from adaptedgeom.transport._distance import align_processes


class Geodesic:
    """A constant-speed shortest path, made by :func:`geodesic`. Call it with ``u`` in [0, 1]."""

    def __init__(self, x: FilteredGaussian, y: FilteredGaussian) -> None:
        self._ends = (x, y)
        self._rotations, costs = align_processes(x, y)
        #: The distance between the ends.
        self.length = math.sqrt(costs.sum())

    def __call__(self, u: float) -> FilteredGaussian:
        """The process at the share ``u`` of the way."""
        u, (x, y) = number(u, "u", 0, 1), self._ends
        return FilteredGaussian._from_parts(
            add(x._storage, y._storage, u * self._rotations, 1 - u),
            (1 - u) * x._mean + u * y._mean,
            Labels.shared([x._labels, y._labels]),
        )

    @functools.cached_property
    def is_unique(self) -> bool | None:
        """Whether this is the only shortest path; ``None`` if rounding could decide that.

        There are others exactly when, at some time, each end's block column has a direction
        orthogonal to the whole column of the other.
        """
        least = 1.0
        for _, columns in column_chunks([x._storage for x in self._ends]):
            _, values, bases = np.linalg.svd(columns, full_matrices=False)
            ranks = numerical_rank(values)
            bases *= np.arange(values.shape[-1])[:, None] < ranks[..., None, None]
            cosines = np.linalg.svd(bases[:, 0] @ transpose(bases[:, 1]), compute_uv=False)
            matter = np.arange(values.shape[-1]) < ranks.min(axis=1, keepdims=True)
            least = min(least, cosines.min(where=matter, initial=1.0))
        return True if least > 1e-10 else False if least < 1e-14 else None

    def __repr__(self) -> str:
        return f"Geodesic(length={self.length:.6g})"


def geodesic(x: FilteredGaussian, y: FilteredGaussian) -> Geodesic:
    r"""A shortest path from ``x`` to ``y``.

    With :math:`Q` the rotations that attain :func:`distance`, the process at ``u`` has mean
    :math:`(1-u)\,a + u\,b` and factor :math:`(1-u)\,L + u\,M Q`. It is a barycenter of the ends
    with weights ``1 - u`` and ``u``, and a state-space model if both ends are.

    Examples
    --------
    >>> path = ag.geodesic(ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2))
    >>> path(0.5).covariance()
    array([[1., 0.],
           [0., 1.]])
    >>> path.length, path.is_unique
    (1.0, True)
    """
    check_processes(x=x, y=y)
    return Geodesic(x, y)
