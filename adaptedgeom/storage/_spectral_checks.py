"""Checks of a spectral factor that do not depend on how it was found.

The *boundary* is that of the stable region: the unit circle, or the imaginary axis. Rounding
scatters a repeated zero on the boundary far to both sides of it. Such a root is told from a true
zero off the boundary by its *probe*, a point between the root and the boundary, at which the gain
then stays at the level of rounding.
"""

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom.linalg._rank import ROUNDING, TINY
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._stationary import StationaryStorage
from adaptedgeom.systems._elimination import row_norms
from adaptedgeom.systems._resolvent import transfer

#: A gain that has cancelled to this fraction of its terms has too few digits for a relative error,
#: so errors are measured against this fraction instead.
_CANCELLED = 1e-7
#: This many frequencies cover the whole range, besides those at the poles and zeros.
_GRID_SIZE = 24
#: In continuous time, that range extends by this factor beyond the slowest and the fastest root.
_GRID_EXTENSION = 100
#: A computed zero is clearly off the boundary if the relative gain at its probe exceeds this.
_CLEARLY_OFF = 1e-9
#: A computed root is a zero of the process if its gain is below this fraction of its probe's.
_VANISHES = 1e-3
#: A root's probe lies at this fraction of its way to the boundary. That is the golden section,
#: where no other zero is likely.
_PROBE_POSITION = 0.382
#: Rounding does not move a zero from the unit circle to below this modulus, unless it moves others
#: by enough to be reported.
_LEAST_DISPLACED_MODULUS = 0.5


def spectral_error(
    factor: StationaryStorage, storage: StationaryStorage, zeros: Array, deviations: Array
) -> float:
    """Return the largest relative error of a factor's spectrum, in any combination of the
    variables.

    The frequencies cover each peak and each trough, however narrow. ``zeros`` are the factor's, and
    ``deviations`` are those of the states of ``storage``.
    """
    poles = np.concatenate([np.linalg.eigvals(term.transition[0]) for term in storage.terms])
    points = _test_points(poles, zeros, storage.continuous)
    loadings = {term.dynamics: term.loading[0] for term in factor.terms}
    expected = np.zeros((len(points), storage.state_dim, storage.noise_dim), dtype=complex)
    found = np.zeros((len(points), storage.state_dim, factor.noise_dim), dtype=complex)
    sizes = np.full(found.shape[:2], TINY)  # of each variable's gain, without cancellation
    stop = 0
    for term in storage.terms:
        [transition], [old], [observation], dynamics = term
        new = loadings.get(dynamics, np.zeros((len(old), factor.noise_dim)))
        scales = deviations[stop : (stop := stop + len(old))]
        driven = np.flatnonzero(scales)
        if not driven.size:
            continue
        # The states are brought to one size, since the resolvent rounds them all alike.
        scales = scales[driven, None]
        old, new = old[driven] / scales, new[driven] / scales
        transition = transition[np.ix_(driven, driven)] * scales.T / scales
        responses = _responses_to_states(transition, observation[:, driven] * scales.T, points)
        expected += responses @ old
        found += responses @ new
        sizes += np.abs(responses).sum(axis=-1) * row_norms(np.hstack([old, new])).max()
    expected, found = expected / sizes[..., None], found / sizes[..., None]

    # Whiten both by the true spectrum, which is first raised to where rounding allows.
    floor = np.broadcast_to(_CANCELLED * np.eye(storage.state_dim), found.shape)
    triangle = shorten(np.concatenate([expected, floor], axis=2))
    expected, found = (np.linalg.solve(triangle, gains) for gains in (expected, found))
    difference = found @ transpose(found).conj() - expected @ transpose(expected).conj()
    return float(np.abs(difference).max())


def may_have_unstable_zero(factor: StationaryStorage, roots: Array) -> bool:
    """Whether any of the ``roots`` of the factor's inverse is unstable by more than rounding."""
    _, probes = _unstable_roots(roots, factor.continuous)
    return bool(len(probes) and (_least_gains(factor, probes) > ROUNDING).any())


def has_unstable_zero(factor: StationaryStorage, roots: Array) -> bool:
    """Whether the factor clearly loses rank at an unstable one of the ``roots`` of its inverse.

    The others are rounding, or zeros of some variables that the remaining ones do not share.
    """
    unstable, probes = _unstable_roots(roots, factor.continuous)
    there, nearby = _least_gains(factor, unstable), _least_gains(factor, probes)
    return bool(((nearby > _CLEARLY_OFF) & (there < _VANISHES * nearby)).any())


