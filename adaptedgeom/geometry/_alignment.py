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
    take,
    value,
    zeros,
)
from adaptedgeom.geometry._layout import Layout
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import VERY_CLOSE, align
from adaptedgeom.linalg._rank import CLOSE

#: Below this fraction of two points' squared norms, their expanded squared distance has lost five
#: digits of float64, or two of float32.
_CANCELLATION_THRESHOLD = Tolerance(CLOSE, 1e-2)


def best_rotation(layout: Layout, point: Array, target: Array) -> Array:
    """The orthogonal matrices ``(..., T, r, r)`` that bring ``point`` closest to ``target``."""
    return _differentiable_rotation(
        layout, point, target, _align(layout, value(point), value(target))[0]
    )


def aligned(layout: Layout, point: Array, target: Array) -> Array:
    """The representative of ``point`` nearest to ``target``."""
    rotation, nearest, _ = _align(layout, value(point), value(target))
    if not is_traced(point, target):
        return nearest
    return layout.multiply(
        point, _differentiable_rotation(layout, point, target, rotation), keep_mean=True
    )


def squared_distance(layout: Layout, a: Array, b: Array) -> Array:
    """The squared distance of each pair of points, of shape ``(...)``."""
    rotation, _, residual = _align(layout, value(b), value(a))
    return _squared_residual(a, b, rotation, residual, layout)


def pairwise_squared_distances(layout: Layout, points: Array) -> Array:
    """Return the squared distances ``(k, k)`` of points ``(k, n)``.

    They are expanded as ``|A|^2 + |B|^2 - 2 |A'B|_*``, which takes one large product for each time.
    Close pairs lose digits that way, so they are computed again from their differences.
    """
    k, (n_times, _, r), xp = len(points), layout.column_shape, functions(points)
    check_dense_size("the pairs' products", (k, k, n_times, r, r), "Use fewer points at a time")
    first, second = np.triu_indices(k, 1)
    columns, means = layout.columns(points), points[:, : layout.mean_size]
    stacked = transpose(columns).swapaxes(0, 1).reshape((n_times, k * r, -1))
    products = matmul(stacked, transpose(stacked)).reshape((n_times, k, r, k, r))
    cross = take(products.swapaxes(2, 3).reshape((n_times, k * k, r, r)), k * first + second, 1)
    squared_norms = (points[:, layout.mean_size :] ** 2).sum(axis=-1)
    sums = take(squared_norms, first) + take(squared_norms, second)
    squared = sums - 2 * nuclear_norm(cross, polar(value(cross))).sum(axis=0)
    squared = squared + ((take(means, first) - take(means, second)) ** 2).sum(axis=-1)
    is_close = value(squared) <= _CANCELLATION_THRESHOLD.of(points) * value(sums)
    close = [int(pair) for pair in namespace(is_close).nonzero(is_close)[0]]
    parts = [zeros((1,), points), squared]
    if close:
        ends = take(points, first[close]), take(points, second[close])
        parts.append(squared_distance(layout, *ends))
    # autograd cannot assign entries, so the matrix is gathered from the parts.
    positions = np.zeros((k, k), dtype=int)
    positions[first, second] = 1 + np.arange(len(first))
    positions[first[close], second[close]] = 1 + len(first) + np.arange(len(close))
    return take(xp.concatenate(parts), (positions + positions.T).ravel()).reshape((k, k))


def root(squared: Array) -> Array:
    """Return the square root, with a zero gradient at zero."""
    apart = like(value(squared) > 0, squared)
    return apart * functions(squared).sqrt(squared + (1 - apart))


def _align(layout: Layout, point: Array, target: Array) -> tuple[Array, Array, Array]:
    """Solve the orthogonal Procrustes problem of each time, for points without derivatives.

    Return the rotations, the rotated point, and its residual from ``target``. Very close points are
    aligned again by a more accurate method.
    """
    cross = layout.cross(point, target)
    rotation = polar(cross)
    nearest = layout.multiply(point, rotation, keep_mean=True)
    residual = nearest - target
    if layout.noise_dim == 1:
        return rotation, nearest, residual
    close = (layout.squared_norms(residual) <= VERY_CLOSE.of(cross) * inner(rotation, cross)).any(
        axis=-1
    )
    if close.any():
        point, target = (broadcast(each, residual.shape)[close] for each in (point, target))
        rotation[close] = align(layout.columns(point), layout.columns(target))[0]
        nearest[close] = layout.multiply(point, rotation[close], keep_mean=True)
        residual[close] = nearest[close] - target
    return rotation, nearest, residual


def _differentiable_rotation(layout: Layout, point: Array, target: Array, rotation: Array) -> Array:
    """Give a computed rotation the derivatives of the polar factor that it is."""
    if not is_traced(point, target):
        return rotation
    return polar_factor(layout.cross(point, target), rotation)


@Primitive
def _squared_residual(
    a: Array, b: Array, rotation: Array, residual: Array, layout: Layout
) -> Array:
    """Return the squared distance from the residual of ``b``, once rotated towards ``a``."""
    return (residual * residual).sum(axis=-1)


def _rule_for_a(
    gradient: Array, _: Array, a: Array, b: Array, rotation: Array, residual: Array, layout: Layout
) -> Array:
    """Return the gradient by ``a``. The residual is rebuilt only for a second derivative."""
    if is_traced(a, b):
        residual = (
            layout.multiply(b, _differentiable_rotation(layout, b, a, rotation), keep_mean=True) - a
        )
    return -2 * gradient[..., None] * residual


def _rule_for_b(
    gradient: Array, _: Array, a: Array, b: Array, rotation: Array, residual: Array, layout: Layout
) -> Array:
    """Return the gradient by ``b``, which is minus that by ``a``, rotated back."""
    rotated_gradient = _rule_for_a(-gradient, _, a, b, rotation, residual, layout)
    return layout.multiply(
        rotated_gradient,
        transpose(_differentiable_rotation(layout, b, a, rotation)),
        keep_mean=True,
    )


_squared_residual.rules = _rule_for_a, _rule_for_b
