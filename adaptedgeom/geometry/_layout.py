"""The layout of a flat point: the mean, then each block column from its diagonal block down.

A block column is stored row by row.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, namespace, squared_norm, transpose
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.autodiff._arguments import real_arrays
from adaptedgeom.autodiff._interface import (
    broadcast,
    functions,
    multilinear,
    take,
    to_numpy,
    zeros,
)
from adaptedgeom.geometry._products import check_backend_of_product
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._factor import from_block_columns

#: Up to this many numbers, one product of block columns with their zero rows beats a loop over the
#: times. Beyond, the copies cost more than the loop.
_MOST_ENTRIES_IN_ONE_PRODUCT = 2**15


class Layout:
    """A layout reads points ``(..., size)`` as block columns, and multiplies those columns.

    All methods but :meth:`squared_norms` are differentiable, and leading axes broadcast.
    """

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
        self.mean_shape = (n_times, state_dim)
        self._centered = centered

    @property
    def causal(self) -> Array:
        """Whether the block of column ``t`` at time ``s`` may be non-zero, ``(T, T, 1, 1)``."""
        return np.tri(self.n_times, dtype=bool).T[:, :, None, None]

    @property
    def mean_size(self) -> int:
        return 0 if self._centered else self.mean_shape[0] * self.mean_shape[1]

    @property
    def size(self) -> int:
        return self.column_slices[-1].stop

    @functools.cached_property
    def column_slices(self) -> list[slice]:
        """The slice of a point that holds each block column."""
        lengths = (n * self.state_dim * self.noise_dim for n in range(self.n_times, 0, -1))
        ends = itertools.accumulate(lengths, initial=self.mean_size)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @functools.cached_property
    def entries(self) -> Array:
        """The flat indices of a point's entries in the block columns with their zero rows."""
        return np.flatnonzero(np.repeat(self.causal, self.state_dim * self.noise_dim))

    def checked(self, **arrays: Any) -> list[Array]:
        """Check a user's points or vectors, which are passed under the names of their arguments."""
        check_backend_of_product(**arrays)
        for name, value in arrays.items():
            if value is None:
                raise ValueError(f"{name} is missing; give an array of shape (..., {self.size}).")
            refuse_process(value, name)
        results = real_arrays(**arrays)
        for name, array in zip(arrays, results):
            if array.shape[-1:] != (self.size,):
                raise ValueError(
                    f"{name} has shape {tuple(array.shape)}, but points and vectors of this space "
                    f"have shape (..., {self.size}). Make points with space.to_point."
                )
        batch_shape(**{name: (array, 1) for name, array in zip(arrays, results)})
        return results

    def split(self, point: Array) -> Iterator[Array]:
        """Yield views of the block columns without their zero rows, ``(..., (T - t) d, r)``.

        PyTorch can differentiate writes to them only if each view is made after the last write.
        """
        batch, r = point.shape[:-1], self.noise_dim
        for part in self.column_slices:
            yield _sliced(point, part).reshape((*batch, (part.stop - part.start) // r, r))

    def columns(self, point: Array) -> Array:
        """The block columns of points with their zero rows, ``(..., T, T d, r)``."""
        return _scatter(point, self)

    def from_columns(self, columns: Array) -> Array:
        """Return the points with these block columns and a zero mean."""
        return _gather(columns, self)

    def cross(self, a: Array, b: Array) -> Array:
        """The products ``A_t' B_t`` of two points' block columns, ``(..., T, r, r)``."""
        return _cross(a, b, self)

    def multiply(self, point: Array, matrices: Array, keep_mean: bool = False) -> Array:
        """Return the point with the block columns ``L_t M_t``, for matrices ``(..., T, r, r)``.

        Its mean is zero unless ``keep_mean`` is set.
        """
        return _multiply(point, matrices, self, keep_mean)

    def squared_norms(self, point: Array) -> Array:
        """The squared norms of the block columns, ``(..., T)``."""
        if _are_small(point):
            return squared_norm(self.columns(point))
        return namespace(point).stack([squared_norm(part) for part in self.split(point)], axis=-1)

    def mean(self, point: Array) -> Array:
        """The means of points, ``(..., T, d)``."""
        shape = (*point.shape[:-1], *self.mean_shape)
        return (
            point[..., : self.mean_size].reshape(shape) if self.mean_size else zeros(shape, point)
        )

    def with_mean(self, entries: Array, mean: Array) -> Array:
        """Put the means before the entries of the factors. A centered layout leaves them out."""
        head = mean.reshape((*mean.shape[:-2], math.prod(self.mean_shape)))[..., : self.mean_size]
        batch = np.broadcast_shapes(entries.shape[:-1], head.shape[:-1])
        parts = [broadcast(part, (*batch, part.shape[-1])) for part in (head, entries)]
        return functions(entries).concatenate(parts, axis=-1)

    def rows(self, points: Array, name: str) -> Array:
        """Check that a user's points are the rows of a matrix ``(k, n)``."""
        [points] = self.checked(**{name: points})
        if points.ndim != 2 or not len(points):
            raise ValueError(
                f"{name} has shape {tuple(points.shape)}; give one or more points as rows, "
                f"(k, {self.size})."
            )
        return points

    def to_processes(self, points: Array, name: str) -> list[Any]:
        """The processes of a user's points ``(k, n)``."""
        points = check_overflow(to_numpy(self.rows(points, name)))
        return self._processes(transpose(self.columns(points)).copy(), self.mean(points).copy())

    def _processes(self, columns: Array, means: Array) -> list[Any]:
        return [from_block_columns(each, mean, self.labels) for each, mean in zip(columns, means)]


class ResponseLayout(Layout):
    """The layout of a stationary process: one mean, and its impulse response as one column."""

    def __init__(
        self, n_lags: int, state_dim: int, noise_dim: int, centered: bool, labels: Labels
    ) -> None:
        super().__init__(1, n_lags * state_dim, noise_dim, centered, labels)
        self.basis, self.mean_shape = LagBasis(n_lags), (1, state_dim)

    def _processes(self, columns: Array, means: Array) -> list[Any]:
        return self.basis.processes(columns[:, 0], means[:, 0], self.labels)


def refuse_process(given: Any, name: str) -> None:
    """Raise if a process, or a list of them, was given in place of points."""
    if isinstance(given[0] if isinstance(given, list | tuple) and given else given, Process):
        raise TypeError(f"{name} must be a flat array; convert processes with space.to_point.")


def batch_shape(**arrays: tuple[Array, int]) -> tuple[int, ...]:
    """Return the common leading axes of named arrays, each given with its number of other axes."""
    shapes = {
        tuple(array.shape[: array.ndim - n_core_axes]) for array, n_core_axes in arrays.values()
    }
    try:
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        given = ", ".join(f"{name} {tuple(array.shape)}" for name, (array, _) in arrays.items())
        raise ValueError(
            f"the leading axes do not broadcast: {given}. Give batches of one size, or a single "
            "one."
        ) from None


def _sliced(point: Array, part: slice) -> Array:
    """Return ``point[..., part]``, but never a slice of everything.

    PyTorch's vectorised Jacobians cannot batch such a slice.
    """
    return point if part == slice(0, point.shape[-1]) else point[..., part]


def _are_small(*points: Array) -> bool:
    return all(math.prod(point.shape) <= _MOST_ENTRIES_IN_ONE_PRODUCT for point in points)


@multilinear
def _scatter(point: Array, layout: Layout) -> Array:
    """Copy the entries of points into block columns with zero rows."""
    batch = point.shape[:-1]
    flat = zeros((*batch, math.prod(layout.column_shape)), point)
    columns = flat.reshape(*batch, *layout.column_shape)
    if _are_small(point):
        flat[..., layout.entries] = _sliced(point, slice(layout.mean_size, layout.size))
        return flat.reshape(columns.shape)
    for t, part in enumerate(layout.split(point)):
        columns[..., t, t * layout.state_dim :, :] = part
    return columns


@multilinear
def _gather(columns: Array, layout: Layout) -> Array:
    """Copy block columns, without their zero rows, into points with a zero mean."""
    batch = columns.shape[:-3]
    point = zeros((*batch, layout.size), columns)
    if _are_small(point):
        flat = columns.reshape(*batch, math.prod(layout.column_shape))
        point[..., layout.mean_size :] = take(flat, layout.entries, -1)
        return point
    for t, part in enumerate(layout.split(point)):
        part[...] = columns[..., t, t * layout.state_dim :, :]
    return point


@multilinear
def _cross(a: Array, b: Array, layout: Layout) -> Array:
    if _are_small(a, b):
        return transpose(layout.columns(a)) @ layout.columns(b)
    products = [transpose(x) @ y for x, y in zip(layout.split(a), layout.split(b))]
    return namespace(a).stack(products, axis=-3)


@multilinear
def _multiply(point: Array, matrices: Array, layout: Layout, keep_mean: bool) -> Array:
    batch = np.broadcast_shapes(point.shape[:-1], matrices.shape[:-3])
    if math.prod(batch) * layout.size <= _MOST_ENTRIES_IN_ONE_PRODUCT:
        result = layout.from_columns(layout.columns(point) @ matrices)
    else:
        # Under `jacrev`, vmap batches only one of the two. Zeros made from both can take either.
        result = zeros((*batch, layout.size), point[..., :1] * matrices[..., 0, 0, :1])
        for t, (part, destination) in enumerate(zip(layout.split(point), layout.split(result))):
            destination[...] = part @ matrices[..., t, :, :]
    if keep_mean:
        result[..., : layout.mean_size] = point[..., : layout.mean_size]
    return result


_scatter.rules = (lambda gradient, _, point, layout: layout.from_columns(gradient),)
_gather.rules = (lambda gradient, _, columns, layout: layout.columns(gradient),)
_cross.rules = (
    lambda gradient, _, a, b, layout: layout.multiply(b, transpose(gradient)),
    lambda gradient, _, a, b, layout: layout.multiply(a, gradient),
)
_multiply.rules = (
    lambda gradient, _, point, m, layout, keep: layout.multiply(gradient, transpose(m), keep),
    lambda gradient, _, point, m, layout, keep: layout.cross(point, gradient),
)
