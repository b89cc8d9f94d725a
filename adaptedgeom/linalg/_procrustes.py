"""Orthogonal Procrustes alignment: the one place where two columns are matched."""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._rank import ROUNDING

#: Below this share of the energy, a cost depends on singular values that the cross product loses.
_CLOSE = 1e-10


#: Directions of a column below this share of its largest are a solver's residue, and cannot fold.
_IN_USE = 1e-7


def align(moving: Array, target: Array) -> tuple[Array, Array]:
    """Minimise ``|moving @ Q - target|^2`` over orthogonal ``Q``, for batches ``(..., m, r)``.

    Returns ``Q`` and the minimum. The minimum is the norm of a difference and not a difference
    of norms, so it keeps its digits for close columns, and it is zero for equal ones.
    """
    rotation = polar(transpose(moving) @ target)
    cost = np.asarray(squared_norm(moving @ rotation - target))
    close = cost <= _CLOSE * squared_norm(target)
    if rotation.shape[-1] > 1 and close.any():
        moving, target = np.broadcast_arrays(moving, target)
        rotation[close], cost[close] = _align_close(moving[close], target[close])
    return rotation, cost


def _align_close(moving: Array, target: Array) -> tuple[Array, Array]:
    """Align in principal axes, where the cross product keeps its small singular values."""
    moving_axes, target_axes = principal_axes(moving)[1], principal_axes(target)[1]
    left, _, right = np.linalg.svd(transpose(moving @ moving_axes) @ (target @ target_axes))
    rotation = moving_axes @ left @ right @ transpose(target_axes)
    rotation[(moving == target).all(axis=(-2, -1))] = np.eye(rotation.shape[-1])
    return rotation, squared_norm(moving @ rotation - target)


def principal_axes(columns: Array) -> tuple[Array, Array]:
    """Eigenvalues (descending) and eigenvectors of ``columns' columns``."""
    values, vectors = np.linalg.eigh(transpose(columns) @ columns)
    return values[..., ::-1], vectors[..., ::-1]


def fold_limits(base: Array, direction: Array) -> tuple[float, float]:
    """The ``u`` between which ``L + u V`` is a shortest path from ``L``; both ``(..., m, r)``.

    That holds while every ``L'(L + u V)`` is positive semidefinite. Beyond, another rotation of the
    noise is nearer to ``L``, and the line folds back.
    """
    left, values, right = np.linalg.svd(base, full_matrices=False)
    used = values > _IN_USE * values[..., :1]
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
    return low, float(-1 / lowest) if lowest < -floor else np.inf
