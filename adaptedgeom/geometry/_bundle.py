"""The projection from factors to processes, as a geomstats fiber bundle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.fiber_bundle import FiberBundle

from adaptedgeom._arrays import Array
from adaptedgeom.autodiff._arguments import real_arrays
from adaptedgeom.autodiff._derivatives import matmul, skew, sylvester
from adaptedgeom.autodiff._guard import guarded, guarded_methods
from adaptedgeom.autodiff._interface import value, zeros
from adaptedgeom.geometry._alignment import aligned
from adaptedgeom.geometry._factors import FactorSpace, is_negligible

#: A vector made from two close points has their rounding errors, however short it is. This fraction
#: of its base point counts towards its size.
_BASE_POINT_WEIGHT = 0.01


class _Jet(NamedTuple):
    """A quantity along a curve: its value and its first derivative at the start."""

    value: Array
    derivative: Array


@guarded_methods
class FactorBundle(FiberBundle):
    r"""The factors over the processes, found at ``space.fiber_bundle``.

    A process is represented by any of its factors, and a tangent vector by its horizontal lift at
    that factor. All arguments and results have shape ``(..., n)``. For a block column :math:`L`,
    :math:`S(A)` denotes the solution of :math:`L^\top L\,Ω + Ω\,L^\top L = A`.
    """

    def __init__(self, total_space: FactorSpace) -> None:
        super().__init__(total_space)
        self._layout = total_space.layout

    @staticmethod
    @guarded
    def lift(point: Array) -> Array:
        """Return a copy, since a point is its own factor."""
        return 1.0 * real_arrays(point=point)[0]

    riemannian_submersion = lift

    def align(self, point: Array, base_point: Array) -> Array:
        """The representative of ``point`` nearest to ``base_point``, reflections allowed."""
        point, base_point = self._layout.checked(point=point, base_point=base_point)
        return aligned(self._layout, point, base_point)

    def vertical_projection(self, tangent_vec: Array, base_point: Array) -> Array:
        r"""The part :math:`L\,S(L^\top X - X^\top L)` of a vector that only rotates the noise."""
        layout = self._layout
        tangent_vec, base_point = layout.checked(tangent_vec=tangent_vec, base_point=base_point)
        if layout.noise_dim == 1:
            return zeros(np.broadcast_shapes(tangent_vec.shape, base_point.shape), base_point)
        return layout.multiply(base_point, self._generator(base_point, base_point, tangent_vec))

    def horizontal_projection(self, tangent_vec: Array, base_point: Array) -> Array:
        """The part of a vector that changes the process."""
        vector, point = self._layout.checked(tangent_vec=tangent_vec, base_point=base_point)
        return self._total_space.projection(vector) - self.vertical_projection(vector, point)

    def is_horizontal(self, tangent_vec: Array, base_point: Array, atol: float = gs.atol) -> Array:
        """Whether each vector equals its horizontal part."""
        return self._equals_projection(self.horizontal_projection, tangent_vec, base_point, atol)

    def is_vertical(self, tangent_vec: Array, base_point: Array, atol: float = gs.atol) -> Array:
        """Whether each vector equals its vertical part."""
        return self._equals_projection(self.vertical_projection, tangent_vec, base_point, atol)

    def integrability_tensor(
        self, tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array
    ) -> Array:
        r"""O'Neill's tensor :math:`A`.

        For horizontal :math:`X, Y` it is :math:`A_X Y = L\,S(Y^\top X - X^\top Y)`, and
        :math:`A_X (L Ω)` is the horizontal part of :math:`X Ω`.
        """
        layout = self._layout
        a, b, point = layout.checked(
            tangent_vec_a=tangent_vec_a, tangent_vec_b=tangent_vec_b, base_point=base_point
        )
        x, y = (self.horizontal_projection(vector, point) for vector in (a, b))
        rotated = layout.multiply(x, self._generator(point, point, b))
        vertical = layout.multiply(point, self._generator(point, y, x))
        return vertical + self.horizontal_projection(rotated, point)

    def integrability_tensor_derivative(
        self,
        horizontal_vec_x: Array,
        horizontal_vec_y: Array,
        nabla_x_y: Array,
        tangent_vec_e: Array,
        nabla_x_e: Array,
        base_point: Array,
    ) -> tuple[Array, Array]:
        """The derivative of :math:`A_Y E` along :math:`X`, and :math:`A_Y E` itself."""
        x, y, dy, e, de, point = self._layout.checked(
            horizontal_vec_x=horizontal_vec_x,
            horizontal_vec_y=horizontal_vec_y,
            nabla_x_y=nabla_x_y,
            tangent_vec_e=tangent_vec_e,
            nabla_x_e=nabla_x_e,
            base_point=base_point,
        )
        # The steps are those of `integrability_tensor`, each with its product rule.
        base, field = _Jet(point, x), _Jet(e, de)
        horizontal_y, horizontal_e = (self._horizontal_jet(v, base) for v in (_Jet(y, dy), field))
        rotated = self._multiply_jet(horizontal_y, self._generator_jet(base, base, field))
        vertical = self._multiply_jet(base, self._generator_jet(base, horizontal_e, horizontal_y))
        horizontal = self._horizontal_jet(rotated, base)
        return vertical.derivative + horizontal.derivative, vertical.value + horizontal.value

    def _generator(self, base: Array, a: Array, b: Array) -> Array:
        """Return the skew matrices ``S(A'B - B'A)`` at ``base``, which generate rotations."""
        return sylvester(self._layout.cross(base, base), skew(self._layout.cross(a, b)))

    def _generator_jet(self, base: _Jet, a: _Jet, b: _Jet) -> _Jet:
        """Return :meth:`_generator` and its derivative, from the Sylvester equation."""
        gram, cross = self._cross_jet(base, base), self._cross_jet(a, b)
        generator = sylvester(gram.value, skew(cross.value))
        change_of_gram = matmul(gram.derivative, generator) + matmul(generator, gram.derivative)
        return _Jet(generator, sylvester(gram.value, skew(cross.derivative) - change_of_gram))

    def _horizontal_jet(self, vector: _Jet, base: _Jet) -> _Jet:
        """Return the horizontal projection and its derivative."""
        vertical = self._multiply_jet(base, self._generator_jet(base, base, vector))
        project = self._total_space.projection
        return _Jet(
            project(vector.value) - vertical.value, project(vector.derivative) - vertical.derivative
        )

    def _cross_jet(self, a: _Jet, b: _Jet) -> _Jet:
        return _product_rule(self._layout.cross, a, b)

    def _multiply_jet(self, point: _Jet, matrices: _Jet) -> _Jet:
        return _product_rule(self._layout.multiply, point, matrices)

    def _equals_projection(
        self, projection: Any, vector: Array, point: Array, atol: float
    ) -> Array:
        vector, point = map(value, self._layout.checked(tangent_vec=vector, base_point=point))
        size = abs(vector) + _BASE_POINT_WEIGHT * abs(point)
        return is_negligible(vector - projection(vector, point), size, atol)


def _product_rule(product: Callable[[Array, Array], Array], a: _Jet, b: _Jet) -> _Jet:
    derivative = product(a.derivative, b.value) + product(a.value, b.derivative)
    return _Jet(product(a.value, b.value), derivative)
