"""Alignment and distances of points, with derivatives that cost little more than their values.

The best rotation is stationary, so a first derivative of the distance treats it as a constant. Only
a second derivative goes through the polar factor.
"""

import numpy as np

from adaptedgeom._arrays import Array, Tolerance, inner, namespace, transpose
from adaptedgeom._limits import check_dense_size
from adaptedgeom.autodiff._derivatives import matmul, nuclear_norm, polar_factor
from adaptedgeom.autodiff._interface import (
    Primitive,
    broadcast,
    functions,
    is_traced,
    like,
    value,
    zeros,
)
from adaptedgeom.geometry._layout import Layout
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import VERY_CLOSE, align
from adaptedgeom.linalg._rank import CLOSE

#: Below this fraction of two points' squared norms, their expanded squared distance has lost five
#: digits of float64, or two of float32.
_CANCELLED = Tolerance(CLOSE, 1e-2)


def best_rotation(layout: Layout, point: Array, target: Array) -> Array:
    """The orthogonal matrices ``(..., T, r, r)`` that bring ``point`` closest to ``target``."""
    return _traced(layout, point, target, _align(layout, value(point), value(target))[0])


def aligned(layout: Layout, point: Array, target: Array) -> Array:
    """The representative of ``point`` nearest to ``target``."""
    rotation, nearest, _ = _align(layout, value(point), value(target))
    if not is_traced(point, target):
        return nearest
    return layout.times(point, _traced(layout, point, target, rotation), keep_mean=True)


def squared_distance(layout: Layout, a: Array, b: Array) -> Array:
    """The squared distance of each pair of points, of shape ``(...)``."""
    rotation, _, offset = _align(layout, value(b), value(a))
    return _least_cost(a, b, rotation, offset, layout)


def pairwise_squared_distances(layout: Layout, points: Array) -> Array:
    """The matrix ``(k, k)`` of points ``(k, n)``, from one large product for each time."""
    k, (n_times, _, r), xp = len(points), layout.column_shape, functions(points)
    check_dense_size("the pairs' products", (k, k, n_times, r, r), "Use fewer points at a time")
    first, second = np.triu_indices(k, 1)
    columns, means = layout.columns(points), points[:, : layout.mean_size]
    wide = transpose(columns).swapaxes(0, 1).reshape((n_times, k * r, -1))
    products = matmul(wide, transpose(wide)).reshape((n_times, k, r, k, r))
    cross = products.swapaxes(2, 3)[:, first, second]
    energies = (points[:, layout.mean_size :] ** 2).sum(axis=-1)
    sums = energies[first] + energies[second]
    squared = sums - 2 * nuclear_norm(cross, polar(value(cross))).sum(axis=0)
    squared = squared + ((means[first] - means[second]) ** 2).sum(axis=-1)
    is_close = value(squared) <= _CANCELLED.of(points) * value(sums)
    close = [int(pair) for pair in namespace(is_close).nonzero(is_close)[0]]
    exact = squared_distance(layout, points[first[close]], points[second[close]])
    positions = np.zeros((k, k), dtype=int)
    positions[first, second] = 1 + np.arange(len(first))
    positions[first[close], second[close]] = 1 + len(first) + np.arange(len(close))
    return xp.concatenate([zeros((1,), points), squared, exact])[positions + positions.T]


def root(squared: Array) -> Array:
    """The square root, with a zero gradient at zero."""
    apart = like(value(squared) > 0, squared)
    return apart * functions(squared).sqrt(squared + (1 - apart))


def _align(layout: Layout, point: Array, target: Array) -> tuple[Array, Array, Array]:
    """Return the rotation, the rotated point, and that minus ``target``, for untraced points."""
    cross = layout.cross(point, target)
    rotation = polar(cross)
    nearest = layout.times(point, rotation, keep_mean=True)
    offset = nearest - target
    if layout.noise_dim == 1:
        return rotation, nearest, offset
    close = (layout.energies(offset) <= VERY_CLOSE.of(cross) * inner(rotation, cross)).any(axis=-1)
    if close.any():
        point, target = (broadcast(each, offset.shape)[close] for each in (point, target))
        rotation[close] = align(layout.columns(point), layout.columns(target))[0]
        nearest[close] = layout.times(point, rotation[close], keep_mean=True)
        offset[close] = nearest[close] - target
    return rotation, nearest, offset


def _traced(layout: Layout, point: Array, target: Array, rotation: Array) -> Array:
    if not is_traced(point, target):
        return rotation
    return polar_factor(layout.cross(point, target), rotation)


@Primitive
def _least_cost(a: Array, b: Array, rotation: Array, offset: Array, layout: Layout) -> Array:
    return (offset * offset).sum(axis=-1)


def _rule_for_a(
    gradient: Array, _: Array, a: Array, b: Array, rotation: Array, offset: Array, layout: Layout
) -> Array:
    if is_traced(a, b):
        offset = layout.times(b, _traced(layout, b, a, rotation), keep_mean=True) - a
    return -2 * gradient[..., None] * offset


def _rule_for_b(
    gradient: Array, _: Array, a: Array, b: Array, rotation: Array, offset: Array, layout: Layout
) -> Array:
    rotated_gradient = _rule_for_a(-gradient, _, a, b, rotation, offset, layout)
    return layout.times(
        rotated_gradient, transpose(_traced(layout, b, a, rotation)), keep_mean=True
    )


_least_cost.rules = _rule_for_a, _rule_for_b
