"""Orthogonal Procrustes alignment: the one place where two columns are matched."""

import numpy as np

from adaptedgeom._arrays import Array, Tolerance, namespace, squared_norm, transpose
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._rank import ROUNDING

#: Below this fraction of the energy, a cost depends on singular values that the cross product
#: loses.
VERY_CLOSE = Tolerance(1e-10, 1e-5)
#: Directions of a column below this fraction of its largest are a solver's residue, and cannot
#: fold.
_LEAST_DIRECTION = 1e-7


def align(moving: Array, target: Array) -> tuple[Array, Array]:
    """Minimise ``|moving @ Q - target|^2`` over orthogonal ``Q``, for batches ``(..., m, r)``.

    Returns ``Q`` and the minimum. The minimum is the norm of a difference and not a difference
    of norms, so it keeps its digits for close columns, and it is zero for equal ones.
    """
    xp = namespace(moving)
    rotation = polar(transpose(moving) @ target)
    cost = xp.asarray(squared_norm(moving @ rotation - target))
    close = cost <= VERY_CLOSE.of(cost) * squared_norm(target)
    if rotation.shape[-1] > 1 and close.any():
        moving, target = xp.broadcast_arrays(moving, target)
        rotation[close], cost[close] = _align_close(moving[close], target[close])
    return rotation, cost


def _align_close(moving: Array, target: Array) -> tuple[Array, Array]:
    """Align in principal axes, where the cross product keeps its small singular values."""
    xp = namespace(moving)
    size = moving.shape[-1]
    moving_axes, target_axes = principal_axes(moving)[1], principal_axes(target)[1]
    left, _, right = xp.linalg.svd(transpose(moving @ moving_axes) @ (target @ target_axes))
    rotation = moving_axes @ left @ right @ transpose(target_axes)
    equal = (moving == target).all(axis=(-2, -1))
    identity = xp.zeros_like(rotation[0])
    identity[range(size), range(size)] = 1
    rotation[equal] = identity
    return rotation, squared_norm(moving @ rotation - target)


def principal_axes(columns: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, descending, and the eigenvectors of ``columns' columns``."""
    xp = namespace(columns)
    values, vectors = xp.linalg.eigh(transpose(columns) @ columns)
    return xp.flip(values, axis=-1), xp.flip(vectors, axis=-1)


def fold_limits(base: Array, direction: Array) -> tuple[float, float]:
    """Return the range of ``u`` in which ``L + u V`` is a shortest path from ``L``.

    Both are ``(..., m, r)``. The path is shortest while every ``L'(L + u V)`` is positive
    semidefinite. Beyond, another rotation of the noise is nearer to ``L``, and the line folds back.
    """
    left, values, right = np.linalg.svd(base, full_matrices=False)
    used = values > _LEAST_DIRECTION * values[..., :1]
    rates = (
        transpose(left)
        @ direction
        @ transpose(right)
        / np.where(used, values, np.inf)[..., None, :]
    )
    rates *= used[..., None]  # this is L'V, whitened by L'L on both sides
    extremes = np.linalg.eigvalsh((rates + transpose(rates)) / 2)
    lowest, highest = extremes.min(), extremes.max()
    floor = ROUNDING * max(1.0, highest, -lowest)
    low = float(-1 / highest) if highest > floor else -np.inf
    high = float(-1 / lowest) if lowest < -floor else np.inf
    return low, high
