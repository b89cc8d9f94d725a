"""The barycenters of one family under many weights, of which only a few figures are kept."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.barycenters._barycenter import max_rank_of
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._deviations import Deviations
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._reweighted import solve_reweighted
from adaptedgeom.solvers._solve import MAX_ITER, TOL
from adaptedgeom.solvers._staircase import Settings

#: The alignments of a batch, over all times, have about this many numbers, which is 16 MiB.
_BATCH_ENTRIES = 2**21


class Reweighted(NamedTuple):
    """The figures of ``b`` barycenters."""

    #: The distance of each from the original barycenter, ``(b,)``.
    distances: Array
    #: Their means and marginal standard deviations, ``(b, T, d)``.
    means: Array
    deviations: Array
    #: Whether each is certified, ``(b,)``.
    certified: Array


class Reweighting:
    """Solves the problem behind a barycenter again, for other weights of its inputs."""

    def __init__(self, original: BarycenterResult[Any]) -> None:
        family = Family(original.coupling.processes, original.weights).support().cached()
        #: The inputs of positive weight, which the other weights are for.
        self.family = family
        self._alignments = original.coupling.loadings[:, original.weights > 0, : family.noise_dim]
        self._ranks = original.ranks
        self._deviations = Deviations(family)
        max_rank = max_rank_of(original.kind, family)
        self._settings = Settings("auto", TOL, MAX_ITER, family.state_dim, max_rank)

    def batches(self, weights: Array) -> Iterator[Array]:
        """Cut the rows of ``weights`` ``(n, K)`` into batches, and yield each one's positions.

        The rows of a batch have equally many inputs of positive weight, so the rest can be dropped.
        """
        most = max(1, _BATCH_ENTRIES // self._alignments.size)
        sizes = np.count_nonzero(weights, axis=1)
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            yield from np.split(rows, range(most, len(rows), most))

    def solve(self, weights: Array) -> Reweighted:
        """Return the figures for one of the :meth:`batches` of normalised weights ``(b, K)``."""
        family, count = self.family, len(weights)
        offsets = np.tensordot(weights - family.weights, family.means - family.means[0], 1)
        squares, certified, parts = np.sum(offsets**2, axis=(1, 2)), np.ones(count, bool), []
        for times, columns in self._steps():
            start = self._alignments[times.start, ..., : self._ranks[times.start]]
            weighted, proved = solve_reweighted(columns, weights, start, self._settings)
            original = family.weights[:, None, None] * start
            squares += (times.stop - times.start) * _squared_distances(columns, weighted, original)
            certified &= proved
            parts.append((times, weighted))

        width = max(weighted.shape[-1] for _, weighted in parts)
        coefficients = np.empty((family.n_times, count, len(family), family.noise_dim, width))
        for times, weighted in parts:
            coefficients[times] = pad_to(weighted, width)
        deviations = self._deviations.of(coefficients)
        return Reweighted(np.sqrt(squares), family.mean() + offsets, deviations, certified)

    def _steps(self) -> Iterator[tuple[slice, Array]]:
        """Yield each distinct step's columns ``(K, p, m)``, after the times that it stands for."""
        for chunk in self.family.distinct_columns():
            for i, columns in enumerate(chunk.columns):
                first = chunk.times.start + i
                yield slice(first, first + chunk.repeats), columns


def _squared_distances(columns: Array, coefficients: Array, original: Array) -> Array:
    """Return how far ``b`` combinations of the columns ``(K, p, m)`` are from an original one.

    Their coefficients are ``(b, K, p, q)`` and ``(K, p, r)``.
    """
    width = max(coefficients.shape[-1], original.shape[-1])
    centers, target = (
        pad_to(transpose(np.tensordot(each, columns, ((-3, -2), (0, 1)))), width)
        for each in (coefficients, original)
    )
    return align(centers, target)[1]
