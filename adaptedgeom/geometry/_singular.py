"""The points and pairs of points at which curvature and parallel transport are undefined."""

import numpy as np

from adaptedgeom._arrays import Array, Tolerance, namespace, transpose
from adaptedgeom.autodiff._interface import like, to_numpy, value
from adaptedgeom.geometry._factors import FactorSpace
from adaptedgeom.linalg._rank import RANK_TOLERANCE, singular_values

#: A singular value below this share of the largest is rounding.
_ZERO = Tolerance(RANK_TOLERANCE, 1e-5)


def least_singular_values(space: FactorSpace, point: Array) -> Array:
    """At each time, the last one that can be positive; 0 if it is lost in rounding."""
    values = singular_values(space.layout.columns(value(point)))
    least = _last(space, values)
    return least * (least > _ZERO.of(point) * values[..., 0])


def check_regular(space: FactorSpace, point: Array, name: str, what: str) -> None:
    """Refuse points with a block column of less than the largest possible rank."""
    deficient = least_singular_values(space, point) == 0
    if deficient.any():
        raise ValueError(
            f"{what} is undefined at a singular point: {name} has a rank-deficient block "
            f"column at time {np.argwhere(to_numpy(deficient))[0, -1]}. Use a smaller noise_dim "
            "or a regular process; dist, log and geodesic work everywhere."
        )


def check_one_path(space: FactorSpace, start: Array, end: Array) -> None:
    """Refuse regular points with a direction of one that is orthogonal to the other's column."""
    svd = namespace(start).linalg.svd
    a, b = (svd(space.layout.columns(point), full_matrices=False)[0] for point in (start, end))
    used = like(np.arange(a.shape[-1]) < space.ranks[:, None, None], a)
    cosines = singular_values(transpose(a * used) @ (b * used))
    if (_last(space, cosines) <= _ZERO.of(start)).any():
        raise ValueError(
            "parallel transport is undefined: end_point is on the cut locus of base_point, so "
            "several shortest paths lead to it. Choose one with "
            "direction=log(end_point, base_point)."
        )


def _last(space: FactorSpace, values: Array) -> Array:
    return values[..., np.arange(len(space.ranks)), space.ranks - 1]
