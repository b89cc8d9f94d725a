"""``H (z I - F)^-1 G`` at many points ``z``, without a dense solve for each."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array

#: Up to this many states, or points, solving at each point is as fast as anything.
_FEW = 12
#: The most complex numbers at work at once.
_BATCH_ENTRIES = 2**20


def transfer(transition: Array, loading: Array, observation: Array, points: Array) -> Array:
    """The transfer function, ``(len(points), d, r)``, at points that are no eigenvalues."""
    size, width = loading.shape
    method: Callable[..., Array]
    system: tuple[Array, ...]
    if min(size, len(points)) <= _FEW:
        method, system, each = _by_solving, (transition, loading, observation), size * size
    else:
        method, system, each = (
            _by_substitution,
            _triangular(transition, loading, observation),
            size * width,
        )
    parts = np.array_split(points, 1 + len(points) * each // _BATCH_ENTRIES)
    return np.concatenate([method(part, *system) for part in parts])


def _by_solving(points: Array, transition: Array, loading: Array, observation: Array) -> Array:
    shifted = points[:, None, None] * np.eye(len(transition)) - transition
    return observation @ np.linalg.solve(shifted, loading[None])


def _triangular(transition: Array, loading: Array, observation: Array) -> tuple[Array, ...]:
    """The same system in the Schur basis of its balanced transition."""
    from scipy.linalg import matrix_balance, rsf2csf, schur

    balanced, (scales, _) = matrix_balance(transition, permute=False, separate=True)
    triangle, basis = rsf2csf(*schur(balanced))
    return triangle, basis.conj().T @ (loading / scales[:, None]), (observation * scales) @ basis


def _by_substitution(points: Array, triangle: Array, loading: Array, observation: Array) -> Array:
    size, width = loading.shape
    states, shifts = np.tile(loading, len(points)), np.repeat(points, width)
    for i in reversed(range(size)):
        states[i] += triangle[i, i + 1 :] @ states[i + 1 :]
        states[i] /= shifts - triangle[i, i]
    return (observation @ states).reshape(len(observation), len(points), width).swapaxes(0, 1)
