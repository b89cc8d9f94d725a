"""The points and pairs of points at which curvature and parallel transport are undefined."""

import numpy as np

from adaptedgeom._arrays import Array, Tolerance, namespace, transpose
from adaptedgeom.autodiff._interface import like, to_numpy, value
from adaptedgeom.geometry._factors import FactorSpace
from adaptedgeom.linalg._rank import RANK_TOLERANCE, singular_values

#: A singular value below this fraction of the largest is rounding.
_RANK_TOLERANCE = Tolerance(RANK_TOLERANCE, 1e-5)


def least_singular_values(space: FactorSpace, point: Array) -> Array:
    """Return each block column's least singular value ``(..., T)``, or 0 if it is rounding.

    Those that are zero at every point of the space do not count.
    """
    values = singular_values(space.layout.columns(value(point)))
    least = _at_full_rank(space, values)
    return least * (least > _RANK_TOLERANCE.of(point) * values[..., 0])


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
    """Refuse a pair of regular points that several shortest paths join.

    That happens if two of their block columns have a principal angle of 90 degrees.
    """
    svd = namespace(start).linalg.svd
    a, b = (svd(space.layout.columns(point), full_matrices=False)[0] for point in (start, end))
    used = like(np.arange(a.shape[-1]) < space.ranks[:, None, None], a)
    cosines = singular_values(transpose(a * used) @ (b * used))
    if (_at_full_rank(space, cosines) <= _RANK_TOLERANCE.of(start)).any():
        raise ValueError(
            "parallel transport is undefined: end_point is on the cut locus of base_point, so "
            "several shortest paths lead to it. Choose one with "
            "direction=log(end_point, base_point)."
        )


def _at_full_rank(space: FactorSpace, values: Array) -> Array:
    """Pick, from falling singular values ``(..., T, r)``, the last that can be positive."""
    return values[..., np.arange(len(space.ranks)), space.ranks - 1]
