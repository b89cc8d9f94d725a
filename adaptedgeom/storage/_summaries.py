"""Quantities of one factor by time step, computed from its block columns."""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._rank import numerical_rank
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage.columns._columns import distinct_chunks


def column_ranks(storage: Storage) -> Array:
    """Return the rank of each block column, ``(T,)``."""
    ranks = np.empty(storage.n_times, dtype=int)
    for times, columns, _ in distinct_chunks([storage]):
        ranks[times] = numerical_rank(np.linalg.svd(columns[:, 0], compute_uv=False))
    return ranks


def column_grams(storage: Storage) -> Array:
    """Return each block column's cross product with itself, ``(T, r, r)``."""
    grams = np.empty((storage.n_times, storage.noise_dim, storage.noise_dim))
    for times, columns, _ in distinct_chunks([storage]):
        grams[times] = columns[:, 0] @ transpose(columns[:, 0])
    return grams


def column_energies(storage: Storage) -> Array:
    """Return the squared norm of each block column, ``(T,)``."""
    return np.einsum("tii->t", column_grams(storage))


def difference_energies(first: Storage, second: Storage) -> Array:
    """Return the squared norm of each block column of the unaligned difference, ``(T,)``."""
    energies = np.empty(first.n_times)
    for times, columns, _ in distinct_chunks([first, second]):
        energies[times] = squared_norm(columns[:, 0] - columns[:, 1])
    return energies
