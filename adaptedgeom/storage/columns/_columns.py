"""Reading and combining the block columns of several factors, whatever their storage."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import Responses, StationaryStorage
from adaptedgeom.storage._terms import Term
from adaptedgeom.storage.columns._backward_pass import backward_pass
from adaptedgeom.storage.columns._chunk import Chunk
from adaptedgeom.storage.columns._lag_walk import LagWalk
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: A chunk of columns has about this many numbers, 4 MiB. It is also the unit of parallel work.
CHUNK_ENTRIES = 2**19
#: At least this many numbers are copied from a dense factor at once, since with very many factors
#: the visit to each costs more than the copy.
_SHORTEST_COPY = 2**10
#: Below this much work, the backward pass is done before a :class:`LagWalk` would be set up. Work
#: is counted as the values in a path times the square of the number of terms.
_LEAST_WORK_FOR_A_WALK = 2**12
#: Overhead makes a few terms cost as much as if that square were this number.
_LEAST_WORK_PER_VALUE = 8


def distinct_chunks(
    storages: Sequence[Any], entries: int | None = None, energy_tolerance: float = 0.0
) -> Iterator[Chunk]:
    """Yield the block columns, or shorter ones with the same cross products, in chunks of time.

    A run of equal steps may come as one step. Up to about the fraction ``energy_tolerance`` of the
    columns' energy may be projected away.
    """
    entries = entries or CHUNK_ENTRIES
    noise_dim = max(storage.noise_dim for storage in storages)
    systems = _all_state_space(storages)
    if isinstance(storages[0], StationaryStorage):
        columns, lost = Responses(storages, energy_tolerance=energy_tolerance).columns()
        yield Chunk(slice(0, 1), columns[None], lost[None] if lost.any() else None)
    elif systems is None:
        yield from (Chunk(*chunk) for chunk in _dense_chunks(storages, noise_dim, entries))
    elif not _is_little_work(systems) and (invariant := TimeInvariant.of(systems)):
        yield from LagWalk(invariant, entries, energy_tolerance).chunks()
    else:
        for start, columns in backward_pass(systems, noise_dim, entries):
            yield Chunk(slice(start, start + len(columns)), columns)


def _is_little_work(systems: Sequence[StateSpaceStorage]) -> bool:
    """Return whether the backward pass is so cheap that reusing steps cannot pay."""
    n_terms = sum(len(system.terms) for system in systems)
    n_values = systems[0].n_times * systems[0].state_dim
    return n_values * max(n_terms**2, _LEAST_WORK_PER_VALUE) < _LEAST_WORK_FOR_A_WALK


def column_chunks(
    storages: Sequence[Any], entries: int | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yield the times and the exact columns of each chunk, with a step for each time."""
    for chunk in distinct_chunks(storages, entries):
        times, columns, _ = chunk
        if chunk.repeats == 1:
            yield times, columns
            continue
        most = max(1, (entries or CHUNK_ENTRIES) // columns.size)
        for start in range(times.start, times.stop, most):
            stop = min(start + most, times.stop)
            yield slice(start, stop), columns.repeat(stop - start, axis=0)


def combine(storages: Sequence[Any], alignments: Array) -> Any:
    """Return the factor with the block columns ``sum_k L^k_t @ alignments[t, k]``.

    The alignments are ``(T, K, p, r)``. The result is a state-space system if all the inputs are.
    """
    n_times, _, noise_dim, rank = alignments.shape
    if all(isinstance(storage, StateSpaceStorage | StationaryStorage) for storage in storages):
        # Constant alignments keep constant loadings. The last time alone mostly rules that out.
        if (alignments[-1] == alignments[0]).all() and (alignments == alignments[0]).all():
            alignments = alignments[:1]
        terms = (
            term._replace(loading=term.loading @ alignments[:, k, : system.noise_dim])
            for k, system in enumerate(storages)
            for term in system.terms
        )
        return storages[0].with_terms(terms)
    result = np.zeros((n_times, rank, n_times * storages[0].state_dim))
    for times, columns in _dense_chunks(storages, noise_dim, CHUNK_ENTRIES):
        count, length = len(columns), columns.shape[-1]
        stacked = transpose(alignments[times].reshape(count, -1, rank))
        result[times, :, -length:] = stacked @ columns.reshape(count, -1, length)
    return DenseStorage(result)


def nearest_martingale(storage: Storage) -> Storage:
    """Return the random walk whose increments are the block columns' averages, stored alike."""
    identity = np.eye(storage.state_dim)[None]
    term = Term.of(identity, storage.column_means(), identity)
    walk = StateSpaceStorage([term], storage.n_times)
    return DenseStorage(walk.transposed_columns()) if isinstance(storage, DenseStorage) else walk


def _all_state_space(storages: Sequence[Storage]) -> list[StateSpaceStorage] | None:
    """Return the storages if all are state-space factors, and otherwise ``None``."""
    systems = [storage for storage in storages if isinstance(storage, StateSpaceStorage)]
    return systems if len(systems) == len(storages) else None


def _dense_chunks(
    storages: Sequence[Storage], noise_dim: int, entries: int
) -> Iterator[tuple[slice, Array]]:
    """Yield the true columns, without the rows that are zero throughout a chunk."""
    factors = [storage.transposed_columns() for storage in storages]
    if any(storage.noise_dim != noise_dim for storage in storages):
        factors = [pad_to(factor, noise_dim, axis=1) for factor in factors]
    n_times, state_dim = storages[0].n_times, storages[0].state_dim
    start = 0
    gathered: Array = np.empty(0)  # The columns from ``start`` on that are already copied.
    while start < n_times:
        length = (n_times - start) * state_dim
        count = max(1, entries // (len(factors) * noise_dim * length))
        if not len(gathered):
            ahead = max(count, _SHORTEST_COPY // (noise_dim * length))
            whole = start == 0 and ahead >= n_times
            parts = factors if whole else [f[start : start + ahead, :, -length:] for f in factors]
            gathered = np.concatenate(parts, axis=1).reshape(-1, len(factors), noise_dim, length)
        # The layout affects rounding, so the chunk is made contiguous, as it would be in a worker.
        chunk = np.ascontiguousarray(gathered[:count, ..., -length:])
        gathered = gathered[count:]
        yield slice(start, start + len(chunk)), chunk
        start += len(chunk)
