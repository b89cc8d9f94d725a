"""The adapted Wasserstein metric, as the quotient of the flat metric on factors."""

import contextlib
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import joblib
import numpy as np
from autograd.tracer import getval
from geomstats.geometry.quotient_metric import QuotientMetric
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.geometry._transport import transport_correction
from adaptedgeom.linalg._derivatives import best_rotation
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.transport._pairwise import pairwise_distances

_SCHEDULING = ("batch_size", "pre_dispatch", "return_as", "timeout")


class AdaptedWassersteinMetric(QuotientMetric):
    """The metric whose distance is :func:`~adaptedgeom.distance`, found at ``space.metric``.

    Points and vectors have shape ``(..., n)``, and leading axes broadcast. A vector belongs to the
    representative at which it was made; its vertical part is ignored. A point is *singular* if a
    block column has less than the largest possible rank. The methods that are not listed here are
    geomstats' own.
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
        return anp.sum(first * second, axis=-1)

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
        return anp.sum((self._fiber_bundle.align(point_b, point_a) - point_a) ** 2, axis=-1)

    def dist(self, point_a: Array, point_b: Array) -> Array:
        """The distance, of shape ``(...)``. At equal points its gradient is taken to be zero."""
        squared = self.squared_dist(point_a, point_b)
        apart = getval(squared) > 0
        return apart * anp.sqrt(squared + ~apart)

    def dist_pairwise(self, points: Array, n_jobs: int = 1, **joblib_kwargs: Any) -> Array:
        """The :func:`~adaptedgeom.pairwise_distances` ``(k, k)`` of points ``(k, n)``.

        Keywords are those of ``joblib.Parallel``. Its work is already cut into blocks of pairs, so
        ``batch_size``, ``pre_dispatch``, ``return_as`` and ``timeout`` have no effect.
        """
        processes = self._layout.to_processes(points, "points")
        config = {key: value for key, value in joblib_kwargs.items() if key not in _SCHEDULING}
        with joblib.parallel_config(**config) if config else contextlib.nullcontext():
            return pairwise_distances(processes, n_jobs=n_jobs)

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
        return self._total_space.metric.geodesic(start, initial_tangent_vec=velocity)

    def random_unit_tangent_vec(self, base_point: Array, n_vectors: int = 1) -> Array:
        """Horizontal vectors of norm one, from geomstats' generator."""
        return self.normalize(self._space.random_tangent_vec(base_point, n_vectors), base_point)

    def injectivity_radius(self, base_point: Array) -> Array:
        """The least singular value of any block column, of shape ``(...)``; 0 if singular."""
        [point] = self._layout.checked(base_point=base_point)
        return self._least_singular_values(self._layout.columns(getval(point))).min(axis=-1)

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
        self._check_regular(point, "base_point", "curvature")
        return -super().curvature(*vectors, point)  # QuotientMetric has the opposite sign

    def curvature_derivative(
        self,
        tangent_vec_a: Array,
        tangent_vec_b: Array,
        tangent_vec_c: Array,
        tangent_vec_d: Array,
        base_point: Array,
    ) -> Array:
        """The derivative of :math:`R(b, c)\\,d` along ``a``. Singular points are refused."""
        self._check_regular(base_point, "base_point", "curvature")
        return -super().curvature_derivative(
            tangent_vec_a, tangent_vec_b, tangent_vec_c, tangent_vec_d, base_point
        )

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
        Singular ends are refused, and so is an ``end_point`` with several shortest paths.
        """
        layout, bundle = self._layout, self._fiber_bundle
        if direction is None and end_point is None:
            raise ValueError("give direction or end_point, to say where tangent_vec is to go.")
        way = {"end_point": end_point} if direction is None else {"direction": direction}
        vector, start, goal = layout.checked(tangent_vec=tangent_vec, base_point=base_point, **way)
        self._check_regular(start, "base_point", "parallel transport")
        if direction is None:
            self._check_regular(goal, "end_point", "parallel transport")
            self._check_one_path(start, goal)
            velocity = self.log(goal, start)
        else:
            velocity = bundle.horizontal_projection(goal, start)
            self._check_regular(start + velocity, "the end of direction", "parallel transport")
        vector = bundle.horizontal_projection(vector, start)
        correction = transport_correction(*map(layout.columns, (vector, start, velocity)))
        vector = vector - layout.from_columns(correction)
        vector = bundle.horizontal_projection(vector, start + velocity)
        if end_point is None:
            return vector
        ends = layout.checked(direction=start + velocity, end_point=end_point)
        return self._total_space.group_action(best_rotation(*map(layout.columns, ends)), vector)

    def _least_singular_values(self, matrices: Array) -> Array:
        """At each time, the last one that can be positive; 0 if it is lost in rounding."""
        values = np.linalg.svd(matrices, compute_uv=False)
        ranks = self._total_space.ranks
        least = values[..., np.arange(len(ranks)), ranks - 1]
        return np.where(least > RANK_TOLERANCE * values[..., 0], least, 0.0)

    def _check_regular(self, point: Array, name: str, what: str) -> None:
        [point] = self._layout.checked(**{name: getval(point)})
        deficient = self._least_singular_values(self._layout.columns(point)) == 0
        if deficient.any():
            raise ValueError(
                f"{what} is undefined at a singular point: {name} has a rank-deficient block "
                f"column at time {np.argwhere(deficient)[0, -1]}. Use a smaller noise_dim or a "
                "regular process; dist, log and geodesic work everywhere."
            )

    def _check_one_path(self, start: Array, end: Array) -> None:
        ranks = self._total_space.ranks
        a, b = (
            np.linalg.svd(self._layout.columns(p), full_matrices=False)[0] for p in (start, end)
        )
        used = np.arange(a.shape[-1]) < ranks[:, None, None]
        cosines = np.linalg.svd(transpose(a * used) @ (b * used), compute_uv=False)
        if np.any(cosines[..., np.arange(len(ranks)), ranks - 1] <= RANK_TOLERANCE):
            raise ValueError(
                "parallel transport is undefined: end_point is on the cut locus of base_point, so "
                "several shortest paths lead to it. Choose one with "
                "direction=log(end_point, base_point)."
            )
