"""The entropic cost of a space's points, with its derivatives."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, namespace, transpose
from adaptedgeom.autodiff._derivatives import matmul, square_root, sylvester
from adaptedgeom.autodiff._guard import guarded
from adaptedgeom.autodiff._interface import (
    Primitive,
    is_traced,
    like,
    to_numpy,
    value,
    zeros,
)
from adaptedgeom.entropic._local import column_costs
from adaptedgeom.processes._base import Process


@guarded
def on_points(space: Any, x: Any, y: Any, epsilon: float, debiased: bool) -> Array:
    """Return the cost or the divergence between points of a space.

    The values come from the accurate formula, and the derivatives from one that is smooth.
    """
    if not hasattr(space, "to_point"):
        raise TypeError(
            f"space must be a space of adaptedgeom.geometry, got {type(space).__name__}; leave it "
            "out for processes."
        )
    layout = space.total_space.layout
    x, y = (to_numpy(space.to_point(p)) if isinstance(p, Process) else p for p in (x, y))
    x, y = layout.checked(x=x, y=y)
    costs = column_costs(layout.columns(value(x)), layout.columns(value(y)), epsilon, debiased)
    costs = costs.sum(axis=-1) + ((layout.mean(x) - layout.mean(y)) ** 2).sum(axis=(-2, -1))
    if not is_traced(x, y):
        return costs

    def gain(a: Array, b: Array) -> Array:
        return _change_of_gain(layout.cross(a, b), epsilon).sum(axis=-1)

    if debiased:
        return costs + (gain(x, x) + gain(y, y)) / 2 - gain(x, y)
    energy = sum((point[..., layout.mean_size :] ** 2).sum(axis=-1) for point in (x, y))
    return costs + (energy - value(energy)) - gain(x, y)


@Primitive
def _change_of_gain(cross: Array, epsilon: float) -> Array:
    """Return zero, with the derivatives of what the best coupling gains over independence."""
    return zeros(cross.shape[:-2], cross)


def _gain_rule(gradient: Array, _: Array, cross: Array, epsilon: float) -> Array:
    """The gain's gradient is twice the noises' correlation.

    That is ``8 C (R + epsilon)^-1`` for the cross product ``C`` and ``R^2 = epsilon^2 + 16 C'C``.
    """
    xp, identity = namespace(cross), like(np.eye(cross.shape[-1]), cross)
    _, values, right = xp.linalg.svd(value(cross))
    roots = xp.hypot(xp.full_like(values, epsilon), 4 * values)
    root = square_root(
        16 * matmul(transpose(cross), cross), (transpose(right) * roots[..., None, :]) @ right
    )
    half_inverse = sylvester(root + epsilon * identity, identity)
    return 16 * gradient[..., None, None] * matmul(cross, half_inverse)


_change_of_gain.rules = (_gain_rule,)
