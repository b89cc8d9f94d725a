"""Reading and combining the block columns of several factors, whatever their storage."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.storage._backward_pass import backward_pass
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage, Term
from adaptedgeom.storage._stationary import Responses, StationaryStorage

#: Numbers in one chunk of columns. A chunk is also the unit of parallel work.
CHUNK_ENTRIES = 2**19
#: Visiting each of very many inputs costs more than copying this many of its numbers.
_SHORTEST_COPY = 2**10


def column_chunks(
    storages: Sequence[Any], entries: int | None = None
) -> Iterator[tuple[slice, Array]]:
    """Block columns, or shorter ones with the same cross products, as ``(n, K, p, m)``."""
    if isinstance(storages[0], StationaryStorage):
        yield slice(0, 1), Responses(storages).columns()[0][None]
        return
    entries = entries or CHUNK_ENTRIES
    noise_dim = max(storage.noise_dim for storage in storages)
    systems = _all_state_space(storages)
    if systems is not None:
        for start, columns in backward_pass(systems, noise_dim, entries):
            yield slice(start, start + len(columns)), columns
    else:
        yield from _dense_chunks(storages, noise_dim, entries)


def truncated_chunks(
    storages: Sequence[Any], weights: Array, share: float
) -> Iterator[tuple[slice, Array, float]]:
    """As :func:`column_chunks`, but rows with about ``share`` of the weighted energy may be cut.

    The third item bounds the weighted energy that each step of the chunk has lost.
    """
    if share and isinstance(storages[0], StationaryStorage):
        columns, lost = Responses(storages).columns(weights, share)
        yield slice(0, 1), columns[None], lost
    else:
        yield from ((times, columns, 0.0) for times, columns in column_chunks(storages))


def combine(storages: Sequence[Any], mixers: Array) -> Any:
    """The factor with block columns ``sum_k L^k_t @ mixers[t, k]``, for mixers ``(T, K, p, r)``.

    It is a state-space system if all the inputs are.
    """
    n_times, _, noise_dim, rank = mixers.shape
    if all(isinstance(storage, StateSpaceStorage | StationaryStorage) for storage in storages):
        terms = (
            term._replace(loading=term.loading @ mixers[:, k, : system.noise_dim])
            for k, system in enumerate(storages)
            for term in system.terms
        )
        return storages[0].with_terms(terms)
    result = np.zeros((n_times, rank, n_times * storages[0].state_dim))
    for times, columns in _dense_chunks(storages, noise_dim, CHUNK_ENTRIES):
        count, length = len(columns), columns.shape[-1]
        stacked = transpose(mixers[times].reshape(count, -1, rank))
        result[times, :, -length:] = stacked @ columns.reshape(count, -1, length)
    return DenseStorage(result)


def nearest_martingale(storage: Storage) -> Storage:
    """The random walk whose increments are the block columns' averages, in the same storage."""
    identity = np.eye(storage.state_dim)[None]
    term = Term.of(identity, storage.column_means(), identity)
    walk = StateSpaceStorage([term], storage.n_times)
    return DenseStorage(walk.transposed_columns()) if isinstance(storage, DenseStorage) else walk


def _all_state_space(storages: Sequence[Storage]) -> list[StateSpaceStorage] | None:
    if not isinstance(storages[0], StateSpaceStorage):
        return None
    systems = [storage for storage in storages if isinstance(storage, StateSpaceStorage)]
    return systems if len(systems) == len(storages) else None


def _dense_chunks(
    storages: Sequence[Storage], noise_dim: int, entries: int
) -> Iterator[tuple[slice, Array]]:
    """The true columns, without the rows that are zero throughout a chunk."""
    factors = [storage.transposed_columns() for storage in storages]
    if any(storage.noise_dim != noise_dim for storage in storages):
        factors = [pad_to(factor, noise_dim, axis=1) for factor in factors]
    n_times, state_dim, start = storages[0].n_times, storages[0].state_dim, 0
    gathered: Array = np.empty(0)  # the columns from the time ``start`` on
    while start < n_times:
        length = (n_times - start) * state_dim
        count = max(1, entries // (len(factors) * noise_dim * length))
        if not len(gathered):
            ahead = max(count, _SHORTEST_COPY // (noise_dim * length))
            whole = start == 0 and ahead >= n_times
            parts = factors if whole else [f[start : start + ahead, :, -length:] for f in factors]
            gathered = np.concatenate(parts, axis=1).reshape(-1, len(factors), noise_dim, length)
        # Contiguous, as it would be on reaching a worker: the layout affects rounding.
        chunk, gathered = np.ascontiguousarray(gathered[:count, ..., -length:]), gathered[count:]
        yield slice(start, start + len(chunk)), chunk
        start += len(chunk)
