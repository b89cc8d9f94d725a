"""The entropic cost of two block columns, in forms that keep their digits for any epsilon."""

import math
import numbers
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, namespace, squared_norm, transpose
from adaptedgeom._checks import number
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._rank import singular_values


def checked_epsilon(epsilon: Any) -> float:
    """Return ``epsilon`` as a positive, finite number."""
    if epsilon is None or (isinstance(epsilon, numbers.Real) and not 0 < float(epsilon) < math.inf):
        raise ValueError(
            f"epsilon must be positive and finite, got {epsilon}. It has the units of a squared "
            "distance; without regularisation, use adaptedgeom.distance, couple or barycenter."
        )
    return number(epsilon, "epsilon", 0, strict=True)


def correlations(values: Array, epsilon: float) -> tuple[Array, Array]:
    """Return the noises' correlation and mutual information along each singular direction.

    ``values`` are the singular values ``s`` of a cross product. The best correlation maximises
    ``2 s rho + epsilon log(1 - rho^2) / 2``.
    """
    xp = namespace(values)
    zero = xp.zeros_like(values)
    quarter = zero + max(epsilon / 4, xp.finfo(values.dtype).tiny)
    rho = values / (quarter + xp.hypot(quarter, values))
    with np.errstate(divide="ignore"):  # the ratio itself may overflow
        return rho, xp.logaddexp(zero, xp.log(2 * values * rho) - math.log(epsilon)) / 2


def surcharge(a: Array, b: Array, epsilon: float) -> Array:
    """Return what regularisation adds to the squared distance of columns ``(..., m, r)``."""
    cross = transpose(a) @ b
    values = abs(cross[..., 0]) if cross.shape[-1] == 1 else singular_values(cross)
    rho, information = correlations(values, epsilon)
    return epsilon * (rho / (1 + rho) + information).sum(axis=-1)


def column_costs(a: Array, b: Array, epsilon: float, debiased: bool) -> Array:
    """Return the cost of each pair of columns or, if ``debiased``, their Sinkhorn divergence."""
    extra = surcharge(a, b, epsilon)
    if not debiased:
        return align(b, a)[1] + extra
    extra = extra - (surcharge(a, a, epsilon) + surcharge(b, b, epsilon)) / 2
    return (squared_norm(a - b) > 0) * (align(b, a)[1] + extra).clip(0)
