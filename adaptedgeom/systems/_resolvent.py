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
    elif points.all() and (delays := _delays(transition)) is not None:
        method, system = _by_delays, (transition, loading, observation, delays)
        each = size * (size - len(delays) + width)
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


def _delays(transition: Array) -> Array | None:
    """The states that at most copy one other, as in a companion matrix, each after its source.

    ``None`` unless they are so many that a solve for the others is cheap.
    """
    copying = np.count_nonzero(transition, axis=1) <= 1
    sources, index = np.abs(transition).argmax(axis=1), np.arange(len(transition))
    empty = ~transition.any(axis=1)
    down, up = (
        index[copying & (empty | (sources < index))],
        index[copying & (empty | (sources > index))],
    )
    delays = max(down, up[::-1], key=len)
    return delays if 2 * len(delays) > len(transition) else None


def _by_delays(
    points: Array, transition: Array, loading: Array, observation: Array, delays: Array
) -> Array:
    """Each delay is a function of the noise and the other states, which leaves only those."""
    others, width = np.setdiff1d(np.arange(len(transition)), delays), loading.shape[1]
    states = np.zeros((len(transition), len(others) + width, len(points)), dtype=complex)
    states[others, np.arange(len(others))] = 1
    inverses, sources = 1 / points, np.abs(transition).argmax(axis=1)
    for i in delays:
        states[i] = transition[i, sources[i]] * states[sources[i]]
        states[i, len(others) :] += loading[i, :, None]
        states[i] *= inverses
    rows = np.vstack([transition[others], observation]) @ states.reshape(len(states), -1).view(
        float
    )
    rows = np.moveaxis(rows.view(complex).reshape(len(rows), *states.shape[1:]), -1, 0)
    (feedback, direct), (outputs, through) = (
        np.split(part, [len(others)], axis=2) for part in np.split(rows, [len(others)], axis=1)
    )
    shifted = points[:, None, None] * np.eye(len(others)) - feedback
    return through + outputs @ np.linalg.solve(shifted, direct + loading[others])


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
