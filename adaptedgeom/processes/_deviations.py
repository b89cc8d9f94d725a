"""The marginal standard deviations of many combinations of one family's members."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.processes._factor import block_columns, deviations
from adaptedgeom.processes._family import Family

#: Dense factors are used while all of them together have this many numbers, which is 128 MiB.
_MOST_DENSE_ENTRIES = 2**24


class Deviations:
    """Prepares the members' responses once, so that a combination need not be built."""

    def __init__(self, family: Family[Any]) -> None:
        self._family = family
        n_times, size = family.n_times, family.noise_dim
        #: The values' responses to each time's noises of all members, in parts ``(T, K p, m)``.
        #: A stationary variable has a part of its own, and a short horizon has one for all values.
        self._responses: list[Array] = []
        if family.is_stationary:
            for variable in range(family.state_dim):
                marginals = Family([x.select(variable) for x in family.processes]).cached()
                [chunk] = marginals.distinct_columns()
                self._responses.append(chunk.columns.reshape(1, len(family) * size, -1))
        elif n_times * size * family.means.size <= _MOST_DENSE_ENTRIES:
            factors = [pad_to(block_columns(x), size, axis=1) for x in family.processes]
            self._responses.append(np.concatenate(factors, axis=1))

    def of(self, coefficients: Array) -> Array:
        """Return the deviations ``(b, T, d)`` of the factors ``sum_k L^k_t C[t, b, k]``.

        The coefficients ``C`` are ``(T, b, K, p, r)``.
        """
        family, (n_times, count, *_, rank) = self._family, coefficients.shape
        if not self._responses:  # A long horizon needs a pass over its times for each.
            unweighted = family.with_weights(np.ones(len(family)))
            sums = (unweighted.combine(each) for each in coefficients.swapaxes(0, 1))
            return np.array([deviations(x) for x in sums])
        rows = transpose(coefficients.reshape(n_times, count, -1, rank))
        rows = rows.reshape(n_times, count * rank, -1)
        parts = [(rows @ each).reshape(n_times, count, rank, -1) for each in self._responses]
        squares = [np.einsum("tbrm,tbrm->bm", part, part) for part in parts]
        if family.is_stationary:
            squares = [part.sum(axis=1, keepdims=True) for part in squares]
        return np.sqrt(np.hstack(squares)).reshape(count, n_times, family.state_dim)
