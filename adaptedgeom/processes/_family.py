"""Several processes, as all that distances and barycenters need of them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs._labels import Labels
from adaptedgeom.inputs._matching import keys_and_values
from adaptedgeom.inputs._weights import normalized_weights
from adaptedgeom.processes._base import P
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.storage._columns import column_chunks, combine
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage

_SHORT_PATH = 128


class Family(Generic[P]):
    """Comparable processes with normalised weights, equal ones by default.

    Algorithms read :meth:`columns` and build their result with :meth:`combine`, so that they
    serve every storage.
    """

    def __init__(self, processes: Sequence[P], weights: Array | None = None) -> None:
        self.processes = list(processes)
        self.weights = np.full(len(processes), 1 / len(processes)) if weights is None else weights
        self.n_times, self.state_dim = processes[0]._mean.shape
        self._storages = [x._storage for x in processes]

    @staticmethod
    def checked(xs: Several[P], weights: Any) -> "Family[P]":
        """The family of a user's arguments ``xs`` and ``weights``."""
        [processes] = check_lists(xs=xs)
        return Family(
            processes, normalized_weights(weights, len(processes), keys_and_values(xs)[0])
        )

    def __len__(self) -> int:
        return len(self.processes)

    @property
    def noise_dim(self) -> int:
        """The largest noise dimension."""
        return max(storage.noise_dim for storage in self._storages)

    @property
    def labels(self) -> Labels:
        return Labels.shared([x._labels for x in self.processes])

    @functools.cached_property
    def means(self) -> Array:
        """The members' means, ``(K, T, d)``."""
        return np.array([x._mean for x in self.processes])

    def columns(self, entries: int | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield ``(times, columns)`` until all times are covered, in no promised order.

        ``columns[t, k]`` has shape ``(p, m)``, with ``p`` the largest noise dimension, and
        ``columns[t, k] @ columns[t, l].T`` is the cross product of the block columns ``k`` and
        ``l``. A chunk has about ``entries`` numbers.
        """
        return column_chunks(self._storages, entries)

    def combine(self, mixers: Array, mean: Array | None = None) -> P:
        """The process with block columns ``sum_k w_k L^k_t @ mixers[t, k]``, ``(T, K, p, r)``.

        It has the family's labels and, unless another is given, its :meth:`mean`.
        """
        storage = combine(self._storages, mixers * self.weights[:, None, None])
        mean = self.mean() if mean is None else mean
        return self.processes[0]._from_parts(storage, mean, self.labels)

    def support(self) -> "Family[P]":
        """The members whose weight is not zero."""
        if self.weights.all():
            return self
        index = np.flatnonzero(self.weights)
        return Family([self.processes[k] for k in index], self.weights[index])

    def mean(self) -> Array:
        """The weighted average of the means, ``(T, d)``; exact where they are equal."""
        return self.means[0] + np.einsum("k,ktd->td", self.weights, self.means - self.means[0])

    def spread_around(self, mean: Array) -> Array:
        """The weighted squared distance of the means from a path, by time."""
        offsets = self.means - mean
        return np.einsum("k,ktd,ktd->t", self.weights, offsets, offsets)

    def for_repeated_use(self) -> list[P]:
        """The same processes, with their factors formed once and for all if those are small."""
        if self.n_times * self.state_dim > _SHORT_PATH:
            return self.processes
        return [
            x._from_parts(DenseStorage(x._storage.transposed_columns()), x._mean, x._labels)
            for x in self.processes
        ]

    def group_size(self, most: int) -> int:
        """How many members to read together, up to ``most``, for the cheapest cross products.

        Long state-space columns are as tall as the stacked state, so that is kept small.
        """
        sizes = [s.state_size for s in self._storages if isinstance(s, StateSpaceStorage)]
        if self.n_times * self.state_dim <= most or len(sizes) < len(self):
            return most
        return max(2, 32 * len(sizes) // sum(sizes))


def blend(x: P, y: P, shares: tuple[float, float], rotations: Array, mean: Array) -> P:
    """The process with block columns ``shares[0] * L_t + shares[1] * M_t @ rotations[t]``."""
    own = np.broadcast_to(np.eye(rotations.shape[-1]), rotations.shape)
    return Family([x, y], np.array(shares)).combine(np.stack([own, rotations], axis=1), mean)
