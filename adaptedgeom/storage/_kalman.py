"""The innovations form of a state-space model, by a square-root Kalman filter."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._triangular import DEPENDENT, fewest_columns, row_bases, row_basis

#: What is known up to this share is made exact. Left in, rounding would pass for news, and would
#: grow in a non-invertible moving average.
_KNOWN = 1e-13


def innovation_loadings(
    transition: Array, loading: Array, observation: Array, uncertainty: Array, n_times: int
) -> Array:
    """Loadings ``(T or 1, n, d)`` with which the observations' innovations drive the same system.

    The matrices have a time axis of length ``T`` or 1, and ``uncertainty`` is a root of the
    covariance of the state before the first step. A column is zero where nothing new is learnt.
    The filter skips the times at which the state stays known, or its uncertainty stays the same.
    """
    system = (transition, loading, observation)
    direct, hides = _from_a_known_state(loading, observation)
    if not (hides.any() or uncertainty.any()):
        return direct
    result = np.array(np.broadcast_to(direct, (n_times, *direct.shape[1:])))
    hiding = np.append(np.flatnonzero(np.broadcast_to(hides, n_times)), n_times)
    changed = np.zeros(n_times - 1, dtype=bool)
    for matrices in (a for a in system if len(a) > 1):
        changed |= (matrices[1:] != matrices[:-1]).any(axis=(1, 2))
    changes = np.append(np.flatnonzero(changed) + 1, n_times)

    t, covariance = 0, uncertainty @ uncertainty.T
    with np.errstate(over="ignore", invalid="ignore"):
        while t < n_times:
            step, noise, output = (a[t % len(a)] for a in system)
            result[t], uncertainty, _ = _update(step, noise, output, uncertainty)
            previous, covariance = covariance, uncertainty @ uncertainty.T
            deviations, t = np.sqrt(np.diagonal(covariance)), t + 1
            if np.all(np.abs(covariance - previous) <= 1e-14 * np.outer(deviations, deviations)):
                stop = changes[np.searchsorted(changes, t)]
                result[t:stop], t = result[t - 1], stop
            if not uncertainty.size:
                t = hiding[np.searchsorted(hiding, t)]
    return result


def steady_loading(transition: Array, loading: Array, observation: Array, root: Array) -> Array:
    """The limit ``(n, d)`` of the loadings, for a stable system with a ``root`` of its covariance.

    The filter runs until its uncertainty keeps one range. There the Riccati recursion is regular,
    and doubling takes it to its limit, also with zeros on the unit circle.
    """
    [direct], [hides] = _from_a_known_state(loading[None], observation[None])
    if not hides:
        blocks = np.tril(observation @ direct)
        gain = direct @ np.linalg.inv(blocks + np.diag(np.diagonal(blocks) == 0))
        zeros = np.linalg.eigvals(transition - gain @ observation @ transition)
        if np.abs(zeros).max() < 1 + 1e-5:  # rounding moves repeated zeros about this far
            return direct
    scales = np.linalg.norm(root, axis=1, keepdims=True)
    scales[scales == 0] = 1
    system = (transition / scales * scales.T, loading / scales, observation * scales.T)
    uncertainty, width = fewest_columns(root / scales, _KNOWN), -1
    while width != uncertainty.shape[1]:
        width, uncertainty = uncertainty.shape[1], _update(*system, uncertainty)[1]
    if width:
        uncertainty = _riccati_limit(*system, uncertainty)
    return scales * _update(*system, uncertainty)[0]


def _riccati_limit(step: Array, noise: Array, output: Array, uncertainty: Array) -> Array:
    """The structured doubling algorithm, on the change of the covariance from where it stands."""
    gain, following, basis = _update(step, noise, output, uncertainty)
    axes = np.linalg.qr(uncertainty)[0]
    new, identity = basis.any(axis=1), np.eye(axes.shape[1])
    seen = np.linalg.solve(np.tril(output @ gain)[np.ix_(new, new)], (output @ step @ axes)[new])
    closed, information = axes.T @ (step @ axes - gain[:, new] @ seen), seen.T @ seen
    now, after = axes.T @ uncertainty, axes.T @ following
    covariance, change, last = now @ now.T, after @ after.T - now @ now.T, np.inf
    size, falling = np.abs(covariance).max(), False
    for _ in range(60):
        solved = np.linalg.solve(identity + change @ information, np.hstack([closed, change]))
        forward, damped = np.hsplit(solved, 2)
        increment = closed @ damped @ closed.T
        length = np.abs(increment).max()  # on the unit circle it halves, until rounding takes over
        if length <= 1e-17 * size or (falling and length > last and last < 1e-4 * size):
            break
        change, last, falling = (
            change + (increment + increment.T) / 2,
            length,
            length < 0.7 * last < np.inf,
        )
        closed, information = closed @ forward, information + closed.T @ information @ forward
    values, vectors = np.linalg.eigh(covariance + change)
    return axes @ (vectors * np.sqrt(np.where(values > 1e-14 * size, values, 0)))


def _update(
    step: Array, noise: Array, output: Array, uncertainty: Array
) -> tuple[Array, Array, Array]:
    """The innovations' loading, the next uncertainty, and the innovations in terms of the noise."""
    root = check_overflow(np.hstack([step @ uncertainty, noise]))
    scales = np.sqrt(np.einsum("ij,ij->i", root, root))
    basis, _ = row_basis(output @ root, DEPENDENT * (np.abs(output) @ scales))
    gain = root @ basis.T
    return gain, fewest_columns(root - gain @ basis, _KNOWN, scales), basis


def _from_a_known_state(loading: Array, observation: Array) -> tuple[Array, Array]:
    """Each time's loading if the state before it is known, and whether it then hides some noise."""
    scales = np.linalg.norm(check_overflow(loading), axis=-1, keepdims=True)
    bases = row_bases(observation @ loading, DEPENDENT * (np.abs(observation) @ scales)[..., 0])
    direct = loading @ transpose(bases)
    return direct, (np.abs(loading - direct @ bases) > _KNOWN * scales).any(axis=(1, 2))
