"""What every storage of a block lower triangular factor ``L`` can do."""

import abc

import numpy as np

from adaptedgeom._arrays import Array


class Storage(abc.ABC):
    """A causal linear map from noise ``(T, r)`` to paths ``(T, d)``."""

    __slots__ = ("n_times", "noise_dim", "state_dim")
    n_times: int
    state_dim: int
    noise_dim: int

    @abc.abstractmethod
    def apply(self, noise: Array) -> Array:
        """Return ``L @ noise``, which maps ``(T, r, c)`` to ``(T, d, c)``."""

    @abc.abstractmethod
    def solve(self, inverses: Array, paths: Array) -> Array:
        """Invert :meth:`apply` by forward substitution.

        ``inverses`` ``(T, r, d)`` are the pseudo-inverses of the diagonal blocks.
        """

    @abc.abstractmethod
    def adjoint(self) -> "Storage":
        """Return ``L'`` with time reversed, which is causal again."""

    @abc.abstractmethod
    def diagonal(self) -> Array:
        """Return the diagonal blocks, ``(T, d, r)``."""

    @abc.abstractmethod
    def transposed_columns(self) -> Array:
        """Return all of ``L'``, split by the time of the noise, ``(T, r, T d)``."""

    def apply_transposed(self, paths: Array) -> Array:
        """Return ``L' @ paths``, which maps ``(T, d, c)`` to ``(T, r, c)``."""
        return self.adjoint().apply(paths[::-1])[::-1]

    def column_means(self) -> Array:
        """Average each block column's blocks from the diagonal down, ``(T, d, r)``."""
        shape = (self.n_times, self.state_dim, self.state_dim)
        sums = self.apply_transposed(np.broadcast_to(np.eye(self.state_dim), shape))
        return sums.swapaxes(1, 2) / np.arange(self.n_times, 0, -1)[:, None, None]
