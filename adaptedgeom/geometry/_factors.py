"""The total space: means and block lower triangular factors, a flat linear space."""

import functools

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.group_action import GroupAction
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.riemannian_metric import RiemannianMetric

from adaptedgeom._arrays import Array, Tolerance, namespace
from adaptedgeom._checks import number
from adaptedgeom._limits import count
from adaptedgeom.autodiff._arguments import real_arrays
from adaptedgeom.autodiff._guard import guarded_methods
from adaptedgeom.autodiff._interface import broadcast, like, value, zeros
from adaptedgeom.geometry._layout import Layout
from adaptedgeom.geometry._products import check_backend_of_product

#: A projection's rounding error is at most this fraction of the vector's norm.
_ROUNDING = Tolerance(1e-12, 2e-5)


@guarded_methods
class BlockOrthogonalAction(GroupAction):
    """The action of orthogonal matrices ``(..., T, r, r)`` on the noise of each time."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __call__(self, group_elem: Array, point: Array) -> Array:
        layout = self._layout
        [point] = layout.checked(point=point)
        group_elem, point = real_arrays(group_elem=group_elem, point=point)
        shape = (layout.n_times, layout.noise_dim, layout.noise_dim)
        if group_elem.shape[-3:] != shape:
            raise ValueError(
                f"group_elem has shape {tuple(group_elem.shape)}; give an orthogonal matrix for "
                f"each time, {shape}."
            )
        return layout.multiply(point, group_elem, keep_mean=True)


@guarded_methods
class FlatMetric(EuclideanMetric):
    """The dot product, without the identity matrix that geomstats would store."""

    def __init__(self, space: Manifold) -> None:
        RiemannianMetric.__init__(self, space)

    @functools.cached_property
    def metric_matrix_(self) -> Array:
        return gs.eye(self._space.shape[0])

    def inner_product(
        self, tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array | None = None
    ) -> Array:
        a, b = real_arrays(tangent_vec_a=tangent_vec_a, tangent_vec_b=tangent_vec_b)
        return (a * b).sum(axis=-1)

    def curvature(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        base_point: Array | None = None,
    ) -> Array:
        vectors = real_arrays(a=tangent_vec_a, b=tangent_vec_b, c=tangent_vec_c)
        return zeros(np.broadcast_shapes(*(vector.shape for vector in vectors)), vectors[0])

    def curvature_derivative(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        tangent_vec_d: Array,
        base_point: Array | None = None,
    ) -> Array:
        return self.curvature(tangent_vec_a + tangent_vec_b, tangent_vec_c, tangent_vec_d)


@guarded_methods
class FactorSpace(Manifold):
    """All means and factors of a layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.embedding_space = Euclidean(layout.size, equip=False)
        #: These count the free entries of the mean, and the free rows of each block column.
        self.mean_dim, self.heights = self._free_entries()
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
        check_backend_of_product(point=point)
        xp = namespace(point)
        array = xp.asarray(value(point))
        finite = xp.isfinite(array).all(axis=-1)
        if array.shape[-1:] != self.shape:
            return xp.zeros_like(finite)
        array = xp.where(finite[..., None], array, xp.zeros_like(array))
        [array] = real_arrays(point=array)
        return finite & is_negligible(array - self.projection(array), array, atol)

    def to_tangent(self, vector: Array, base_point: Array | None = None) -> Array:
        if base_point is None:
            return self.projection(vector)
        vector, base_point = self.layout.checked(vector=vector, base_point=base_point)
        return self.projection(vector) + zeros(base_point.shape, vector)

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
        center = like(layout.from_columns(walk.reshape(layout.column_shape)), uniform)
        return self.projection(2 * center + 2 * uniform - 1)

    def _free_entries(self) -> tuple[int, Array]:
        """The number of free entries of the mean, and of free rows of each block column."""
        layout = self.layout
        return layout.mean_size, layout.state_dim * np.arange(layout.n_times, 0, -1)


@guarded_methods
class MartingaleFactorSpace(FactorSpace):
    """The subspace where the mean is constant, and so is each block column from its diagonal."""

    def projection(self, point: Array) -> Array:
        layout = self.layout
        [point] = layout.checked(point=point)
        columns, n_times = layout.columns(point), layout.n_times
        blocks = columns.reshape((*columns.shape[:-2], n_times, layout.state_dim, layout.noise_dim))
        weights = like(layout.causal / layout.causal.sum(axis=1, keepdims=True), point)
        averages = weights * blocks.sum(axis=-3, keepdims=True)
        mean = layout.mean(point)
        level = broadcast(mean.sum(axis=-2, keepdims=True) / n_times, mean.shape)
        averaged = layout.from_columns(averages.reshape(columns.shape))
        return layout.with_mean(averaged[..., layout.mean_size :], level)

    def _free_entries(self) -> tuple[int, Array]:
        layout = self.layout
        return layout.mean_size // layout.n_times, np.full(layout.n_times, layout.state_dim)


def is_negligible(error: Array, size: Array, atol: float) -> Array:
    """Whether each vector of errors is within ``atol``, beyond rounding at the given size."""
    xp = namespace(error)
    allowed = atol + _ROUNDING.of(error) * xp.linalg.norm(size, axis=-1)
    return xp.max(abs(error), axis=-1) <= allowed
