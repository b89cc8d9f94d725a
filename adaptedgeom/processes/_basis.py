"""Stationary processes as finite arrays: the first lags of their impulse responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._factor import column_energies
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.storage._stationary import Responses, finite_responses, typical_rate
from adaptedgeom.systems._responses import BLOCK


class LagBasis(NamedTuple):
    """The first ``n_lags`` lags or, in continuous time, Laguerre functions of a given rate."""

    n_lags: int
    rate: float | None = None

    @classmethod
    def with_lags(cls, xs: Sequence[StationaryGaussian], n_lags: int) -> "LagBasis":
        """Return a basis of this many lags, in continuous time at a rate that suits ``xs``."""
        terms = [term for x in xs for term in x._storage.terms]
        return cls(n_lags, typical_rate(terms) if xs[0].continuous else None)

    @classmethod
    def covering(
        cls, xs: Sequence[StationaryGaussian], loss: float, most: int, rate: float | None = None
    ) -> "LagBasis":
        """Return the fewest lags, up to ``most``, that lose the fraction ``loss`` of variance.

        The loss is that of all the processes together.
        """
        responses = Responses([x._storage for x in xs], rate)
        # Half of the loss goes to the blocks that are never written out, and half to single lags.
        allowed = loss * np.sum(responses.norms() ** 2)
        n_blocks = 2
        while True:
            tails = np.sum(responses.tails(n_blocks) ** 2, axis=0)
            if tails[-1] <= allowed / 2 or (n_blocks - 1) * BLOCK >= most:
                break
            n_blocks *= 2
        n_blocks = int(np.count_nonzero(tails > allowed / 2))
        head = responses.head(min(max(n_blocks, 1) * BLOCK, most))
        by_lag = np.einsum("kpm,kpm->m", head, head).reshape(-1, xs[0].state_dim).sum(axis=1)
        needed = np.count_nonzero(np.cumsum(by_lag[::-1]) > allowed / 2)
        return cls(max(int(needed), 1), responses.rate)

    def columns(self, xs: Sequence[StationaryGaussian]) -> tuple[Array, Array]:
        """Return the transposed responses ``(K, r, n_lags * d)``, and each one's lost variance.

        The losses ``(K,)`` are fractions of the processes' variances.
        """
        responses = Responses([x._storage for x in xs], self.rate)
        head = responses.head(self.n_lags)
        energies = responses.norms() ** 2
        for k, x in enumerate(xs):
            if len(x._storage.terms) > 1:  # For a sum of terms, that norm is only a bound.
                [energies[k]] = column_energies(x)
        return head, np.maximum(energies - squared_norm(head), 0) / np.where(energies, energies, 1)

    def processes(self, columns: Array, means: Array, labels: Labels) -> list[StationaryGaussian]:
        """Invert :meth:`columns`, given the means ``(K, d)``. Later lags are zero."""
        storages = finite_responses(columns, means.shape[1], self.rate)
        return [StationaryGaussian._from_parts(s, m[None], labels) for s, m in zip(storages, means)]
