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
    def for_(cls, xs: Sequence[StationaryGaussian], n_lags: int) -> "LagBasis":
        """This many lags, in continuous time at the rate that suits the processes."""
        terms = [term for x in xs for term in x._storage.terms]
        return cls(n_lags, typical_rate(terms) if xs[0].continuous else None)

    @classmethod
    def that_holds(
        cls, xs: Sequence[StationaryGaussian], loss: float, most: int, rate: float | None = None
    ) -> "LagBasis":
        """The fewest lags, up to ``most``, that lose about this share of the mean variance."""
        responses = Responses([x._storage for x in xs], rate)
        n_blocks, allowed = 2, loss * np.sum(responses.norms() ** 2)
        while (tails := np.sum(responses.tails(n_blocks) ** 2, axis=0))[-1] > allowed / 2 and (
            n_blocks - 1
        ) * BLOCK < most:
            n_blocks *= 2
        n_blocks = int(np.count_nonzero(tails > allowed / 2))
        head = responses.head(min(max(n_blocks, 1) * BLOCK, most))
        by_lag = np.einsum("kpm,kpm->m", head, head).reshape(-1, xs[0].state_dim).sum(axis=1)
        needed = np.count_nonzero(np.cumsum(by_lag[::-1]) > allowed / 2)
        return cls(max(int(needed), 1), responses.rate)

    def columns(self, xs: Sequence[StationaryGaussian]) -> tuple[Array, Array]:
        """The transposed responses ``(K, r, n_lags * d)``, and the share of variance each loses."""
        responses = Responses([x._storage for x in xs], self.rate)
        head, energies = responses.head(self.n_lags), responses.norms() ** 2
        for k, x in enumerate(xs):
            if len(x._storage.terms) > 1:
                [energies[k]] = column_energies(x)
        return head, np.maximum(energies - squared_norm(head), 0) / np.where(energies, energies, 1)

    def processes(self, columns: Array, means: Array, labels: Labels) -> list[StationaryGaussian]:
        """The inverse of :meth:`columns`, with means ``(K, d)``. Later lags are zero."""
        storages = finite_responses(columns, means.shape[1], self.rate)
        return [StationaryGaussian._from_parts(s, m[None], labels) for s, m in zip(storages, means)]
