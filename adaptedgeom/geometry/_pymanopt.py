"""A space of processes behind pymanopt's interface."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from adaptedgeom._arrays import Array
from adaptedgeom.geometry._metric import AdaptedWassersteinMetric


class ProcessManifold(Manifold):
    """A space of processes as a pymanopt manifold.

    Tangent vectors are horizontal and the total space is flat. So the Riemannian gradient and
    Hessian are the projections of the Euclidean ones.
    """

    def __init__(self, space: Any, rng: np.random.Generator) -> None:
        super().__init__(repr(space), space.dim)
        self._space, self._metric, self._rng = space, AdaptedWassersteinMetric(space), rng

    @property
    def typical_dist(self) -> float:
        return float(np.sqrt(self.dim))

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        product = float(tangent_vector_a @ tangent_vector_b)
        if product or tangent_vector_a.any() or tangent_vector_b.any():
            return product
        # pymanopt's trust regions divide by the squared norm of a residual, which is exactly zero
        # at an optimum, and after one step on a flat space. The least float keeps them finite.
        return float(np.finfo(float).tiny)

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return float(np.linalg.norm(tangent_vector))

    def projection(self, point: Array, vector: Array) -> Array:
        return self._space.to_tangent(vector, point)

    to_tangent_space = euclidean_to_riemannian_gradient = projection

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        return self.projection(point, euclidean_hessian)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        return self._metric.exp(tangent_vector, point)

    retraction = exp

    def log(self, point_a: Array, point_b: Array) -> Array:
        return self._metric.log(point_b, point_a)

    def dist(self, point_a: Array, point_b: Array) -> float:
        return float(self._metric.dist(point_a, point_b))

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        return point_a + self.log(point_a, point_b) / 2

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self._space.shape)

    def random_point(self) -> Array:
        return self._space.total_space.from_uniform(self._rng.random(self._space.shape))

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, self._rng.normal(size=self._space.shape))
        return vector / np.linalg.norm(vector)
