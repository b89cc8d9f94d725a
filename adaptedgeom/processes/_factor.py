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

_SMALL_FACTOR = 2**18

#: Fewer numbers than this are made at once, since each part costs a pass over the times.
_WORTH_SPLITTING = 2**12


def labels_of(x: Process) -> Labels:
    return x._labels


def with_mean(x: P, mean: Array, labels: Labels | None = None) -> P:
    """The same factor around another mean ``(T, d)``, which the result owns."""
    return x._from_parts(x._storage, mean, x._labels if labels is None else labels)


def block_columns(x: FilteredGaussian) -> Array:
    """All of ``L'`` by time of the noise, ``(T, r, T d)``. The caller checks the size."""
    return x._storage.transposed_columns()


def from_block_columns(columns: Array, mean: Array, labels: Labels) -> FilteredGaussian:
    """The inverse of :func:`block_columns`, without checks or copies."""
    return FilteredGaussian._from_parts(DenseStorage(columns), mean, labels)


def densely_stored(x: FilteredGaussian) -> FilteredGaussian:
    """The same process. The caller checks the size."""
    return from_block_columns(block_columns(x), x._mean, x._labels)


def n_states(x: Process) -> int:
    """The size of the state, or 0 for a dense factor."""
    return getattr(x._storage, "state_size", 0)


def with_fewer_states(x: FilteredGaussian, most: int) -> FilteredGaussian:
    """A short process with its dense factor, and a long one truncated where that is possible."""
    if x._mean.size * x.n_times * x.noise_dim <= _SMALL_FACTOR:
        return densely_stored(x)
    assert isinstance(x._storage, StateSpaceStorage)
    storage = _balancing.with_fewer_states(x._storage, most)
    return x if storage is None else x._from_parts(storage, x._mean, x._labels)


def impacts(x: FilteredGaussian) -> Array:
    """The response of each time's values to that time's noise, ``(T, d, r)``."""
    return x._storage.diagonal()


def apply_factor(x: FilteredGaussian, noise: Array) -> Array:
    """``L @ noise``, from ``(T, r, c)`` to ``(T, d, c)``."""
    return x._storage.apply(noise)


def paths_from_noise(x: FilteredGaussian, noise: Array) -> Array:
    """The paths ``(n, T, d)``, mean included, that the noise ``(T, r, n)`` drives."""
    return x._paths_from_noise(noise)


def recover_noise(x: FilteredGaussian, inverses: Array, responses: Array) -> Array:
    """The inverse of :func:`respond`, given the pseudo-inverses of the :func:`impacts`."""
    return x._storage.solve(inverses, responses)


def exposures(x: FilteredGaussian, coefficients: Array) -> Array:
    """The response ``(T, r)`` to each noise of a sum of the values with coefficients ``(T, d)``."""
    return x._storage.apply_transposed(coefficients[:, :, None])[:, :, 0]


def deviations(x: Any) -> Array:
    """The standard deviation of each value, in the shape of the mean."""
    if not isinstance(x, FilteredGaussian):
        return np.sqrt(np.diagonal(x.autocovariance(0)))
    return x._deviations()


def column_energies(x: Process) -> Array:
    """The squared norm of each block column."""
    return _summaries.column_energies(x._storage)


def difference_energies(x: Process, y: Process) -> Array:
    """The squared norm of each block column of the factors' difference, without alignment."""
    return _summaries.difference_energies(x._storage, y._storage)


def averaged_columns(x: FilteredGaussian) -> FilteredGaussian:
    """The process with each block column replaced, from the diagonal down, by its average."""
    return x._from_parts(_columns.nearest_martingale(x._storage), x._mean, x._labels)


def iterate_columns(x: FilteredGaussian, most_entries: int) -> Iterator[Array]:
    """Each of :func:`block_columns` in turn, making about ``most_entries`` numbers at a time."""
    n_times, r = x.n_times, x.noise_dim
    # The impulses, the states and the responses of one time's noises.
    each = r * n_times * (r + getattr(x._storage, "state_size", 0) + x.state_dim)
    batch = max(1, max(most_entries, _WORTH_SPLITTING) // each)
    if isinstance(x._storage, DenseStorage) or batch >= n_times:
        yield from block_columns(x)
        return
    for start in range(0, n_times, batch):
        count = min(batch, n_times - start) * r
        impulses = np.eye(n_times * r, count, -start * r).reshape(n_times, r, count)
        yield from x._storage.apply(impulses).reshape(-1, count // r, r).transpose(1, 2, 0)
