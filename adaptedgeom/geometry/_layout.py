"""Flat points: the mean, then each block column from its diagonal block down, row by row."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._checks import real_array
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._factor import from_block_columns


class Layout:
    """Converts between points ``(..., size)`` and block columns ``(..., T, T d, r)``."""

    def __init__(
        self, n_times: int, state_dim: int, noise_dim: int, centered: bool, labels: Labels
    ) -> None:
        self.labels = labels
        self.n_times, self.state_dim, self.noise_dim = n_times, state_dim, noise_dim
        self.column_shape = (n_times, n_times * state_dim, noise_dim)
        check_dense_size(
            "a point's factor",
            (n_times * state_dim, n_times * noise_dim),
            "Use distance(), geodesic() and barycenter(), which are linear in T",
        )
        #: Whether the block of column ``t`` at time ``s`` may be non-zero, ``(T, T, 1, 1)``.
        self.causal = np.tri(n_times, dtype=bool).T[:, :, None, None]
        self.entries = np.flatnonzero(np.repeat(self.causal, state_dim * noise_dim))
        self.mean_shape = (n_times, state_dim)
        self._centered = centered

    @property
    def mean_size(self) -> int:
        return 0 if self._centered else self.mean_shape[0] * self.mean_shape[1]

    @property
    def size(self) -> int:
        return self.mean_size + len(self.entries)

    def checked(self, **arrays: Any) -> list[Array]:
        """A user's points or vectors, given by the names of their arguments."""
        results = [self._checked(value, name) for name, value in arrays.items()]
        try:
            np.broadcast_shapes(*(result.shape for result in results))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(arrays, results))
            raise ValueError(
                f"the leading axes do not broadcast: {shapes}. Give batches of one size, or a "
                "single point."
            ) from None
        return results

    def columns(self, point: Array) -> Array:
        """The block columns of points, with their zero rows."""
        return _scatter(point, self)

    def from_columns(self, columns: Array) -> Array:
        """The points with these block columns and a zero mean."""
        return _gather(columns, self)

    def mean(self, point: Array) -> Array:
        """The means of points, ``(..., T, d)``."""
        shape = (*point.shape[:-1], *self.mean_shape)
        return point[..., : self.mean_size].reshape(shape) if self.mean_size else np.zeros(shape)

    def from_mean(self, mean: Array) -> Array:
        """The points with these means and a zero factor."""
        batch = mean.shape[:-2]
        head = mean.reshape((*batch, np.prod(self.mean_shape)))[..., : self.mean_size]
        return anp.concatenate([head, np.zeros((*batch, len(self.entries)))], axis=-1)

    def to_processes(self, points: Array, name: str) -> list[Any]:
        """The processes of a user's points ``(k, n)``."""
        [points] = self.checked(**{name: points})
        if points.ndim != 2 or not len(points):
            raise ValueError(
                f"{name} has shape {points.shape}; give one or more points as rows, "
                f"(k, {self.size})."
            )
        columns = transpose(self.columns(check_overflow(points))).copy()
        return self._processes(columns, self.mean(points).copy())

    def _processes(self, columns: Array, means: Array) -> list[Any]:
        return [from_block_columns(each, mean, self.labels) for each, mean in zip(columns, means)]

    def _checked(self, value: Any, name: str) -> Array:
        if value is None:
            raise ValueError(f"{name} is missing; give an array of shape (..., {self.size}).")
        first = value[0] if isinstance(value, list | tuple) and value else value
        if isinstance(first, Process):
            raise TypeError(f"{name} must be a flat array; convert processes with space.to_point.")
        array = real_array(getval(value), name, copy=False)
        if array.shape[-1:] != (self.size,):
            raise ValueError(
                f"{name} has shape {array.shape}, but points and vectors of this space have shape "
                f"(..., {self.size}). Make points with space.to_point."
            )
        return value if isbox(value) else array


class ResponseLayout(Layout):
    """One block column, which is the first lags of an impulse response, and one mean."""

    def __init__(
        self, n_lags: int, state_dim: int, noise_dim: int, centered: bool, labels: Labels
    ) -> None:
        super().__init__(1, n_lags * state_dim, noise_dim, centered, labels)
        self.basis, self.mean_shape = LagBasis(n_lags), (1, state_dim)

    def _processes(self, columns: Array, means: Array) -> list[Any]:
        return self.basis.processes(columns[:, 0], means[:, 0], self.labels)


@primitive
def _scatter(point: Array, layout: Layout) -> Array:
    batch = point.shape[:-1]
    columns = np.zeros((*batch, np.prod(layout.column_shape)))
    columns[..., layout.entries] = point[..., layout.mean_size :]
    return columns.reshape(*batch, *layout.column_shape)


@primitive
def _gather(columns: Array, layout: Layout) -> Array:
    batch = columns.shape[:-3]
    point = np.zeros((*batch, layout.size))
    flat = columns.reshape(*batch, np.prod(layout.column_shape))
    point[..., layout.mean_size :] = flat.take(layout.entries, axis=-1)
    return point


defvjp(_scatter, lambda result, point, layout: layout.from_columns)
defvjp(_gather, lambda result, columns, layout: layout.columns)
