"""Several processes, as all that distances and barycenters need of them."""

import copy
import functools
from collections.abc import Iterator, Sequence
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._triangular import narrowed
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.storage._operations import split_states
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage.columns._chunk import Chunk
from adaptedgeom.storage.columns._columns import column_chunks, combine, distinct_chunks
from adaptedgeom.storage.columns._cross_products import cross_products
from adaptedgeom.storage.columns._products import CrossProducts
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: A family caches at most this many numbers of its columns, which is 256 MiB.
_MOST_CACHED_ENTRIES = 2**25
#: Cached chunks of this many numbers fit the processor's cache, and have few rows of zeros.
_CACHED_CHUNK_ENTRIES = 2**17
#: Up to this horizon, the lags of a whole group of time-invariant models fit in memory.
_LONGEST_HORIZON_FOR_LAGS = 2**13
#: The backward pass gives columns as tall as the stacked state, so a group of members that is
#: read together has about this many states.
_STATES_IN_A_GROUP = 32
#: A group of stationary members has at most this many noises, as all responses are written out.
_NOISES_IN_A_GROUP = 1536


class Family(Generic[P]):
    """Comparable processes with normalised weights, equal ones by default.

    Algorithms read :meth:`columns` and build their result with :meth:`combine`, so that they
    serve every storage.
    """

    def __init__(
        self, processes: Sequence[P], weights: Array | None = None, keys: Any = None
    ) -> None:
        self.processes = list(processes)
        #: The user's keys of the members, or ``None``.
        self.keys = keys
        self.weights = np.full(len(processes), 1 / len(processes)) if weights is None else weights
        self.n_times, self.state_dim = processes[0]._mean.shape
        self._storages = [x._storage for x in processes]
        self._cached_chunks: list[Chunk] | None = None

    @staticmethod
    def checked(
        xs: Several[P], weights: Any, kind: type[Process] = FilteredGaussian
    ) -> "Family[P]":
        """Check a user's arguments ``xs`` and ``weights``, and return their family."""
        [processes] = check_lists(kind, xs=xs)
        keys = processes.labels
        return Family(processes, normalized_weights(weights, len(processes), keys), keys)

    def __len__(self) -> int:
        return len(self.processes)

    @property
    def noise_dim(self) -> int:
        """The largest noise dimension."""
        return max(storage.noise_dim for storage in self._storages)

    @property
    def is_stationary(self) -> bool:
        """Whether the members have one block column of infinite height, so ``n_times`` is 1."""
        return isinstance(self.processes[0], StationaryGaussian)

    @property
    def is_time_invariant(self) -> bool:
        """Whether the dynamics are constant on a long horizon, which makes steps alike."""
        return TimeInvariant.may_serve(self._storages)

    @property
    def labels(self) -> Labels:
        """The names and the times that the members have in common."""
        return Labels.shared([x._labels for x in self.processes])

    @functools.cached_property
    def means(self) -> Array:
        """The members' means, ``(K, T, d)``."""
        return np.array([x._mean for x in self.processes])

    @functools.cached_property
    def energies(self) -> Array:
        """The squared norm of each member's factor, ``(K,)``."""
        parts = (c.repeats * squared_norm(c.columns).sum(axis=0) for c in self.distinct_columns())
        return functools.reduce(np.add, parts)

    def columns(self, entries: int | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield ``(times, columns)`` until all times are covered, in no promised order.

        ``columns[t, k]`` has shape ``(p, m)``, with ``p`` the largest noise dimension, and
        ``columns[t, k] @ columns[t, l].T`` is the cross product of the block columns ``k`` and
        ``l``. A chunk has about ``entries`` numbers.
        """
        return column_chunks(self._storages, entries)

    def distinct_columns(self, energy_tolerance: float = 0.0) -> Iterator[Chunk]:
        """Do as :meth:`columns`, but yield chunks in which a run of equal steps comes once.

        Rows with about the fraction ``energy_tolerance`` of the energy may be cut, which makes far
        more steps equal. Cutting rows never raises a cost of transport, and lowers it by at most
        their energy.
        """
        return (
            distinct_chunks(self._storages, energy_tolerance=energy_tolerance)
            if self._cached_chunks is None
            else iter(self._cached_chunks)
        )

    def cached(self, columns: Array | None = None) -> "Family[P]":
        """Return the same family with its exact chunks kept for many passes, if they fit.

        Given ``columns`` ``(T, K, p, m)``, such as the first lags, it keeps those instead.
        """
        if self._cached_chunks is not None and columns is None:
            return self
        family = self.with_weights(self.weights)
        chunks = []
        size = 0
        given = None if columns is None else [Chunk(slice(0, self.n_times), columns)]
        for chunk in given or distinct_chunks(self._storages, _CACHED_CHUNK_ENTRIES):
            if self.is_stationary and not given:
                chunk = chunk._replace(columns=_narrowed(chunk.columns))
            chunks.append(chunk)
            size += chunk.columns.size
            if size > _MOST_CACHED_ENTRIES and chunk.times != slice(0, self.n_times):
                return family  # Its chunks will be formed anew for each pass.
        family._cached_chunks = chunks
        return family

    def with_weights(self, weights: Array) -> "Family[P]":
        """Return the same members, and their cached columns, with other weights."""
        family = copy.copy(self)
        family.weights = weights
        return family

    def cross_products(self, n_first: int | None = None) -> Iterator[CrossProducts]:
        """Yield the cross products of the first ``n_first`` with the others, or of all pairs."""
        return cross_products(self._storages, n_first)

    def combine(
        self, alignments: Array, mean: Array | None = None, labels: Labels | None = None
    ) -> P:
        """Return the process with block columns ``sum_k w_k L^k_t @ alignments[t, k]``.

        The alignments are ``(T, K, p, r)``. Unless others are given, the result has the family's
        :meth:`mean` and labels.
        """
        storage = combine(self._storages, alignments * self.weights[:, None, None])
        mean = self.mean() if mean is None else mean
        return self.processes[0]._from_parts(storage, mean, labels or self.labels)

    def support(self) -> "Family[P]":
        """Return the family of the members whose weight is not zero."""
        if self.weights.all():
            return self
        index = np.flatnonzero(self.weights)
        family = Family([self.processes[k] for k in index], self.weights[index])
        if self._cached_chunks is not None:
            size = family.noise_dim
            family._cached_chunks = [
                c._replace(columns=c.columns[:, index, :size]) for c in self._cached_chunks
            ]
        return family

    def mean(self) -> Array:
        """Return the weighted average of the means, ``(T, d)``. It is exact where they agree."""
        return self.means[0] + np.einsum("k,ktd->td", self.weights, self.means - self.means[0])

    def spread_around(self, mean: Array) -> Array:
        """Return the weighted squared distance of the means from a path, ``(T,)``."""
        offsets = self.means - mean
        return np.einsum("k,ktd,ktd->t", self.weights, offsets, offsets)

    def group_size(self, most: int) -> int:
        """Return how many members to read together, about ``most``, for cheap cross products."""
        if self.is_stationary:  # Each has only one step, so more of them fit.
            return max(2, min(2 * most, _NOISES_IN_A_GROUP // self.noise_dim))
        sizes = [s.state_size for s in self._storages if isinstance(s, StateSpaceStorage)]
        some_are_dense = len(sizes) < len(self)
        short = self.n_times * self.state_dim <= most
        lags_fit = self.is_time_invariant and self.n_times <= _LONGEST_HORIZON_FOR_LAGS
        if some_are_dense or short or lags_fit:
            return most
        return max(2, _STATES_IN_A_GROUP * len(sizes) // sum(sizes))


def _narrowed(columns: Array) -> Array:
    """Return one step's columns, as short as their rank allows."""
    rows = narrowed(columns.reshape(-1, columns.shape[-1]))
    return pad_to(rows, max(rows.shape[1], 1)).reshape(*columns.shape[:-1], -1)


def blend(x: P, y: P, coefficients: tuple[float, float], rotations: Array, mean: Array) -> P:
    """Return the process with block columns ``a L_t + b M_t @ rotations[t]`` and this mean.

    ``L`` and ``M`` are the factors of ``x`` and ``y``, and ``a`` and ``b`` are the coefficients.
    """
    own = np.broadcast_to(np.eye(rotations.shape[-1]), rotations.shape)
    ends = [end._from_parts(split_states(end._storage), end._mean, end._labels) for end in (x, y)]
    return Family(ends, np.array(coefficients)).combine(np.stack([own, rotations], axis=1), mean)


def align_processes(x: P, y: P) -> tuple[Array, Array]:
    """Return the rotations ``(T, p, p)`` of ``y``'s noise onto ``x``'s, and the costs ``(T,)``."""
    pair = Family([x, y])
    rotations = np.empty((pair.n_times, pair.noise_dim, pair.noise_dim))
    costs = np.empty(pair.n_times)
    for times, columns, _ in pair.distinct_columns():
        rotations[times], costs[times] = align(transpose(columns[:, 1]), transpose(columns[:, 0]))
    return rotations, costs + ((pair.means[0] - pair.means[1]) ** 2).sum(axis=1)
