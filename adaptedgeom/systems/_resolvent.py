"""The transfer function ``H (z I - F)^-1 G`` at many points ``z``, through a Schur form."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array

#: Up to this many states, or points, a Schur form costs more than solving at each point.
_MOST_FOR_DIRECT_SOLVES = 12
#: Points are taken in batches of about this many complex numbers, which bounds the memory.
_BATCH_ENTRIES = 2**20


def transfer(transition: Array, loading: Array, observation: Array, points: Array) -> Array:
    """Return the transfer function, ``(len(points), d, r)``, at points that are no eigenvalues."""
    size, width = loading.shape
    method: Callable[..., Array]
    system: tuple[Array, ...] = (transition, loading, observation)
    if min(size, len(points)) <= _MOST_FOR_DIRECT_SOLVES:
        method = _by_solving
        entries_per_point = size * size
    else:
        method = _by_substitution
        system = _triangular(*system)
        entries_per_point = size * width
    parts = np.array_split(points, 1 + len(points) * entries_per_point // _BATCH_ENTRIES)
    return np.concatenate([method(part, *system) for part in parts])


def _by_solving(points: Array, transition: Array, loading: Array, observation: Array) -> Array:
    shifted = points[:, None, None] * np.eye(len(transition)) - transition
    return observation @ np.linalg.solve(shifted, loading[None])


def _triangular(transition: Array, loading: Array, observation: Array) -> tuple[Array, ...]:
    """Return the same system in the complex Schur basis of its balanced transition."""
    from scipy.linalg import matrix_balance, rsf2csf, schur

    balanced, (scales, _) = matrix_balance(transition, permute=False, separate=True)
    triangle, basis = rsf2csf(*schur(balanced))
    return triangle, basis.conj().T @ (loading / scales[:, None]), (observation * scales) @ basis


def _by_substitution(points: Array, triangle: Array, loading: Array, observation: Array) -> Array:
    """Solve the triangular systems of all points at once, by back substitution."""
    size, width = loading.shape
    states = np.tile(loading, len(points))
    shifts = np.repeat(points, width)
    for i in reversed(range(size)):
        states[i] += triangle[i, i + 1 :] @ states[i + 1 :]
        states[i] /= shifts - triangle[i, i]
    return (observation @ states).reshape(len(observation), len(points), width).swapaxes(0, 1)
