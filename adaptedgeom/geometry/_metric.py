"""The adapted Wasserstein metric, as the quotient of the flat metric on factors."""

import contextlib
from collections.abc import Callable
from typing import Any

import joblib
from geomstats.geometry.quotient_metric import QuotientMetric
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, is_tensor, namespace
from adaptedgeom.autodiff._arguments import real_arrays
from adaptedgeom.autodiff._guard import guarded, guarded_methods
from adaptedgeom.autodiff._interface import is_traced, like, to_numpy, value
from adaptedgeom.geometry import _alignment
from adaptedgeom.geometry._singular import check_one_path, check_regular, least_singular_values
from adaptedgeom.geometry._transport import transport_correction
from adaptedgeom.transport._pairwise import pairwise_distances

#: The pairs are already cut into blocks, so these options of ``joblib.Parallel`` have no effect.
_IGNORED_JOBLIB_OPTIONS = ("batch_size", "pre_dispatch", "return_as", "timeout")
#: Tensors without a gradient stay on their device up to this many products of noises. Beyond,
#: memory matters more, and they are compared in blocks like arrays.
_MOST_PRODUCTS_IN_ONE_BATCH = 2**24


@guarded_methods
class AdaptedWassersteinMetric(QuotientMetric):
    """The metric whose distance is :func:`~adaptedgeom.distance`, found at ``space.metric``.

    Points and vectors have shape ``(..., n)``, and leading axes broadcast. A vector belongs to the
    representative at which it was made; its vertical part is ignored. A point is *singular* if a
    block column has less than the largest possible rank. Tensors give tensors, whatever geomstats'
    backend. The methods that are not listed here are geomstats' own.
    """

    def __init__(self, space: Any) -> None:
        super().__init__(space, space.total_space)
        self._layout = space.total_space.layout

    def inner_product(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        base_point: Array | None = None,
        fiber_point: Array | None = None,
    ) -> Array:
        """The dot product of the horizontal parts, of shape ``(...)``."""
        if base_point is None and fiber_point is None:
            raise ValueError("base_point is missing; give the point where the vectors are tangent.")
        a, b, point = self._layout.checked(
            tangent_vec_a=tangent_vec_a,
            tangent_vec_b=tangent_vec_b,
            base_point=base_point if fiber_point is None else fiber_point,
        )
        first = self._fiber_bundle.horizontal_projection(a, point)
        second = first if b is a else self._fiber_bundle.horizontal_projection(b, point)
        return (first * second).sum(axis=-1)

    def norm(self, vector: Array, base_point: Array | None = None) -> Array:
        """The length of the horizontal part, of shape ``(...)``."""
        return _alignment.root(self.squared_norm(vector, base_point))

    def normalize(self, vector: Array, base_point: Array | None = None) -> Array:
        """Each vector over its norm. Those of norm zero stay as they are."""
        vector, point = self._layout.checked(vector=vector, base_point=base_point)
        norm = self.norm(vector, point)
        return vector / (norm + (value(norm) == 0))[..., None]

    def exp(self, tangent_vec: Array, base_point: Array) -> Array:
        """The end of the straight line ``base_point + tangent_vec``."""
        vector, point = self._layout.checked(tangent_vec=tangent_vec, base_point=base_point)
        return point + self._fiber_bundle.horizontal_projection(vector, point)

    def log(self, point: Array, base_point: Array) -> Array:
        """The velocity of a shortest path to ``point``; one of several on the cut locus."""
        point, base_point = self._layout.checked(point=point, base_point=base_point)
        return self._fiber_bundle.align(point, base_point) - base_point

    def squared_dist(self, point_a: Array, point_b: Array) -> Array:
        """The squared distance, of shape ``(...)``. Its gradient is finite everywhere."""
        point_a, point_b = self._layout.checked(point_a=point_a, point_b=point_b)
        return _alignment.squared_distance(self._layout, point_a, point_b)

    def dist(self, point_a: Array, point_b: Array) -> Array:
        """The distance, of shape ``(...)``. At equal points its gradient is taken to be zero."""
        return _alignment.root(self.squared_dist(point_a, point_b))

    def dist_broadcast(self, point_a: Array, point_b: Array) -> Array:
        """As :meth:`dist`, but batches of unlike sizes give the distances of all their pairs."""
        [a], [b] = self._layout.checked(point_a=point_a), self._layout.checked(point_b=point_b)
        if 1 in (a.ndim, b.ndim) or a.shape == b.shape:
            return self.dist(a, b)
        return self.dist(a[:, None], b).squeeze()

    def diameter(self, points: Array) -> Array:
        """The largest distance between points ``(k, n)``."""
        return self.dist_pairwise(points).max()

    def closest_neighbor_index(self, point: Array, neighbors: Array) -> Array:
        """The position of the nearest of ``neighbors``, ``(k, n)``, for each point."""
        [point], rows = self._layout.checked(point=point), self._layout.rows(neighbors, "neighbors")
        return value(self.squared_dist(point[..., None, :], rows)).argmin(axis=-1).squeeze()

    def dist_pairwise(self, points: Array, n_jobs: int = 1, **joblib_kwargs: Any) -> Array:
        """The :func:`~adaptedgeom.pairwise_distances` ``(k, k)`` of points ``(k, n)``.

        Keywords are those of ``joblib.Parallel``. Its work is already cut into blocks of pairs, so
        ``batch_size``, ``pre_dispatch``, ``return_as`` and ``timeout`` have no effect. Traced
        points are compared in one batch, without workers, and need ``k^2 T r^2`` numbers.
        """
        points = self._layout.rows(points, "points")
        size = len(points) ** 2 * self._layout.n_times * self._layout.noise_dim**2
        if is_traced(points) or (is_tensor(points) and size <= _MOST_PRODUCTS_IN_ONE_BATCH):
            return _alignment.root(_alignment.pairwise_squared_distances(self._layout, points))
        processes = self._layout.to_processes(points, "points")
        config = {
            key: value for key, value in joblib_kwargs.items() if key not in _IGNORED_JOBLIB_OPTIONS
        }
        with joblib.parallel_config(**config) if config else contextlib.nullcontext():
            return like(pairwise_distances(processes, n_jobs=n_jobs), points)

    def geodesic(
        self,
        initial_point: Array,
        end_point: Array | None = None,
        initial_tangent_vec: Array | None = None,
    ) -> Callable[[ArrayLike], Array]:
        """The geodesic to a point or with a velocity: a map from ``k`` times to ``(..., k, n)``."""
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("give exactly one of end_point and initial_tangent_vec.")
        if end_point is None:
            start, vector = self._layout.checked(
                initial_point=initial_point, initial_tangent_vec=initial_tangent_vec
            )
            velocity = self._fiber_bundle.horizontal_projection(vector, start)
        else:
            start, end = self._layout.checked(initial_point=initial_point, end_point=end_point)
            velocity = self.log(end, start)

        @guarded
        def path(t: ArrayLike) -> Array:
            times, origin, step = real_arrays(t=t, initial_point=start, velocity=velocity)
            return origin[..., None, :] + times.reshape((-1, 1)) * step[..., None, :]

        return path

    def random_unit_tangent_vec(self, base_point: Array, n_vectors: int = 1) -> Array:
        """Horizontal vectors of norm one, from geomstats' generator."""
        return self.normalize(self._space.random_tangent_vec(base_point, n_vectors), base_point)

    def injectivity_radius(self, base_point: Array) -> Array:
        """The least singular value of any block column, of shape ``(...)``; 0 if singular."""
        [point] = self._layout.checked(base_point=base_point)
        return namespace(point).min(least_singular_values(self._total_space, point), axis=-1)

    def curvature(
        self, tangent_vec_a: Array, tangent_vec_b: Array, tangent_vec_c: Array, base_point: Array
    ) -> Array:
        r"""The curvature :math:`R(a, b)\,c`, by O'Neill's formula. Singular points are refused.

        The sign is that of geomstats' sphere and of its ``sectional_curvature``. For orthonormal
        :math:`X, Y`, the latter is :math:`3 \sum_t \|L_t S(X_t^\top Y_t - Y_t^\top X_t)\|^2`.
        """
        *vectors, point = self._layout.checked(
            tangent_vec_a=tangent_vec_a,
            tangent_vec_b=tangent_vec_b,
            tangent_vec_c=tangent_vec_c,
            base_point=base_point,
        )
        check_regular(self._total_space, point, "base_point", "curvature")
        return -super().curvature(*vectors, point)  # QuotientMetric has the opposite sign.

    def sectional_curvature(
        self, tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array
    ) -> Array:
        """The curvature of the plane of two vectors, of shape ``(...)``; 0 if they are parallel."""
        a, b, point = self._layout.checked(
            tangent_vec_a=tangent_vec_a, tangent_vec_b=tangent_vec_b, base_point=base_point
        )
        area = self.squared_norm(a, point) * self.squared_norm(b, point)
        area = area - self.inner_product(a, b, point) ** 2
        are_parallel = like(value(area) == 0, area)
        return (
            (1 - are_parallel)
            * self.inner_product(self.curvature(a, b, b, point), a, point)
            / (area + are_parallel)
        )

    def curvature_derivative(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        tangent_vec_d: Array,
        base_point: Array,
    ) -> Array:
        """The derivative of :math:`R(b, c)\\,d` along ``a``. Singular points are refused."""
        *vectors, point = self._layout.checked(
            tangent_vec_a=tangent_vec_a,
            tangent_vec_b=tangent_vec_b,
            tangent_vec_c=tangent_vec_c,
            tangent_vec_d=tangent_vec_d,
            base_point=base_point,
        )
        check_regular(self._total_space, point, "base_point", "curvature")
        return -super().curvature_derivative(*vectors, point)

    def directional_curvature_derivative(
        self, tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array
    ) -> Array:
        r"""The derivative of :math:`R(b, a)\,b` along ``a``. Singular points are refused."""
        a, b = tangent_vec_a, tangent_vec_b
        return self.curvature_derivative(a, b, a, b, base_point)

    def parallel_transport(
        self,
        tangent_vec: Array,
        base_point: Array,
        direction: Array | None = None,
        end_point: Array | None = None,
    ) -> Array:
        """Transport a vector along a geodesic, by integrating an equation of ``r x r`` matrices.

        The result is tangent at ``end_point`` as given, or else at ``exp(direction, base_point)``.
        Singular ends are refused, and so is an ``end_point`` with several shortest paths. It is not
        differentiable.
        """
        layout, bundle = self._layout, self._fiber_bundle
        if direction is None and end_point is None:
            raise ValueError("give direction or end_point, to say where tangent_vec is to go.")
        destination = {"end_point": end_point} if direction is None else {"direction": direction}
        vector, start, goal = layout.checked(
            tangent_vec=tangent_vec, base_point=base_point, **destination
        )
        if is_traced(vector, start, goal):
            raise TypeError(
                "parallel transport is not differentiable, but a gradient is asked of its "
                "arguments; detach them, or project the vector with space.to_tangent instead."
            )
        check_regular(self._total_space, start, "base_point", "parallel transport")
        if direction is None:
            check_regular(self._total_space, goal, "end_point", "parallel transport")
            check_one_path(self._total_space, start, goal)
            velocity = self.log(goal, start)
        else:
            velocity = bundle.horizontal_projection(goal, start)
            check_regular(
                self._total_space, start + velocity, "the end of direction", "parallel transport"
            )
        vector = self._transport_along(vector, start, velocity)
        if end_point is None:
            return vector
        # The line ends at another representative of `end_point`, so the vector is rotated to it.
        *ends, vector = layout.checked(
            direction=start + velocity, end_point=end_point, tangent_vec=vector
        )
        return layout.multiply(vector, _alignment.best_rotation(layout, *ends), keep_mean=True)

    def _transport_along(self, vector: Array, start: Array, velocity: Array) -> Array:
        """Transport a vector along the horizontal line from ``start`` to ``start + velocity``."""
        layout, bundle = self._layout, self._fiber_bundle
        vector = bundle.horizontal_projection(vector, start)
        columns = [layout.columns(to_numpy(each)) for each in (vector, start, velocity)]
        vector = vector - like(layout.from_columns(transport_correction(*columns)), vector)
        return bundle.horizontal_projection(vector, start + velocity)
