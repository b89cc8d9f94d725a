"""The total space: means and block lower triangular factors, a flat linear space."""

import functools

import autograd.numpy as anp
import geomstats.backend as gs
import numpy as np
from autograd.tracer import getval
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.group_action import GroupAction
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.riemannian_metric import RiemannianMetric

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number
from adaptedgeom._limits import count
from adaptedgeom.geometry._layout import Layout


class BlockOrthogonalAction(GroupAction):
    """Rotates or reflects the noise of each time. Group elements have shape ``(..., T, r, r)``."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __call__(self, group_elem: Array, point: Array) -> Array:
        layout = self._layout
        [point] = layout.checked(point=point)
        shape = (layout.n_times, layout.noise_dim, layout.noise_dim)
        if anp.shape(group_elem)[-3:] != shape:
            raise ValueError(
                f"group_elem has shape {anp.shape(group_elem)}; give an orthogonal matrix for "
                f"each time, {shape}."
            )
        rotated = anp.matmul(layout.columns(point), group_elem)
        return layout.from_mean(layout.mean(point)) + layout.from_columns(rotated)


class FlatMetric(EuclideanMetric):
    """The dot product, without the identity matrix that geomstats would store."""

    def __init__(self, space: Manifold) -> None:
        RiemannianMetric.__init__(self, space)

    @functools.cached_property
    def metric_matrix_(self) -> Array:
        return np.eye(self._space.shape[0])

    def inner_product(
        self, tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array | None = None
    ) -> Array:
        return anp.sum(tangent_vec_a * tangent_vec_b, axis=-1)

    def curvature(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        base_point: Array | None = None,
    ) -> Array:
        return np.zeros(np.broadcast(tangent_vec_a, tangent_vec_b, tangent_vec_c).shape)

    def curvature_derivative(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        tangent_vec_d: Array,
        base_point: Array | None = None,
    ) -> Array:
        return self.curvature(tangent_vec_a + tangent_vec_b, tangent_vec_c, tangent_vec_d)


class FactorSpace(Manifold):
    """All means and factors of a layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.embedding_space = Euclidean(layout.size, equip=False)
        self.mean_dim, self.heights = self._freedom()
        #: The rank of each block column at a point that is not singular.
        self.ranks = np.minimum(self.heights, layout.noise_dim)
        dim = self.mean_dim + int(self.heights.sum()) * layout.noise_dim
        super().__init__(dim, (layout.size,), intrinsic=False)
        self.equip_with_group_action(BlockOrthogonalAction(layout))

    @staticmethod
    def default_metric() -> type:
        return FlatMetric

    def projection(self, point: Array) -> Array:
        return 1.0 * self.layout.checked(point=point)[0]

    def belongs(self, point: Array, atol: float = gs.atol) -> Array:
        array = np.asarray(getval(point))
        if array.shape[-1:] != self.shape:
            return np.zeros(array.shape[:-1], dtype=bool)
        finite = np.isfinite(array).all(axis=-1)
        array = np.where(finite[..., None], array, 0.0)
        return finite & is_negligible(array - self.projection(array), array, atol)

    def to_tangent(self, vector: Array, base_point: Array | None = None) -> Array:
        if base_point is None:
            return self.projection(vector)
        vector, base_point = self.layout.checked(vector=vector, base_point=base_point)
        return self.projection(vector) + np.zeros(base_point.shape)

    def is_tangent(
        self, vector: Array, base_point: Array | None = None, atol: float = gs.atol
    ) -> Array:
        return self.belongs(vector if base_point is None else vector + 0 * base_point, atol)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Array:
        batch = () if count(n_samples, "n_samples", self.shape[0]) == 1 else (n_samples,)
        uniform = gs.random.rand(*batch, *self.shape)
        return number(bound, "bound", 0) * self.from_uniform(uniform)

    def from_uniform(self, uniform: Array) -> Array:
        """Turn draws from [0, 1] into points around a random walk, far from singular ones."""
        layout = self.layout
        walk = layout.causal * np.eye(layout.state_dim, layout.noise_dim)
        center = layout.from_columns(walk.reshape(layout.column_shape))
        return self.projection(2 * center + 2 * uniform - 1)

    def _freedom(self) -> tuple[int, Array]:
        """The number of free entries of the mean, and of free rows of each block column."""
        layout = self.layout
        return layout.mean_size, layout.state_dim * np.arange(layout.n_times, 0, -1)


class MartingaleFactorSpace(FactorSpace):
    """The subspace where the mean is constant, and so is each block column from its diagonal."""

    def projection(self, point: Array) -> Array:
        layout = self.layout
        [point] = layout.checked(point=point)
        columns, n_times = layout.columns(point), layout.n_times
        blocks = columns.reshape((*columns.shape[:-2], n_times, layout.state_dim, layout.noise_dim))
        shares = layout.causal / layout.causal.sum(axis=1, keepdims=True)
        averages = shares * anp.sum(blocks, axis=-3, keepdims=True)
        level = anp.sum(layout.mean(point), axis=-2, keepdims=True) / np.full((n_times, 1), n_times)
        return layout.from_mean(level) + layout.from_columns(averages.reshape(columns.shape))

    def _freedom(self) -> tuple[int, Array]:
        layout = self.layout
        return layout.mean_size // layout.n_times, np.full(layout.n_times, layout.state_dim)


def is_negligible(error: Array, size: Array, atol: float) -> Array:
    """Whether each vector of errors is within ``atol``, beyond rounding at the given size."""
    return np.abs(error).max(axis=-1) <= atol + 1e-12 * np.linalg.norm(size, axis=-1)
