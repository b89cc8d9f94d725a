"""How much two processes can agree, as a function of the matrix that turns one's variables.

Let ``C_t[i, j]`` be the cross product of the block columns of variable ``i`` of one process and
variable ``j`` of the other. Under the best coupling, ``E <X, Q Y>`` is ``<Q, a'b>`` plus the
nuclear norms of ``sum_ij Q_ij C_t[i, j]``. So once the ``C_t`` are known, no step of a search
depends on the length of a column, and one matrix product serves all its starts.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from adaptedgeom._arrays import Array, inner, transpose
from adaptedgeom._limits import check_dense_size
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._rank import RANK_TOLERANCE, TINY
from adaptedgeom.processes._family import Family

Factorize: TypeAlias = Callable[[Array], Array]


class Shape(NamedTuple):
    """A process, variable by variable, in coordinates that it shares with some others."""

    #: ``(T, d)``.
    mean: Array
    #: The transposed columns ``(n, d, r, m)`` of each run of steps, times the root of their count.
    columns: list[Array]

    @property
    def energy(self) -> float:
        """The expected squared norm of a path."""
        return float(np.sum(self.mean**2) + sum(np.sum(part**2) for part in self.columns))

    def grams(self) -> Array:
        """Return the Gram matrix of each step's block column, ``(n, r, r)``."""
        return np.concatenate([(part @ transpose(part)).sum(axis=1) for part in self.columns])

    def covariances(self) -> Array:
        """Return what the noise of each step adds to the variables' covariance, ``(n, d, d)``."""
        rows = [part.reshape(*part.shape[:2], -1) for part in self.columns]
        return np.concatenate([part @ transpose(part) for part in rows])


def shapes_of(processes: Sequence[Any]) -> list[Shape]:
    """Split processes by variable. Each becomes a scalar process, which serves every storage."""
    members = [x.transform(row[None]) for x in processes for row in np.eye(x.state_dim)]
    chunks, size = [], 0
    for chunk in Family(members).cached().distinct_columns():
        size += chunk.columns.size
        check_dense_size("the variables' columns", (size,), "Use fewer variables or processes")
        chunks.append(np.sqrt(chunk.repeats) * chunk.columns)
    stops = np.cumsum([x.state_dim for x in processes])
    return [
        Shape(
            x.mean.reshape(-1, x.state_dim),
            [part[:, stop - x.state_dim : stop, : x.noise_dim] for part in chunks],
        )
        for x, stop in zip(processes, stops)
    ]


class Overlap:
    """``E <X, Q Y>`` under the best coupling, as a function of matrices ``Q`` ``(S, dx, dy)``.

    It is divided by the mean energy of the two processes, so it is 1 where their distance is zero.
    """

    def __init__(self, x: Shape, y: Shape) -> None:
        self.x, self.y = x, y
        self.scale = (x.energy + y.energy) / 2 + TINY
        _, dx, p, _ = x.columns[0].shape
        _, dy, q, _ = y.columns[0].shape
        self.shape = (dx, dy)
        self.n_steps = sum(map(len, x.columns))
        check_dense_size(
            "the cross products of all pairs of variables",
            (dx * dy, max(self.n_steps * p * q, dx * dy)),
            "Project both processes on fewer variables first",
        )
        products = [
            a.reshape(len(a), dx * p, -1) @ transpose(b.reshape(len(b), dy * q, -1))
            for a, b in zip(x.columns, y.columns)
        ]
        cross = np.concatenate(products).reshape(-1, dx, p, dy, q).transpose(1, 3, 0, 2, 4)
        self._cross = cross.reshape(dx * dy, -1, p, q) / self.scale
        self._means = x.mean.T @ y.mean / self.scale

    @property
    def is_even(self) -> bool:
        """Whether a matrix and its negative are equally good, as they are without means."""
        return not self._means.any()

    def rotations(self, matrices: Array, factorize: Factorize = polar) -> Array:
        """Return the best rotations ``(S, n, p, q)`` of the noise, for each matrix and step."""
        flat = matrices.reshape(len(matrices), -1) @ self._cross.reshape(len(self._cross), -1)
        return factorize(flat.reshape(-1, *self._cross.shape[1:]))

    def __call__(self, matrices: Array, factorize: Factorize = polar) -> tuple[Array, Array]:
        """Return the values and their gradients, which are ``E[X Y']`` under the best couplings."""
        rotations = self.rotations(matrices, factorize).reshape(len(matrices), -1)
        gradients = rotations @ self._cross.reshape(len(self._cross), -1).T
        gradients = gradients.reshape(matrices.shape) + self._means
        return inner(gradients, matrices), gradients

    def surrogate(self, matrices: Array) -> tuple[Array, Array]:
        """Return the values and gradients of a quadratic approximation, which needs no SVD."""
        linear = (matrices.reshape(len(matrices), -1) @ self.quadratic).reshape(matrices.shape)
        return inner(linear / 2 + self._means, matrices), linear + self._means

    @functools.cached_property
    def quadratic(self) -> Array:
        """The Hessian ``(dx dy, dx dy)`` of the surrogate.

        A singular value ``s`` with the upper bound ``g`` is replaced by ``(s^2 / g + g) / 2``,
        whose sum is a quadratic form. The processes' own Gram matrices give ``g``. The two agree
        where ``s = g``, so the surrogate also peaks at distance zero.
        """
        left, right = (
            _inverse_fourth_root(shape.grams() / self.scale) for shape in (self.x, self.y)
        )
        rows = (left @ self._cross @ right).reshape(len(self._cross), -1)
        return rows @ rows.T

    def upper_bound(self) -> float:
        """Bound the overlap over all matrices, by von Neumann's trace inequality.

        No matrix changes the singular values of a block column, or the length of a mean.
        """
        a, b = (np.sqrt(np.linalg.eigvalsh(s.grams()).clip(0))[:, ::-1] for s in (self.x, self.y))
        count = min(a.shape[1], b.shape[1])
        lengths = np.linalg.norm(self.x.mean, axis=1) @ np.linalg.norm(self.y.mean, axis=1)
        return float(np.sum(a[:, :count] * b[:, :count]) + lengths) / self.scale


def _inverse_fourth_root(grams: Array) -> Array:
    values, vectors = np.linalg.eigh(grams)
    weights = np.where(values > RANK_TOLERANCE * values[:, -1:], values, np.inf) ** -0.25
    return (vectors * weights[:, None]) @ transpose(vectors)
