"""A factor stored entry by entry."""

import functools

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.storage._base import Storage

#: The masks of horizons up to this are small enough to keep.
_CACHED_HORIZON = 256


class DenseStorage(Storage):
    """A factor kept as ``L'`` of shape ``(T, r, T d)``, so that each block column is contiguous."""

    __slots__ = ("_columns",)

    def __init__(self, columns: Array) -> None:
        self._columns = columns
        self.n_times, self.noise_dim, length = columns.shape
        self.state_dim = length // self.n_times

    @staticmethod
    def horizon_of(factor: Array, state_dim: int) -> int:
        """Return the number of times, after checking that the matrix has the shape of a factor."""
        shape = factor.shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(
                f"factor must be a non-empty matrix of shape (T*d, T*r), got shape {shape}."
            )
        n_times = shape[0] // state_dim
        if shape[0] % state_dim or shape[1] % n_times:
            raise ValueError(
                f"factor has shape {shape}, which is not (T*d, T*r) for state_dim d={state_dim}; "
                "check state_dim, and stack rows and columns time by time."
            )
        return n_times

    @classmethod
    def from_factor(cls, factor: Array, state_dim: int) -> "DenseStorage":
        """Check and copy a finite float64 matrix."""
        shape = factor.shape
        n_times = cls.horizon_of(factor, state_dim)
        columns = factor.T.copy().reshape(n_times, -1, shape[0])
        mask = _small_future_mask if n_times <= _CACHED_HORIZON else _future_mask
        anticipating = np.logical_and(columns, mask(n_times, state_dim))
        if np.count_nonzero(anticipating):
            column, row = np.argwhere(anticipating.reshape(shape[::-1]))[0]
            raise ValueError(
                f"factor is not block lower triangular: entry ({row}, {column}) makes the path "
                "depend on future noise. If this matrix is a covariance, use "
                "FilteredGaussian.from_covariance."
            )
        return cls(check_overflow(columns))

    def transposed_columns(self) -> Array:
        return self._columns

    def apply(self, noise: Array) -> Array:
        matrix = self._columns.reshape(-1, self._columns.shape[-1]).T
        return (matrix @ noise.reshape(-1, noise.shape[-1])).reshape(
            self.n_times, self.state_dim, -1
        )

    def solve(self, inverses: Array, paths: Array) -> Array:
        remainder = paths.reshape(-1, paths.shape[-1]).copy()
        noise = np.empty((self.n_times, self.noise_dim, paths.shape[-1]))
        for t, row in enumerate(range(0, len(remainder), self.state_dim)):
            noise[t] = inverses[t] @ remainder[row : row + self.state_dim]
            remainder[row:] -= self._columns[t, :, row:].T @ noise[t]
        return noise

    def adjoint(self) -> "DenseStorage":
        blocks = self._blocks()[::-1, :, ::-1].transpose(2, 3, 0, 1)
        return DenseStorage(blocks.reshape(self.n_times, self.state_dim, -1))

    def diagonal(self) -> Array:
        return np.einsum("trtd->tdr", self._blocks())

    def _blocks(self) -> Array:
        return self._columns.reshape(self.n_times, self.noise_dim, self.n_times, self.state_dim)


def _future_mask(n_times: int, state_dim: int) -> Array:
    """Mark the entries of ``L'`` whose noise comes later than their value, ``(T, 1, T d)``."""
    return np.arange(n_times * state_dim) < state_dim * np.arange(n_times)[:, None, None]


_small_future_mask = functools.lru_cache(maxsize=16)(_future_mask)
