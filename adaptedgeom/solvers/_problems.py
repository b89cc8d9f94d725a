"""A batch of local problems, one for each time step.

Each is: maximise ``|B M|^2`` over blocks ``M^k`` of shape ``(p, r)`` and operator norm at most
one, where ``B = [w_1 L^1 ... w_K L^K]`` is scaled so that ``sum_k w_k |L^k|^2 = 1``. The product
``Y = B M`` is the *center*, the barycenter's column, and ``1 - |Y|^2`` is the value.

An entropic problem has a *softness* ``e_k`` for each input, and adds to the gain ``|Y|^2`` the
negative terms ``2 e_k log det(I - M^k M^k')``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array, pad_to, squared_norm, transpose
from adaptedgeom.linalg._polar import polar, soft_polar
from adaptedgeom.linalg._procrustes import principal_axes
from adaptedgeom.linalg._rank import SMALL_SQUARE
from adaptedgeom.linalg._triangular import WORTH_SHORTENING, shorten

#: The rounding units that a bound allows for scaling and for its own few operations.
_FIXED_ROUNDING = 32
#: For scalar inputs, this many power iterations toward the common direction avoid most wrong signs.
_POWER_ITERATIONS = 3


@dataclass(frozen=True)
class LocalProblems:
    """The matrices ``B'``, of shape ``(n, K p, m)``; a single one serves any number of centers."""

    rows: Array
    n_inputs: int
    #: For an entropic problem, a quarter of epsilon times each weight, ``(n, K)``.
    softness: Array | None = None

    @classmethod
    def from_columns(cls, columns: Array, weights: Array) -> tuple["LocalProblems", Array]:
        """Scale transposed columns ``(n, K, p, m)``; also return the energy of each step.

        The weights are ``(K,)``, or ``(n, K)`` if each step has its own.
        """
        count, n_inputs, _, length = columns.shape
        # Row by row, so that the rounding is the same in whatever layout a worker receives them.
        energies = np.einsum("nkpm,nkpm->nkp", columns, columns).sum(axis=-1)
        energies = energies @ weights if weights.ndim == 1 else np.sum(energies * weights, axis=1)
        scales = weights / np.sqrt(np.where(energies > 0, energies, 1.0))[:, None]
        rows = np.multiply(columns, scales[:, :, None, None], order="C").reshape(count, -1, length)
        if length > max(2 * rows.shape[1], WORTH_SHORTENING):  # only the cross products matter
            rows = np.ascontiguousarray(shorten(rows))
        return cls(rows, n_inputs), energies

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Array | slice) -> "LocalProblems":
        if len(self) == 1:
            return self
        softness = None if self.softness is None else self.softness[index]
        return LocalProblems(self.rows[index], self.n_inputs, softness)

    @property
    def blocks(self) -> Array:
        """The rows of each input, ``(n, K, p, m)``."""
        return self.rows.reshape(len(self), self.n_inputs, -1, self.rows.shape[-1])

    @property
    def block_size(self) -> int:
        """The inputs' noise dimension ``p``."""
        return self.rows.shape[1] // self.n_inputs

    @property
    def max_rank(self) -> int:
        """The highest rank that a center can have."""
        return min(self.rows.shape[1:])

    @property
    def rounding(self) -> float:
        """The allowance for rounding in a bound: one unit for each term of the sums behind it."""
        return (sum(self.rows.shape[1:]) + _FIXED_ROUNDING) * EPS

    def cross(self, centers: Array) -> Array:
        """Return the cross products ``B^k' Y`` of centers ``(n, m, r)``, as ``(n, K, p, r)``."""
        return (self.rows @ centers).reshape(len(centers), self.n_inputs, -1, centers.shape[-1])

    def align(self, centers: Array) -> Array:
        """Return the best blocks ``(n, K, p, r)`` for the given centers."""
        return self.best_blocks(self.cross(centers))[0]

    def best_blocks(self, cross: Array) -> tuple[Array, Array]:
        """Return the best blocks for these cross products, and each problem's penalty ``(n,)``."""
        if self.softness is None:
            return polar(cross), np.zeros(len(cross))
        alignments, penalties = soft_polar(cross, self.softness)
        return alignments, penalties.sum(axis=1)

    def average(self, alignments: Array) -> Array:
        """Return the centers ``B M`` ``(n, m, r)``, which are the best for the given blocks."""
        return transpose(self.rows) @ alignments.reshape(len(alignments), -1, alignments.shape[-1])

    def start(self, width: int) -> Array:
        """Return centers ``(n, m, width)`` to start from: the heaviest input's main directions.

        Unlike an average, this start cannot cancel. Rotating an input's noise rotates the start
        with it, so representatives do not matter.
        """
        sizes = squared_norm(self.blocks)
        columns = transpose(self.blocks[np.arange(len(self)), sizes.argmax(axis=1)])
        if self.block_size == 1:
            inverse_lengths = 1 / np.sqrt(sizes + SMALL_SQUARE)[:, :, None]
            for _ in range(_POWER_ITERATIONS):
                columns = transpose(self.rows) @ (inverse_lengths * (self.rows @ columns))
        return columns if self.block_size == width else truncate(columns, width)


class Ascent(NamedTuple):
    """The end point of a local optimiser, for each problem of a batch."""

    alignments: Array  # the blocks M, (n, K, p, r)
    centers: Array  # B M, (n, m, r)
    steps: Array  # how far the last plain sweep moved the center, (n,)
    iterations: Array  # (n,)
    penalties: Array  # the entropic one of the blocks, or zero, (n,)

    @property
    def gains(self) -> Array:
        """The objective ``|Y|^2``, less the entropic penalty, ``(n,)``."""
        return squared_norm(self.centers) - self.penalties


def truncate(centers: Array, width: int) -> Array:
    """Return the best approximation of each center with ``width`` columns, the largest first."""
    return pad_to(centers @ principal_axes(centers)[1][..., :width], width)