def zeros_to_reflect(factor: StationaryStorage, roots: Array) -> Array:
    """Return the unstable ``roots`` that are zeros of the factor, and are off the boundary."""
    unstable, probes = _unstable_roots(roots, factor.continuous)
    there, nearby = _least_gains(factor, unstable), _least_gains(factor, probes)
    is_resolved = (nearby > ROUNDING) & (there < _VANISHES * nearby)
    return unstable[is_resolved | (nearby > _CLEARLY_OFF)]


def innovation_error(factor: StationaryStorage, roots: Array) -> float:
    """Estimate the relative error of the size of the innovations, in discrete time.

    The Riccati equation moves a repeated zero from the unit circle to its inside, as far as the
    spectrum stays the same up to rounding. By Jensen's formula, the innovations then grow by the
    reciprocal of the product of those zeros' moduli. A zero's distance from the circle counts as an
    error in the proportion that rounding has of the gain between the two.
    """
    near = roots[np.abs(roots) > _LEAST_DISPLACED_MODULUS].astype(complex)
    at_probes = _least_gains(factor, _probes(near, continuous=False))
    on_circle = _least_gains(factor, near / np.abs(near))
    proportions = ROUNDING / np.maximum(np.maximum(at_probes, on_circle), ROUNDING)
    return float(proportions @ np.abs(np.log(np.abs(near))))


def _unstable_roots(roots: Array, continuous: bool) -> tuple[Array, Array]:
    """Return the roots beyond the boundary, and their probes."""
    unstable = roots[roots.real > 0 if continuous else np.abs(roots) > 1].astype(complex)
    return unstable, _probes(unstable, continuous)


def _probes(roots: Array, continuous: bool) -> Array:
    """Return a point between each root and the nearest point of the boundary."""
    boundary = 1j * roots.imag if continuous else roots / np.abs(roots)
    return roots + _PROBE_POSITION * (boundary - roots)


def _least_gains(factor: StationaryStorage, points: Array) -> Array:
    """Return the transfer function's least singular value at each point.

    Each variable's gain is relative to the size that it would have without cancellation.
    """
    used = np.any([term.loading[0].any(axis=0) for term in factor.terms], axis=0)
    if not used.any():  # A factor without noise has no rank to lose.
        return np.ones(len(points))
    gains = np.zeros((len(points), factor.state_dim, used.sum()), dtype=complex)
    sizes = np.full(gains.shape[:2], TINY)
    for [transition], [loading], [observation], _ in factor.terms:
        responses = _responses_to_states(transition, observation, points)
        gains += responses @ loading[:, used]
        sizes += np.abs(responses) @ row_norms(loading)
    return np.linalg.svd(gains / sizes[..., None], compute_uv=False)[:, -1]


def _responses_to_states(transition: Array, observation: Array, points: Array) -> Array:
    """Return ``H (z I - F)^-1`` at each point ``z``, as ``(len(points), d, n)``."""
    return transpose(transfer(transition.T, observation.T, np.eye(len(transition)), points))


def _test_points(poles: Array, zeros: Array, continuous: bool) -> Array:
    """Return points of the boundary: at each root, a half-width to either side, and on a grid."""
    roots = np.concatenate([poles, zeros]).astype(complex)
    if continuous:
        centers, widths = np.abs(roots.imag), np.abs(roots.real)
        slowest, fastest = np.abs(poles).min(), np.abs(roots).max()
        grid = np.append(
            0, np.geomspace(slowest / _GRID_EXTENSION, fastest * _GRID_EXTENSION, _GRID_SIZE)
        )
    else:
        centers, widths = np.abs(np.angle(roots)), np.abs(1 - np.abs(roots))
        slowest = 1.0
        grid = np.linspace(0, np.pi, _GRID_SIZE)
    # Roots that are nearer to each other than to the boundary share their points.
    steps = 2.0 ** np.floor(np.log2(np.maximum(widths, EPS * slowest)))
    near = (np.round(centers / steps) + np.array([[-1], [0], [1]])) * steps
    frequencies = np.unique(np.abs(np.append(near, grid)))
    return 1j * frequencies if continuous else np.exp(1j * frequencies)
