"""One process as a linear map of its noise, for code that must not know how that is stored."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.storage import _balancing, _summaries
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage.columns import _columns

#: A dense factor of up to this many numbers, 2 MiB, is cheap enough to replace a large state.
_SMALL_FACTOR = 2**18
#: Fewer numbers than this are made at once, since each part costs a pass over the times.
_WORTH_SPLITTING = 2**12


def labels_of(x: Process) -> Labels:
    """Return the process's names and times."""
    return x._labels


def with_mean(x: P, mean: Array, labels: Labels | None = None) -> P:
    """Return the same factor around another mean ``(T, d)``, which is not copied."""
    return x._from_parts(x._storage, mean, x._labels if labels is None else labels)


def block_columns(x: FilteredGaussian) -> Array:
    """Return ``L'`` by the time of the noise, ``(T, r, T d)``. The caller checks the size."""
    return x._storage.transposed_columns()


def from_block_columns(columns: Array, mean: Array, labels: Labels) -> FilteredGaussian:
    """Invert :func:`block_columns`, without checks or copies."""
    return FilteredGaussian._from_parts(DenseStorage(columns), mean, labels)


def densely_stored(x: FilteredGaussian) -> FilteredGaussian:
    """Return the same process with a dense factor. The caller checks the size."""
    return from_block_columns(block_columns(x), x._mean, x._labels)


def n_states(x: Process) -> int:
    """Return the size of the state, or 0 for a dense factor."""
    return getattr(x._storage, "state_size", 0)


def with_fewer_states(x: FilteredGaussian, most: int) -> FilteredGaussian:
    """Store a short process densely, and truncate a long one to ``most`` states if possible."""
    if x._mean.size * x.n_times * x.noise_dim <= _SMALL_FACTOR:
        return densely_stored(x)
    assert isinstance(x._storage, StateSpaceStorage)
    storage = _balancing.with_fewer_states(x._storage, most)
    return x if storage is None else x._from_parts(storage, x._mean, x._labels)


def impacts(x: FilteredGaussian) -> Array:
    """Return the response of each time's values to that time's noise, ``(T, d, r)``."""
    return x._storage.diagonal()


def apply_factor(x: FilteredGaussian, noise: Array) -> Array:
    """Return ``L @ noise``, which maps ``(T, r, c)`` to ``(T, d, c)``."""
    return x._storage.apply(noise)


def paths_from_noise(x: FilteredGaussian, noise: Array) -> Array:
    """Return the paths ``(n, T, d)``, mean included, that the noise ``(T, r, n)`` drives."""
    return x._paths_from_noise(noise)


def recover_noise(x: FilteredGaussian, inverses: Array, responses: Array) -> Array:
    """Invert :func:`apply_factor`, given the pseudo-inverses of the :func:`impacts`."""
    return x._storage.solve(inverses, responses)


def exposures(x: FilteredGaussian, coefficients: Array) -> Array:
    """Return the response ``(T, r)`` to each noise of a sum of values, weighted by ``(T, d)``."""
    return x._storage.apply_transposed(coefficients[:, :, None])[:, :, 0]


def deviations(x: Any) -> Array:
    """Return the standard deviation of each value, in the shape of the mean."""
    if not isinstance(x, FilteredGaussian):
        return np.sqrt(np.diagonal(x.autocovariance(0)))
    return x._deviations()


def column_grams(x: FilteredGaussian) -> Array:
    """Return each block column's cross product with itself, ``(T, r, r)``."""
    return _summaries.column_grams(x._storage)


def column_energies(x: Process) -> Array:
    """Return the squared norm of each block column, ``(T,)``."""
    return _summaries.column_energies(x._storage)


def difference_energies(x: Process, y: Process) -> Array:
    """Return the squared norm of each block column of the unaligned difference, ``(T,)``."""
    return _summaries.difference_energies(x._storage, y._storage)


def averaged_columns(x: FilteredGaussian) -> FilteredGaussian:
    """Replace the blocks of each block column, from the diagonal down, by their average."""
    return x._from_parts(_columns.nearest_martingale(x._storage), x._mean, x._labels)


def iterate_columns(x: FilteredGaussian, most_entries: int) -> Iterator[Array]:
    """Yield each of :func:`block_columns`, forming about ``most_entries`` numbers at a time."""
    n_times, r = x.n_times, x.noise_dim
    # The noises of one time need this many numbers for their impulses, states and responses.
    entries_per_time = r * n_times * (r + getattr(x._storage, "state_size", 0) + x.state_dim)
    batch = max(1, max(most_entries, _WORTH_SPLITTING) // entries_per_time)
    if isinstance(x._storage, DenseStorage) or batch >= n_times:
        yield from block_columns(x)
        return
    for start in range(0, n_times, batch):
        count = min(batch, n_times - start) * r
        impulses = np.eye(n_times * r, count, -start * r).reshape(n_times, r, count)
        yield from x._storage.apply(impulses).reshape(-1, count // r, r).transpose(1, 2, 0)
