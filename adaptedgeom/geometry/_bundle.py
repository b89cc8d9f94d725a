"""The projection from factors to processes, as a geomstats fiber bundle."""

import autograd.numpy as anp
import geomstats.backend as gs
import numpy as np
from autograd.differential_operators import make_jvp_reversemode
from autograd.tracer import getval
from geomstats.geometry.fiber_bundle import FiberBundle

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.geometry._factors import FactorSpace, is_negligible
from adaptedgeom.linalg._derivatives import best_rotation, bracket, sylvester


class FactorBundle(FiberBundle):
    r"""The factors over the processes, found at ``space.fiber_bundle``.

    A process is represented by any of its factors, and a tangent vector by its horizontal lift at
    that factor. All arguments and results have shape ``(..., n)``. For a block column :math:`L`,
    :math:`S(A)` denotes the solution of :math:`L^\top L\,Ω + Ω\,L^\top L = A`.
    """

    def __init__(self, total_space: FactorSpace) -> None:
        super().__init__(total_space)
        self._layout = total_space.layout

    def align(self, point: Array, base_point: Array) -> Array:
        """The representative of ``point`` nearest to ``base_point``, reflections allowed."""
        point, base_point = self._layout.checked(point=point, base_point=base_point)
        rotation = best_rotation(self._layout.columns(point), self._layout.columns(base_point))
        return self._total_space.group_action(rotation, point)

    def vertical_projection(self, tangent_vec: Array, base_point: Array) -> Array:
        r"""The part :math:`L\,S(L^\top X - X^\top L)` of a vector that only rotates the noise."""
        layout = self._layout
        tangent_vec, base_point = layout.checked(tangent_vec=tangent_vec, base_point=base_point)
        if layout.noise_dim == 1:
            return np.zeros(np.broadcast_shapes(tangent_vec.shape, base_point.shape))
        base = layout.columns(base_point)
        return layout.from_columns(anp.matmul(base, _spin(base, base, layout.columns(tangent_vec))))

    def horizontal_projection(self, tangent_vec: Array, base_point: Array) -> Array:
        """The part of a vector that changes the process."""
        vertical = self.vertical_projection(tangent_vec, base_point)
        return self._total_space.projection(tangent_vec) - vertical

    def is_horizontal(self, tangent_vec: Array, base_point: Array, atol: float = gs.atol) -> Array:
        """Whether each vector equals its horizontal part."""
        error = tangent_vec - self.horizontal_projection(tangent_vec, base_point)
        return is_negligible(getval(error), _size(tangent_vec, base_point), atol)

    def is_vertical(self, tangent_vec: Array, base_point: Array, atol: float = gs.atol) -> Array:
        """Whether each vector equals its vertical part."""
        error = tangent_vec - self.vertical_projection(tangent_vec, base_point)
        return is_negligible(getval(error), _size(tangent_vec, base_point), atol)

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
        base = layout.columns(point)
        x, y = (layout.columns(self.horizontal_projection(vector, point)) for vector in (a, b))
        turned = layout.from_columns(anp.matmul(x, _spin(base, base, layout.columns(b))))
        vertical = layout.from_columns(anp.matmul(base, _spin(base, y, x)))
        return vertical + self.horizontal_projection(turned, point)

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

        def moved(step: float) -> Array:
            return self.integrability_tensor(
                horizontal_vec_y + step * nabla_x_y,
                tangent_vec_e + step * nabla_x_e,
                base_point + step * horizontal_vec_x,
            )

        return make_jvp_reversemode(moved)(0.0)(1.0), moved(0.0)


def _spin(base: Array, a: Array, b: Array) -> Array:
    return sylvester(anp.matmul(transpose(base), base), bracket(a, b))


def _size(tangent_vec: Array, base_point: Array) -> Array:
    """A vector made from two close points has their rounding errors, however short it is."""
    return np.abs(getval(tangent_vec)) + 0.01 * np.abs(getval(base_point))
